"""The task that reads one chunk of a linked track, and returns all that is kept of it."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..analysis.contradictions import contradictions
from ..analysis.readouts import sensor_record
from ..campaign.arrays import packed
from ..campaign.runner import Record
from ..data.recording import Recording
from ..settings import Settings
from .chunk import FORMAT_VERSION
from .constants import FollowedSamples
from .more_channels import MoreChannels
from .own_motion import OwnMotion
from .spans import open_span
from .verdict import Exposure, limits_of
from .windows import compress_windows


def one_chunk(
    files: dict[str, str], start: float, stop: float, options: dict[str, Any], window: float
) -> Record:
    """The task of a day that is to be linked."""
    edges = np.linspace(start, stop, round((stop - start) / window) + 1).tolist()
    with open_span(files, start, stop, options) as (recording, settings):
        return _chunk_record(recording, settings, edges)


def _chunk_record(recording: Recording, settings: Settings, edges: list[float]) -> Record:
    """The likelihood of each segment, and whether the data can be trusted."""
    windows = compress_windows(recording, settings, edges)
    data = windows.compressed()
    out = {
        "format_version": FORMAT_VERSION,
        "mission": data.scope.mission.name,
        "reasons": contradictions(data).reasons,
        "warnings": data.warnings,
        "spoilt": windows.spoilt,
    }
    if out["reasons"]:
        return out
    sensor = sensor_record(data)
    out["series"] = [asdict(series) for series in data.scope.series]
    out |= {"limits": limits_of(data), "sensor": sensor and sensor.as_dict()}
    kept: dict[str, Any] = {
        "likelihood": windows.likelihood(),
        "exposure": Exposure.of(data),
        "own_motion": OwnMotion.of(data, windows.pointing_power()),
    }
    if data.gram.channels < len(data.scope.all_channels):
        kept["more_channels"] = MoreChannels.of(data)
    if settings.follow:
        kept["followed"] = FollowedSamples.of(windows.pilot.setup.recording, settings.follow)
    return out | {name: packed(vars(value)) for name, value in kept.items()}
