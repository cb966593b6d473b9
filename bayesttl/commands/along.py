"""What `subtract` needs to follow a track: its course, tested against the data a day at a time."""

import logging
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..analysis.verdict import Judgement
from ..compression.conditioning import Conditioning
from ..data.opening import checksum
from ..data.recording import Recording
from ..errors import InputError
from ..instrument.coefficients import MODELS
from ..instrument.constellation import DAY, Array
from ..results.course import COURSE, Course, interpolated, read_course
from ..results.findings import Check, Requirement
from ..results.track import TRACK, LinkedWindow, Track
from ..settings import Settings
from ..subtraction.whole_spectrum import whole_conditioning
from ..tracking.own_motion import OwnMotion
from ..tracking.verdict import judge_course
from ..tracking.windows import compress_windows
from .spans import within

log = logging.getLogger(__name__)

_HOUR = 3600.0


@dataclass(frozen=True)
class Plan:
    """What to subtract, and what the data say of it."""

    #: Coefficients at the data's first sample, or a course.
    couplings: Array | Course
    conditioning: Conditioning | None
    result_id: str
    wavelength: float
    trusted: bool
    requirement: Requirement
    check: Check
    warnings: list[str]


def plan_along(track: Track, folder: Path, recording: Recording, settings: Settings) -> Plan:
    """The verdict is that of the worst day, and the sensor that of the fullest."""
    time = recording.time
    start, stop = time.start, time.start + time.duration
    first, last = track.windows[0].start, track.windows[-1].stop
    if start < first - 2 * time.dt or stop > last + 2 * time.dt:
        raise InputError(
            f"{recording.name} runs from t = {start:.15g} to {stop:.15g} s, outside the span of "
            f"the history in {folder}, {first:.15g} to {last:.15g} s; add the file to the track "
            "by running `bayesttl track` again with it and the earlier files"
        )
    result_id = track.link.result_id if track.link else checksum(folder / TRACK)[:16]
    course = (
        read_course(folder / COURSE, result_id, start, stop) if track.link else interpolated(track)
    )

    walks = (track.link.walk.q50, track.link.own_walks) if track.link else (0.0, {})
    judgements: list[Judgement] = []
    failures, notes, best = [], _notes(track, start, stop), None
    days = np.linspace(start, stop, max(round(time.duration / DAY), 1) + 1)
    for low, high in pairwise(days):
        log.info("Testing the history against t = %.15g to %.15g s", low, high)
        edges = np.linspace(low, high, max(round((high - low) / _HOUR), 1) + 1).tolist()
        try:
            part = recording.between(low, high)
            windows = compress_windows(part, within(settings, part), edges)
        except InputError as error:
            failures.append(error)
            notes.append(f"From t = {low:.15g} to {high:.15g} s nothing was tested: {error}.")
            continue
        data, segments = windows.compressed(), windows.likelihood(3)
        motion = OwnMotion.of(data, windows.pointing_power())
        doubtful = motion.power(*walks)
        judgements.append(judge_course(data, segments, course, bool(track.link), doubtful))
        notes += filter(None, [*data.warnings, motion.warning(doubtful)])
        if windows.spoilt:
            notes.append(
                f"Between t = {windows.spoilt[0][0]:.0f} and {windows.spoilt[-1][1]:.0f} s, some "
                "data are too loud or too quiet to test the history against."
            )
        rank = judgements[-1].trusted, data.share_used
        if best is None or rank > best[0]:
            gains = whole_conditioning(part, data) if settings.condition_angles else None
            best = rank, gains, data.mission.wavelength
    if best is None:
        raise failures[0]

    worst = max(judgements, key=lambda j: (not j.trusted, j.requirement.worst_ratio.q95))
    return Plan(
        couplings=course,
        conditioning=best[1],
        result_id=result_id,
        wavelength=best[2],
        trusted=worst.trusted,
        requirement=worst.requirement,
        check=worst.check,
        warnings=[*worst.reasons, *notes],
    )


def _notes(track: Track, start: float, stop: float) -> list[str]:
    if not track.link:
        further = MODELS[track.settings.model] > MODELS["drift"]
        return [
            "This track is not linked, so its windows were joined by straight lines"
            + ", without their wavefront terms" * further
            + ". `bayesttl track --link` follows the couplings more closely."
        ]
    windows = [w for w in track.windows if w.start < stop and w.stop > start]
    bridged = sum(isinstance(w, LinkedWindow) and w.left_out is not None for w in windows)
    return [f"The history is bridged in {bridged} of these {len(windows)} windows."] * bool(bridged)
