"""A track whose windows are each fitted alone."""

from bisect import bisect
from typing import Any

import numpy as np

from ..analysis.contradictions import blames_the_data
from ..campaign.runner import Record
from ..data.extras import with_extras
from ..data.recording import Recording
from ..errors import InputError
from ..instrument.constellation import DAY
from ..results.stored import StoredFit
from ..results.track import Coupling, Example, FailedWindow, FittedWindow, example_among
from .constants import FollowedSamples
from .jumps import find_jumps
from .schedule import Reading
from .spans import NO_FILE


def window_record(fit: StoredFit, recording: Recording) -> Record:
    """The linear couplings at the first, middle and last moment of one window's data."""
    summary, samples, time = fit.record, fit.samples, recording.time
    names = fit.terms.followed
    followed = FollowedSamples.of(with_extras(recording, names), names)
    out: Record = {
        "time": time.start + time.duration / 2,
        "converged": summary.converged,
        "trusted": summary.trusted,
        "spoilt": bool(not summary.trusted and summary.check and blames_the_data(summary.check)),
        "requirement": summary.requirement.model_dump(
            include={"verdict", "probability_met", "worst_ratio"}
        ),
        "warnings": summary.warnings,
        "share_used": summary.data.share_used,
        "degenerate_directions": len(summary.degenerate_directions),
        "details": summary.model_dump(mode="json", include={"requirement", "sensor"}),
        "mission": summary.data.mission.name,
    }
    for moment, share in (("first", 0.0), ("middle", 0.5), ("last", 1.0)):
        elapsed = share * time.duration
        change = followed.at(np.array([time.start + elapsed]))[0][0] - followed.values[0]
        values = samples @ fit.terms.linearisation(elapsed / DAY, followed=change).T
        low, high = np.quantile(values, [0.05, 0.95], axis=0).tolist()
        mean, sd = values.mean(axis=0).tolist(), values.std(axis=0).tolist()
        out[moment] = Coupling(mean=mean, sd=sd, q05=low, q95=high).as_dict()
    return out


def separate_windows(edges: list[float], readings: list[Reading]) -> dict[str, Any]:
    """The fields of a `Track` whose windows were each fitted alone."""
    records: list[Record] = [{"error": NO_FILE}] * (len(edges) - 1)
    for reading in readings:
        records[bisect(edges, (reading.start + reading.stop) / 2) - 1] = reading.record
    details = [record.pop("details", None) for record in records]  # Version 0.2 kept none.
    missions = [record.pop("mission", None) for record in records]
    windows = [
        (FailedWindow if "error" in record else FittedWindow)(start=start, stop=stop, **record)
        for start, stop, record in zip(edges, edges[1:], records, strict=False)
    ]
    fitted = [window for window in windows if isinstance(window, FittedWindow)]
    if not fitted:
        first = readings[0].record["error"]
        raise InputError(f"none of the {len(windows)} windows could be fitted: {first}")
    detailed = {
        window.start: found for window, found in zip(windows, details, strict=True) if found
    }
    shown = example_among(window for window in fitted if window.start in detailed)
    return {
        "windows": windows,
        "jumps": find_jumps([window for window in fitted if not window.spoilt]),
        "mission": ", ".join(dict.fromkeys(filter(None, missions))) or None,
        "example": shown and Example(start=shown.start, stop=shown.stop, **detailed[shown.start]),
    }
