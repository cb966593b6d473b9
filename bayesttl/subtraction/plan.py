"""Planning a subtraction: what to subtract, and what the data say of it."""

import logging
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..analysis.verdict import Judgement
from ..compression.compressed import Compressed
from ..compression.conditioning import Conditioning
from ..data.recording import Recording
from ..data.stretches import Stretches, rows_of
from ..errors import InputError
from ..noise.missions import Mission
from .flags import Reason
from .sources import Source, equal_parts
from .whole_spectrum import whole_conditioning

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    source: Source
    #: From the measured angles to the expected true ones; None to subtract them as measured.
    conditioning: Conditioning | None
    #: Rows that the input has, but that are not good. The judgement is of the others alone.
    set_aside: dict[Reason, Stretches]
    mission: Mission
    judgement: Judgement
    warnings: list[str]


def plan_subtraction(source: Source, recording: Recording) -> Plan:
    """The verdict is that of the worst part of the data, and the sensor that of the fullest."""
    judgements: list[Judgement] = []
    failures, warnings, best = [], list(source.warnings), None
    glitches: list[tuple[float, float]] = []
    untested: list[tuple[float, float]] = []
    for start, stop in pairwise(equal_parts(recording.time, source.part_length)):
        log.info("Testing the couplings against t = %.15g to %.15g s", start, stop)
        try:
            part = recording.between(start, stop)
            trial = source.test(part)
        except InputError as error:
            failures.append(error)
            untested.append((start, stop - recording.time.dt))
            warnings.append(f"From t = {start:.15g} to {stop:.15g} s nothing was tested: {error}.")
            continue
        judgements.append(trial.judgement)
        warnings += trial.warnings
        glitches += _glitch_times(trial.data)
        untested += trial.untested
        rank = trial.judgement.trusted, trial.data.scope.share_used
        if best is None or rank > best[0]:
            best = rank, part, trial.data
    if best is None:
        raise failures[0]

    spans = {
        Reason.EXCLUDED: source.settings.exclude,
        Reason.GLITCH: glitches,
        Reason.UNTESTED: untested,
    }
    set_aside = {reason: rows_of(recording, times) for reason, times in spans.items()}
    _, part, data = best
    conditioning = None
    if source.settings.condition_angles:
        cuts = [(a, b) for times in spans.values() for a, b in rows_of(part, times) if a < b]
        conditioning = whole_conditioning(part, data, cuts)
    worst = max(judgements, key=lambda j: (not j.trusted, j.requirement.worst_ratio.q95))
    warnings = list(dict.fromkeys([*worst.reasons, *warnings]))
    return Plan(source, conditioning, set_aside, data.scope.mission, worst, warnings)


def _glitch_times(data: Compressed) -> list[tuple[float, float]]:
    """The first and the last time of each cut. Its rows are not ours: a fit fills short jumps."""
    time = data.scope.time
    rows = np.array([(g.start, g.stop - 1) for g in data.scope.glitches], dtype=int).reshape(-1, 2)
    return [(a, b) for a, b in time.start + time.elapsed(np.clip(rows, 0, time.size - 1))]
