"""Testing a fit against its data: `trusted`, and the verdict on the requirement.

A verdict that is predicted from the posterior cannot see a wrong fit. So all channels are asked,
whichever were fitted: do they hold `contradictions`, do they agree with the posterior, and do the
couplings keep to the model in time?
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..likelihood.coherence import ALARM
from ..likelihood.density import Likelihood
from ..likelihood.matrices import scaled_inverse
from ..results.findings import LIKELY, UNLIKELY, Check, Requirement, Verdict
from .contradictions import contradictions
from .leftover import Leftover
from .wander import find_wander

#: Draws of the best fit, from which the TTL that an untrusted one leaves is found to 3%.
_DRAWS = 1000


@dataclass(frozen=True)
class Judgement:
    check: Check
    #: Why the data contradict the fit; empty if they do not.
    reasons: list[str]
    requirement: Requirement
    #: Whether other data have contradicted it.
    doubted: bool = False
    #: What the user should know of a fit that is trusted all the same.
    notes: tuple[str, ...] = ()

    @property
    def trusted(self) -> bool:
        return not (self.reasons or self.doubted)


def decide(probability_met: float, *, trusted: bool, at_best: float) -> Verdict:
    """The verdict on the requirement: the one rule for a fit, a window and a subtraction.

    `probability_met` counts all that may be TTL, and `at_best` only what surely is. Only a trusted
    fit can meet the requirement, but the data can show that any fit fails it.
    """
    if at_best <= UNLIKELY:
        return "not met"
    return "met" if trusted and probability_met >= LIKELY else "unknown"


def with_verdict(requirement: Requirement, *, trusted: bool, at_best: float) -> Requirement:
    """The record, with the answer of `decide` in it."""
    verdict = decide(requirement.probability_met, trusted=trusted, at_best=at_best)
    return requirement.model_copy(update={"verdict": verdict})


def judge(
    data: Compressed, estimate: Array, draws: Array, leftover: Leftover, *, doubted: bool = False
) -> Judgement:
    """For subtracting `estimate`, if the posterior is the `draws`, (n, coefficients).

    A fit is `doubted` if other data have contradicted it. Then it is not trusted on these either.
    """
    found = contradictions(data)
    estimate, draws = data.embed(estimate), data.embed(draws)
    # The user's prior may allow far more than the pilot's. That alone is no misfit.
    widths = np.maximum(data.terms.default_bounds, np.abs(estimate))
    reasons, notes = found.reasons, list[str]()
    motion: Array | float = 0.0
    if not reasons:
        reasons = _misfits(data, estimate, _distance(data, draws, widths))
        if (wander := find_wander(data, widths)).p_value < ALARM:
            # A misfit is judged by the best fit below, whose further terms may hold the motion.
            beyond = find_wander(replace(data, model=data.terms), widths) if reasons else wander
            motion = wander.ttl(data, leftover) if beyond.p_value < ALARM else 0.0
            harmless = wander.is_harmless(data, draws, leftover)
            (notes if harmless else reasons).append(wander.sentence(harmless))
    # A posterior that the data contradict must not vouch for its own subtraction.
    plausible = _best_draws(data) if reasons else draws
    requirement = leftover.assess(estimate, plausible, found.measured, motion)
    at_best = requirement.probability_met if found.physical else 1.0
    requirement = with_verdict(requirement, trusted=not (reasons or doubted), at_best=at_best)
    return Judgement(found.check, reasons, requirement, doubted, tuple(notes))


def _misfits(data: Compressed, estimate: Array, distance: float) -> list[str]:
    """The best fit describes the data. Does this posterior?"""
    size, found = data.terms.size, []
    likelihood = Likelihood(data.gram, "free")
    gain = 2 * (likelihood.at(data.peak) - likelihood.at(estimate))
    if chdtrc(size, worse := max(distance, gain if data.slow_overlaps is None else 0)) < ALARM:
        found.append(
            f"These coefficients do not fit the data: all {size}, with a wide prior, fit much "
            f"better (Δχ² = {worse:.0f}). The model is too small, the prior is at odds with the "
            "data, or the couplings have moved. Try a larger --model, or `bayesttl track --link`."
        )
    return found


def _distance(data: Compressed, draws: Array, widths: Array) -> float:
    """χ² between the posterior and the best fit of all channels, as if they were independent."""
    covariance = data.best.information.covariance(widths) + np.cov(draws.T)
    offset = data.best.information.released(data.best.theta, widths) - draws.mean(axis=0)
    return float(offset @ scaled_inverse(covariance) @ offset)


def _best_draws(data: Compressed) -> Array:
    covariance = data.best.information.covariance()
    sd = np.sqrt(covariance.diagonal())
    unit = np.random.default_rng(0).multivariate_normal(
        0 * sd, covariance / np.outer(sd, sd), _DRAWS, check_valid="ignore"
    )
    return data.best.theta + sd * unit
