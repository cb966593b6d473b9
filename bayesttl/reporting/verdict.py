"""The verdict in words: whether the data bear a fit out, and whether the requirement is met.

Only a measured verdict says that it is. A forecast has no data, and speaks as a prediction.
"""

from typing import Literal, NamedTuple

from ..results.findings import LIKELY, UNLIKELY, Requirement
from ..results.subtraction import Subtraction
from ..results.summary import Summary
from .layout import channel_symbols, figure, paragraphs


class Answer(NamedTuple):
    """One line of a verdict. The tone sets its colour on a page."""

    tone: Literal["good", "mind", "bad"]
    headline: str
    detail: str

    def __str__(self) -> str:
        return f"{self.headline} {self.detail}"


def trust_answer(summary: Summary | Subtraction) -> Answer:
    if summary.trusted is None:
        return Answer("mind", "Not checked.", "This result was never tested against the data.")
    measured = ""
    if check := summary.check:
        measured = (
            f" In {channel_symbols(check.channels)}, the residual's coherence with "
            f"the angles has χ² = {check.chi2:,.0f} for {check.dof:,.0f} degrees of freedom, and "
            f"its level is {check.residual_over_model:,.2f} times the noise model's."
        )
    if summary.trusted:
        return Answer("good", "Trusted.", f"The data bear the fit out.{measured}")
    return Answer(
        "bad", "NOT trusted.", f"The data contradict the fit, so do not use its numbers.{measured}"
    )


def requirement_answer(summary: Summary | Subtraction) -> Answer:
    requirement, verdict = summary.requirement, summary.requirement.verdict
    name, chance, left = _name(requirement), _chance(requirement), _left(requirement, "is")
    if verdict == "met":
        return Answer("good", "Requirement met.", f"The {name} is met ({chance}): {left}.")
    if verdict == "not met":
        return Answer("bad", "Requirement not met.", f"The {name} is NOT met ({chance}): {left}.")
    if summary.trusted is None:
        why = f"The {name} was not measured. The posterior alone predicts that, {left}."
    elif summary.trusted and requirement.probability_met <= UNLIKELY:
        why = f"The {name} fails, unless some of this is other noise: {left}."
    elif summary.trusted:
        why = f"The data leave the {name} open ({chance} that it holds): {left}."
    else:
        why = f"A fit that the data contradict cannot show that the {name} holds."
    return Answer("mind", "Requirement unknown.", why)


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
        f"Prediction: the {_name(requirement)} {outlook} ({_chance(requirement)}): "
        f"{_left(requirement, 'would be')}."
    )


def closing_lines(summary: Summary | Subtraction) -> list[str]:
    """The verdict and the warnings: the last lines in a terminal, where they stay in sight."""
    answers = (trust_answer(summary), requirement_answer(summary))
    return paragraphs(map(str, answers)) + paragraphs(summary.warnings, "Warning: ")


def _name(requirement: Requirement) -> str:
    return f"{requirement.ttl_requirement[-1] * 1e12:.2g} pm requirement"


def _chance(requirement: Requirement) -> str:
    p = requirement.probability_met
    # Rounded down, so that a probability just short of the threshold does not read as 95%.
    percent = "above 99%" if p > 0.99 else "below 1%" if p < 0.01 else f"{int(100 * p + 1e-9)}%"
    return f"probability {percent}"


def _left(requirement: Requirement, verb: str) -> str:
    ratio = requirement.worst_ratio
    channels = ", ".join(channel for channel in requirement.channels if channel != "zeta")
    return (
        f"at its worst in the band, the TTL left in {channels} {verb} {figure(ratio.q50)} times "
        f"the curve (90% between {figure(ratio.q05)} and {figure(ratio.q95)})"
    )
