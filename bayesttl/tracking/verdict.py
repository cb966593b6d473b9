"""The TTL that a history leaves, and its test against the segments of any data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from ..analysis.contradictions import contradictions
from ..analysis.leftover import QUANTILES, Leftover
from ..analysis.verdict import Judgement, decide, with_verdict
from ..analysis.wander import misfit_of_runs
from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..results.course import CouplingHistory
from ..results.findings import Cause, Interval, LeftoverCurves, Requirement
from ..results.track import WindowRequirement
from .chunk import ChunkLikelihood
from .constants import MissionConstants
from .model import N, loose_precision

#: The chance at which data contradict a history that is right.
_FALSE_ALARM = 1e-6
#: A segment's estimate of its own noise, and the history's of its error, may be off by this factor.
_SLACK = 1.2
#: An error that was measured from the segments is real if its χ² is so many times their noise's.
_CLEAR_ERROR = 3.0
#: Draws of the error: few for each of thousands of windows, and more for one subtraction.
_WINDOW_DRAWS, _DRAWS = 200, 1000


@dataclass(frozen=True)
class Exposure:
    """How a chunk's jitter turns errors of the couplings into TTL.

    In each band of each Michelson channel, the PSD over the requirement's is e·`forms`·e + `floor`.
    """

    forms: Array
    floor: Array

    @classmethod
    def of(cls, data: Compressed) -> "Exposure":
        leftover, rows = Leftover.of(data), data.terms.couplings
        forms = leftover.error_forms[leftover.michelson][..., rows, :][..., rows]
        floor = leftover.from_sensing(data.best.theta)[leftover.michelson]
        # Single precision would let the width of a blind direction leak into the others.
        return cls(forms.reshape(-1, len(rows), len(rows)), floor.ravel())

    def requirement(self, covariance: Array, own_motion: Array) -> WindowRequirement:
        """For errors of this covariance. The power of `OwnMotion` cannot make it "not met"."""
        power = self._from_errors(_draws(covariance, _WINDOW_DRAWS)) + self.floor
        worst = np.sqrt(np.max(power + own_motion.ravel(), axis=1))
        chance, at_best = float(np.mean(worst < 1)), float(np.mean(power.max(axis=1) < 1))
        low, middle, high = np.quantile(worst, QUANTILES)
        return WindowRequirement(
            verdict=decide(chance, trusted=True, at_best=at_best),
            probability_met=chance,
            worst_ratio=Interval(q05=low, q50=middle, q95=high),
        )

    def by_frequency(
        self, couplings: Array, covariance: Array, own_motion: Array, limits: dict[str, Any]
    ) -> Requirement:
        """`requirement` with its spectra and their causes. `limits` come from `limits_of`."""

        def asd(power: Array) -> list[list[float]]:
            relative = np.sqrt(np.maximum(power, 0)).reshape(own_motion.shape)
            return (relative * limits["ttl_requirement"]).tolist()

        causes: dict[Cause, Array] = {
            "coefficients": self.mean_power(covariance),
            "sensing": self.floor,
            "motion": own_motion.ravel(),
            "unexplained": np.zeros_like(self.floor),
        }
        errors = self._from_errors(_draws(covariance, _DRAWS))
        low, middle, high = np.quantile(errors + self.floor + own_motion.ravel(), QUANTILES, axis=0)
        powers = {"q05": low, "q50": middle, "q95": high}
        powers["unsubtracted"] = self._from_errors(couplings[None])[0]
        curves = {name: asd(power) for name, power in (*powers.items(), *causes.items())}
        worst_band = np.argmax(sum(causes.values()))
        channels = {
            channel: LeftoverCurves(**{name: rows[k] for name, rows in curves.items()})
            for k, channel in enumerate(limits["channels"])
        }
        fields: dict[str, Any] = dict(self.requirement(covariance, own_motion))
        fields |= limits | {"channels": channels}
        return Requirement(**fields, limited_by=max(causes, key=lambda x: causes[x][worst_band]))

    def mean_power(self, covariance: Array) -> Array:
        """Of errors with this covariance, in each band of each channel."""
        return np.einsum("bij,ij->b", self.forms, covariance)

    def _from_errors(self, errors: Array) -> Array:
        """(draw, band of each channel), from errors (draw, coupling)."""
        return np.sum(errors @ self.forms * errors, axis=-1).T


def limits_of(data: Compressed) -> dict[str, Any]:
    """The channels and bands of an `Exposure`, and the mission's curves there."""
    leftover, mission = Leftover.of(data), data.scope.mission
    return {
        "channels": [leftover.channels[k] for k in leftover.michelson],
        "frequency": leftover.f.tolist(),
        "ttl_requirement": mission.ttl_requirement(leftover.f).tolist(),
        "total_requirement": mission.total_requirement(leftover.f).tolist(),
    }


def _draws(covariance: Array, count: int) -> Array:
    """By way of the correlations, since a witness's couplings may be in any unit."""
    sd = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    variances, vectors = np.linalg.eigh(covariance / sd / sd[:, None])
    root = vectors * np.sqrt(np.maximum(variances, 0)) @ vectors.T
    return np.random.default_rng(0).standard_normal((count, len(sd))) @ root * sd


def judge_history(
    data: Compressed,
    segments: ChunkLikelihood,
    history: CouplingHistory,
    joint: bool,
    own_motion: Array,
) -> Judgement:
    """For subtracting along `history` from a chunk, whose `segments` are of all channels.

    Only a `joint` posterior that the segments bear out vouches for its own errors. Otherwise they
    are measured as the history's distance from the segments, which includes the segments' noise.
    `own_motion` is the power of `OwnMotion`.
    """
    found, own = contradictions(data), segments.with_own_sensor()
    instants = own.time[:, None] + np.outer(own.duration, np.arange(0.5, 200) / 200 - 0.5)
    couplings = history(instants.ravel()).reshape(N, *instants.shape).mean(axis=-1).T
    constants = MissionConstants(history.series)
    couplings = np.pad(couplings, ((0, 0), (0, own.information.shape[1] - N)))
    couplings += constants.effect(own.followed) @ history.constants
    loose = loose_precision(data.terms)
    slopes = own.information - np.einsum("sij,sj->si", own.precision, couplings)
    offsets = np.linalg.solve(own.precision + loose, slopes[..., None])[..., 0]
    stated, weights = history.covariance_at(own.time), own.duration / own.duration.sum()

    reasons = found.reasons
    if not reasons and (misfit := _misfit(own, slopes, stated, loose)):
        reasons = [
            f"The history does not describe these data: near t = {misfit[1]:.0f} s, their own "
            f"couplings differ from it (χ² = {misfit[0]:.0f} for {len(loose)}). "
            + (
                "Check that they are on the history's clock, or add them to the track."
                if joint
                else "Follow the couplings with `bayesttl track --link`."
            )
        ]
    covariance, sure = np.tensordot(weights, stated, 1), found.physical
    if reasons or not joint:
        covariance = offsets.T * weights @ offsets
        sure &= float(weights @ np.sum(offsets * slopes, axis=1)) > _CLEAR_ERROR * len(loose)
    estimate = weights @ couplings
    draws = estimate + _draws(covariance, _DRAWS)
    names = [data.terms.names[k] for k in data.terms.couplings]
    estimate, draws = data.terms.embed(names, estimate), data.terms.embed(names, draws)
    leftover = Leftover.of(data)
    at_best = leftover.assess(estimate, draws, found.measured).probability_met if sure else 1.0
    requirement = leftover.assess(estimate, draws, found.measured, own_motion.max(axis=0))
    requirement = with_verdict(requirement, trusted=not reasons, at_best=at_best)
    return Judgement(found.check, reasons, requirement)


def _misfit(
    own: ChunkLikelihood, slopes: Array, stated: Array, loose: Array
) -> tuple[float, float] | None:
    """The χ² and time of the run of segments that fits worst, if chance cannot explain it."""
    worst = (0.0, 0.0)
    for runs in misfit_of_runs(own.precision, slopes, stated + own.common_covariance, loose):
        k = int(np.argmax(runs.chi2))
        time = np.split(own.time, runs.starts[1:])[k].mean()
        worst = max(worst, (float(runs.chi2[k]), float(time)))
    trials = 2 * len(slopes)
    return worst if trials * chdtrc(len(loose), worst[0] / _SLACK) < _FALSE_ALARM else None
