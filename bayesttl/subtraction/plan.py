"""Planning a subtraction: what to subtract, and what the data say of it."""

import logging
from dataclasses import dataclass
from itertools import pairwise

from ..analysis.verdict import Judgement
from ..compression.conditioning import Conditioning
from ..data.recording import Recording
from ..errors import InputError
from .sources import Source, equal_parts
from .whole_spectrum import whole_conditioning

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    source: Source
    #: From the measured angles to the expected true ones; None to subtract them as measured.
    conditioning: Conditioning | None
    #: Of the mission's lasers, in m.
    wavelength: float
    judgement: Judgement
    warnings: list[str]


def plan_subtraction(source: Source, recording: Recording) -> Plan:
    """The verdict is that of the worst part of the data, and the sensor that of the fullest."""
    judgements: list[Judgement] = []
    failures, warnings, best = [], list(source.warnings), None
    for start, stop in pairwise(equal_parts(recording.time, source.part_length)):
        log.info("Testing the couplings against t = %.15g to %.15g s", start, stop)
        try:
            part = recording.between(start, stop)
            trial = source.test(part)
        except InputError as error:
            failures.append(error)
            warnings.append(f"From t = {start:.15g} to {stop:.15g} s nothing was tested: {error}.")
            continue
        judgements.append(trial.judgement)
        warnings += trial.warnings
        rank = trial.judgement.trusted, trial.data.scope.share_used
        if best is None or rank > best[0]:
            best = rank, part, trial.data
    if best is None:
        raise failures[0]

    _, part, data = best
    conditioning = whole_conditioning(part, data) if source.settings.condition_angles else None
    worst = max(judgements, key=lambda j: (not j.trusted, j.requirement.worst_ratio.q95))
    warnings = list(dict.fromkeys([*worst.reasons, *warnings]))
    return Plan(source, conditioning, data.scope.mission.wavelength, worst, warnings)
