"""The verdict in words: whether the data bear a fit out, and whether the requirement is met.

Only a measured verdict says that it is. A forecast has no data, and speaks as a prediction.
"""

from typing import Literal, NamedTuple

import numpy as np

from ..instrument.constellation import Array
from ..results.findings import LIKELY, UNLIKELY, Requirement
from ..results.stored import StoredFit
from ..results.subtraction import Subtraction
from ..results.summary import Summary
from .layout import channel_symbols, figure, listed, paragraphs

#: From this ratio of ASDs, a channel stands clearly above the noise model, whatever its details.
_CLEAR_EXCESS = 1.5
#: Single points of a spectrum scatter, so it is judged by the medians of this many neighbours.
_POINTS_IN_A_PART = 7


Tone = Literal["good", "mind", "bad", "note"]
_TONES: dict[str, Tone] = {"met": "good", "unknown": "mind", "not met": "bad"}
#: The causes of the TTL that is left, by their fields in `LeftoverCurves`.
CAUSE_WORDS = {
    "coefficients": "the coefficients' error",
    "sensing": "the sensors' noise times the couplings",
    "motion": "the couplings' own motion",
    "unexplained": "coherence that no fit explains",
}


class Answer(NamedTuple):
    """One line of a verdict. The tone sets its colour on a page."""

    tone: Tone
    headline: str
    detail: str

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


class MeasuredSpectra(NamedTuple):
    """The ASDs of one channel, as the equivalent noise in one link, in m/√Hz by frequency."""

    channel: str
    frequency: Array
    before: Array
    after: Array
    #: None in a result of version 0.2, which did not keep it.
    model: Array | None
    ttl_requirement: Array


def measured_spectra(result: StoredFit) -> MeasuredSpectra:
    """Of the worst Michelson channel; in a result of version 0.1, of the first fitted channel."""
    michelson = result.michelson
    stored = michelson or result.spectra
    channel = "XYZ"[int(michelson.channel)] if michelson else result.record.data.channels[0]

    def in_one_link(psd: Array) -> Array:
        return np.sqrt(psd / stored.link_response).reshape(len(psd), -1)[:, 0]

    return MeasuredSpectra(
        channel_symbols([channel]),
        stored.frequency,
        in_one_link(stored.before),
        in_one_link(stored.after),
        None if stored.model is None else in_one_link(stored.model),
        stored.ttl_requirement,
    )


def trust_answer(summary: Summary | Subtraction) -> Answer:
    if summary.trusted is None:
        return Answer("mind", "Not checked.", "This result was never tested against the data.")
    if summary.trusted:
        return Answer("good", "Trusted.", "The data agree with the fit, within its error bars.")
    return Answer("bad", "NOT trusted.", "The data contradict the fit, so do not use its numbers.")


def check_sentences(summary: Summary | Subtraction) -> list[str]:
    """The figures behind the trust. They describe the pilot fit, and so must say so."""
    if not (check := summary.check):
        return []
    return [
        "To test the data, a separate fit takes all coefficients and all channels "
        f"({channel_symbols(check.channels)}). The residual of that fit is "
        f"{check.residual_over_model:,.2f} times the noise model, and its coherence with the "
        f"angles has χ² = {check.chi2:,.0f} for {check.dof:,.0f} degrees of freedom."
    ]


def requirement_answer(
    summary: Summary | Subtraction, measured: MeasuredSpectra | None = None
) -> Answer:
    """The stored verdict, then what was measured, and then what is only predicted."""
    requirement = summary.requirement
    verdict, limit = requirement.verdict, _limit(requirement)
    sentences = [_measured_sentence(measured, limit)] if measured else []
    if summary.trusted is False and verdict != "not met":
        sentences.append(f"A fit that the data contradict cannot show that the {limit} holds.")
    elif summary.trusted is None:
        sentences.append(f"Predicted, but never tested: {_left(requirement, 'is')}.")
    else:
        # A fit that the data contradict is judged against the best one, not its own posterior.
        source = "Predicted from the posterior" if summary.trusted else "Estimated from the data"
        sentences.append(f"{source}: {_left(requirement, 'is')}.")
        if summary.trusted and _blind_harm(summary):
            sentences.append("Along the fit's blind directions, that reflects only the prior.")
        sentences.append(f"The probability that the limit holds is {_chance(requirement)}.")
        if verdict == "unknown" and requirement.probability_met <= UNLIKELY:
            sentences.append("But the data do not prove that all of this is there, or is TTL.")
    return Answer(_TONES[verdict], f"Requirement {verdict}.", " ".join(sentences))


def remedy_answers(requirement: Requirement) -> list[Answer]:
    """The cheapest remedy, if the requirement needs one. It stands right below the verdict."""
    return [
        Answer("note", "Remedy." if remedy.worst_ratio is not None else "No remedy.", remedy.text)
        for remedy in requirement.remedies[:1]
    ]


def cause_sentences(requirement: Requirement) -> list[str]:
    """What limits the result, and the remedies after the cheapest."""
    cause = requirement.limited_by
    found = [f"The largest part of the TTL that is left is {CAUSE_WORDS[cause]}."] if cause else []
    return found + [f"Another remedy: {remedy.text}" for remedy in requirement.remedies[1:]]


def _measured_sentence(measured: MeasuredSpectra, limit: str) -> str:
    """Of the part of the band that is worst, if one stands out, and else of the whole band."""
    start = f"Measured: after subtraction, {measured.channel}"
    if measured.model is None:
        ratio = np.median(measured.after / measured.ttl_requirement)
        return f"{start} is {figure(ratio, 2)} times the {limit}, with all its other noise."
    level = measured.after / measured.model
    excess = (measured.after**2 - measured.model**2) / measured.ttl_requirement**2
    parts = np.array_split(np.arange(len(level)), max(len(level) // _POINTS_IN_A_PART, 1))
    loud = [part for part in parts if np.median(level[part]) > _CLEAR_EXCESS]
    if not loud:
        return f"{start} is {np.median(level):.2f} times the noise model."
    worst = max(loud, key=lambda part: np.median(excess[part]))
    return (
        f"{start} is {figure(np.median(level[worst]), 2)} times the noise model near "
        f"{figure(np.median(measured.frequency[worst]), 1)} Hz, and that excess is "
        f"{figure(np.sqrt(np.median(excess[worst])), 2)} times the {limit}."
    )


def _blind_harm(summary: Summary | Subtraction) -> bool:
    blind = summary.degenerate_directions if isinstance(summary, Summary) else []
    return any(direction.harms_michelson for direction in blind)


def prediction_sentence(requirement: Requirement) -> str:
    probability = requirement.probability_met
    outlook = (
        "would be met"
        if probability >= LIKELY
        else "would NOT be met"
        if probability <= UNLIKELY
        else "may or may not be met"
    )
    return (
        f"Prediction: the requirement {outlook} (probability {_chance(requirement)}): "
        f"{_left(requirement, 'would be')}."
    )


def answers(summary: Summary | Subtraction, measured: MeasuredSpectra | None) -> list[Answer]:
    """The trust, the requirement and its remedy, alike in a terminal and on a page."""
    remedies = remedy_answers(summary.requirement)
    return [trust_answer(summary), requirement_answer(summary, measured), *remedies]


def closing_lines(
    summary: Summary | Subtraction, measured: MeasuredSpectra | None = None
) -> list[str]:
    """The verdict and the warnings: the last lines in a terminal, where they stay in sight."""
    lines = map(str, answers(summary, measured))
    return paragraphs(lines) + paragraphs(summary.warnings, "Warning: ")


def _limit(requirement: Requirement) -> str:
    return f"{requirement.ttl_requirement[-1] * 1e12:.2g} pm limit"


def _chance(requirement: Requirement) -> str:
    percent = 100 * requirement.probability_met
    # Rounded down, so that a probability just short of the threshold does not read as 95%.
    return "above 99%" if percent > 99 else "below 1%" if percent < 1 else f"{int(percent + 1e-9)}%"


def _left(requirement: Requirement, verb: str) -> str:
    ratio = requirement.worst_ratio
    channels = listed([channel for channel in requirement.channels if channel != "zeta"])
    return (
        f"at its worst frequency, the TTL left in {channels} {verb} {figure(ratio.q50)} times "
        f"the {_limit(requirement)} (90% between {figure(ratio.q05)} and {figure(ratio.q95)})"
    )
