"""Testing a fit against its data: `trusted`, and the verdict on the requirement.

A verdict that is predicted from the posterior cannot see a wrong fit. So all channels are asked,
whichever were fitted: is their residual coherent with the angles, is its level physical, do they
agree with the posterior, and do the couplings keep to the model in time?
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..likelihood.cross_spectra import FINE_PER_BAND
from ..likelihood.density import Likelihood
from ..likelihood.matrices import positive, scaled_inverse
from ..results.findings import LIKELY, UNLIKELY, Check, Requirement, Verdict
from . import mistakes
from .leftover import Leftover
from .wander import find_wander

#: A test must fail by this much. Together, they raise a false alarm in far fewer than 1% of fits.
_ALARM = 1e-6
#: Coherence below this share of the residual's power is within what the approximations leave.
_LEAST_SHARE = 0.01
#: The residual's ASD over the model's that no instrument explains.
_QUIETEST, _LOUDEST = 0.1, 10.0
#: And that no TTL explains. What looks coherent in such a residual is leakage.
_BEYOND_TTL = 1e4
#: ln of the Bayes factor at which a stated sensor is contradicted.
_ODDS = 5.0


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


@dataclass(frozen=True)
class Contradictions:
    """What is wrong with the data, whatever the coefficients are."""

    check: Check
    reasons: list[str]
    #: The residual's coherent part over the requirement's PSD, in the bands of `Leftover`.
    measured: Array | float
    #: Whether the lengths can be compared with the requirement at all.
    physical: bool


def contradictions(data: Compressed) -> Contradictions:
    coherence, level = data.best.coherence, _residual_level(data)
    chi2, dof = float(coherence.chi2.sum()), float(coherence.dof.sum())
    coherent = coherence.share > _LEAST_SHARE and chdtrc(dof, chi2) < _ALARM
    coherent &= level.min() < _BEYOND_TTL
    cause, reasons = mistakes.implausible_angles(data), []
    if coherent:
        cause = mistakes.wrong_labels_or_rates(data) or cause or mistakes.faint_angles(data)
        reasons.append(
            f"After subtraction, {coherence.share:.0%} of the power in {_listed(data)} is still "
            "coherent with the angles, which the posterior does not predict."
        )
    elif hidden := mistakes.hidden_in_sensor(data):
        cause = hidden
        reasons.append(
            "The angles fit only through a sensor that changes them beyond recognition, where a "
            "plain correction does as well."
        )
    elif level.min() > _LOUDEST:
        cause = cause or mistakes.faint_angles(data)
        if data.best.misscaled_link:
            mosa, factor = data.best.misscaled_link
            cause = f"the unit of eta_{mosa} is wrong: times {factor:.4g}, the laser noise cancels"
        reasons.append(
            f"The residual is {level.min():.3g} times the noise model: laser noise has "
            "probably not cancelled. Check the delays, the MOSA labels (d_ij and eta_ij belong "
            "to the beam that MOSA ij receives), the units, and that the band ends below 0.35 "
            "of the sampling rate."
        )
        if not cause and level.min() < _BEYOND_TTL:
            reasons[-1] += " If those are right, the DWS may be too noisy to see the jitter."
    elif level.max() < _QUIETEST:
        cause = "the unit of the lengths is wrong, unless the data were simulated without noise"
        reasons.append(
            f"The residual is only {level.max():.2g} times the noise model, "
            "far below any instrument's noise."
        )
    if cause:
        reasons.append(f"The likely cause: {cause}.")
    elif (data.dws.odds_against_stated or 0) > max(_ODDS, 0.15 * (chi2 - dof) * coherent):
        reasons.append(
            "The DWS is not as stated: the data prefer another noise level, a loop or a lag "
            f"(ln B = {data.dws.odds_against_stated:.0f}), so the estimates are biased. "
            "Use --sensor free."
        )
    elif coherent:
        reasons.append(
            "None of the usual mistakes explains it: swapped labels, a wrong unit, or rates for "
            "angles."
        )
    measured = _coherent_power(data) if coherent else 0.0
    check = Check(
        channels=list(data.scope.all_channels),
        chi2=chi2,
        dof=dof,
        p_value=chdtrc(dof, chi2),
        coherent_over_requirement=np.sqrt(np.max(measured)),
        residual_over_model=level[0],
        likely_cause=cause,
    )
    return Contradictions(check, reasons, measured, coherent or _QUIETEST < level.min() < _LOUDEST)


def blames_the_data(check: Check) -> bool:
    """Whether a fit failed for its data. Couplings that merely move leave none of these signs."""
    usual_level = _QUIETEST < check.residual_over_model < _LOUDEST
    return bool(check.likely_cause) or check.p_value < _ALARM or not usual_level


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
        if (wander := find_wander(data, widths)).p_value < _ALARM:
            motion = wander.ttl(data, leftover)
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
    if chdtrc(size, worse := max(distance, gain if data.slow_overlaps is None else 0)) < _ALARM:
        found.append(
            f"These coefficients do not fit the data: all {size}, with a wide prior, fit much "
            f"better (Δχ² = {worse:.0f}). The model is too small, the prior is at odds with the "
            "data, or the couplings have moved. Try a larger --model, or `bayesttl track --link`."
        )
    return found


def _listed(data: Compressed) -> str:
    return "X, Y and Z" if len(data.scope.all_channels) > 1 else data.scope.all_channels[0]


def _residual_level(data: Compressed) -> Array:
    """The best fit's residual ASD over the model's, by channel, as the median over the bands."""
    spectra = data.best.spectra
    used = spectra.counts > 0
    power = np.einsum("bcc->bc", positive(data.best.power_at(data.best.theta))).real
    shares = dict(spectra.shares)
    over_bound = np.abs(data.best.theta / data.terms.default_bounds)[data.terms.linear]
    if over_bound.max() > 5:  # Such couplings explain nothing.
        del shares["dws"]
    model = np.einsum("bcc->bc", sum(shares.values())).real
    return np.sqrt(np.median(power[used] / model[used], axis=0))


def _distance(data: Compressed, draws: Array, widths: Array) -> float:
    """χ² between the posterior and the best fit of all channels, as if they were independent."""
    covariance = data.best.information.covariance(widths) + np.cov(draws.T)
    offset = data.best.information.released(data.best.theta, widths) - draws.mean(axis=0)
    return float(offset @ scaled_inverse(covariance) @ offset)


def _best_draws(data: Compressed) -> Array:
    covariance = data.best.information.covariance()
    sd = np.sqrt(covariance.diagonal())
    unit = np.random.default_rng(0).multivariate_normal(
        0 * sd, covariance / np.outer(sd, sd), 1000, check_valid="ignore"
    )
    return data.best.theta + sd * unit


def _coherent_power(data: Compressed) -> Array:
    """The coherent part of the residual over the requirement's PSD, in the bands of `Leftover`."""
    spectra, coherence = data.best.spectra, data.best.coherence
    links = (
        np.einsum("bcpcp->bp", spectra.transfers)
        .real.reshape(-1, 3, 2, 2)[:, :, 0]
        .sum(axis=(1, 2))
    )
    allowed = (
        links
        * spectra.bins
        * (data.scope.mission.ttl_requirement(spectra.f) / data.dws.stated.shape(spectra.f)) ** 2
    )
    ratio = (np.maximum(coherence.power, 0) / (coherence.pools @ allowed)) @ coherence.pools
    used = spectra.counts.reshape(-1, FINE_PER_BAND).sum(axis=1) > 0
    return ratio.reshape(-1, FINE_PER_BAND).mean(axis=1)[used]
