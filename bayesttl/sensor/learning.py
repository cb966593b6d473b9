"""Fitting the sensor: which directions move, how far the terms part, and their values."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..instrument.constellation import Array
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.matrices import scaled_inverse
from .angles import AngleModel
from .gains import TOLERANCE, Gains, Kept, kept_as_stated
from .problem import COEFFICIENTS, MEMBERS, Point, Problem, Step
from .terms import N_TERMS, SHAPES, Spread, noise_response, readout

#: The evidence, in nats, that a looser prior needs before it is taken.
_ODDS = 3.0
#: And that a second start needs, with the directions that move by the stated noise.
_DECISIVE = 50.0
#: A direction moves if so many fine bands show it.
_LEAST_BANDS = 3


@dataclass(frozen=True)
class SensorFit:
    """The most probable point, and the Gaussian about it."""

    problem: Problem
    point: Point
    #: None if the sensor is taken as stated.
    spread: Spread | None
    step: Step
    #: The residual's covariance in each pool of bands, and that of its move from the centre.
    noise: Array
    moved: Array
    #: Of the terms, (3·N_TERMS, 3·N_TERMS).
    covariance: Array
    #: −ln of the prior's mass that the terms' posterior takes up.
    occam: float

    @property
    def weights(self) -> Array:
        """The residual's inverse covariance in each fine band."""
        return self.problem.by_band(np.linalg.inv(self.noise))

    @property
    def angles(self) -> AngleModel:
        return self.problem.gains.angles

    @property
    def linear_gains(self) -> Array:
        return self.problem.linear_gains(self.point)

    @property
    def steady_gains(self) -> Array:
        return self.problem.steady_gains(self.point)

    def chi2_from(self, theta: Array) -> float:
        """The distance of other coefficients from ours."""
        step = (theta - self.point.theta)[MEMBERS]
        return float(
            np.einsum("si,sij,sj->", step, self.step.fisher[:, COEFFICIENTS, COEFFICIENTS], step)
        )


def fit_as_stated(
    spectra: CrossSpectra, angles: AngleModel, theta: Array, tolerance: float = 0.5
) -> SensorFit:
    """From the coefficients `theta`, until a step gains less than `tolerance` in ln L."""
    problem = Problem(spectra, Gains(angles, kept_as_stated(angles)), free=False)
    return _climb(problem, problem.start(theta, np.zeros((3, N_TERMS))), None, tolerance)


def fit_freely(
    spectra: CrossSpectra, angles: AngleModel, theta: Array, terms: Array, spread: Spread
) -> SensorFit:
    """From these values on.

    Where a direction holds only sensor noise, the lengths see no more than its gain times the
    coefficients. Such a direction stays blind, unless the others fix K and so prove it moves.
    """
    root = spread.root()
    kept = _surely_moving(angles, terms, root @ root.T, at_first=True)
    found = _settled(spectra, angles, kept, theta, terms, spread)
    stated, kept = kept_as_stated(angles), found.problem.gains.kept
    moving = stated.innovations.mean(axis=0, keepdims=True) > 0.5
    if not (moving & ~kept.innovations).any():
        return found
    # A direction that moves but was left blind can draw K up to its own power, and so stay blind.
    kept = Kept(kept.directions | moving, kept.innovations | moving, np.ones_like(kept.noise))
    other = _settled(spectra, angles, kept, theta, 0 * terms, Spread())
    before, after = (fit.problem.misfit(fit.point, fit.noise) + fit.occam for fit in (found, other))
    return other if after < before - _DECISIVE else found


def _settled(
    spectra: CrossSpectra,
    angles: AngleModel,
    kept: Kept,
    theta: Array,
    terms: Array,
    spread: Spread,
) -> SensorFit:
    """Fit, and choose the prior's widths and the directions anew, until they stay."""
    for _ in range(3):
        problem = Problem(spectra, Gains(angles, kept), free=True)
        found = _climb(problem, problem.start(theta, terms), spread)
        for _ in range(3):
            if (spread := _best_spread(found.step, spread)) == found.spread:
                break
            found = _climb(problem, found.point, spread)
        theta, terms, spread = found.point.theta, found.point.terms, found.spread or spread
        before, kept = kept, _surely_moving(angles, terms, found.covariance)
        if kept.same_as(before):
            break
    return found


def _climb(
    problem: Problem, point: Point, spread: Spread | None, tolerance: float = 0.5
) -> SensorFit:
    """Gauss–Newton steps, each halved until it gains."""
    root = spread.root() if spread else np.zeros((3 * N_TERMS, 0))
    normal = point.terms.ravel() @ root @ scaled_inverse(root.T @ root, 1e-9)
    point = replace(point, terms=(root @ normal).reshape(3, -1))
    noise, moved = problem.noise(point)
    for _ in range(25):
        step = Step(problem, point, noise)
        best, precision, _ = step.solve(root)
        change, promised = step.towards((root @ best).reshape(3, -1))
        promised += (normal @ normal - best @ best) / 2
        before = problem.misfit(point, noise) + normal @ normal / 2
        for share in 0.5 ** np.arange(6):
            trial, trial_normal = point.moved(share * change), normal + share * (best - normal)
            trial_noise, trial_moved = problem.noise(trial)
            won = before - problem.misfit(trial, trial_noise) - trial_normal @ trial_normal / 2
            if won > -0.1:
                point, normal, noise, moved = trial, trial_normal, trial_noise, trial_moved
                break
        # A step that gains what it promised has found a parabola, and so its top.
        if won < tolerance or (
            won < 2000 * tolerance and abs(won - promised) < 0.1 * (won * tolerance) ** 0.5
        ):
            break
    occam = float(normal @ normal + np.linalg.slogdet(precision)[1]) / 2
    covariance = root @ np.linalg.solve(precision, root.T)
    return SensorFit(problem, point, spread, step, noise, moved, covariance, occam)


def _best_spread(step: Step, current: Spread) -> Spread:
    """One width at a time, the one with the highest evidence."""

    def score(spread: Spread) -> float:
        looser = (spread.shared > Spread().shared, spread.modes, spread.sensors, spread.spacecraft)
        penalty = _ODDS * sum(map(bool, looser)) + (_ODDS + np.log(12)) * (
            spread.odd_one is not None
        )
        return float(step.solve(spread.root())[2] - penalty)

    def choices(name: str, shared: float) -> list[Any]:
        shares = {
            "sensors": (0, 0.1, 0.3, 1, 3, 10),
            "modes": (0, 0.03, 0.1, 0.3, 1),
            "spacecraft": (0, 0.03, 0.3),
        }
        if name in shares:
            return [shared * share for share in shares[name]]
        return [None, *range(12)] if name == "odd_one" else [3.0, 10.0, 30.0, 100.0, 300.0, 1000.0]

    best, best_score = current, score(current) + 0.5
    for name in ("shared", "odd_one", "modes", "sensors", "spacecraft"):
        for value in choices(name, best.shared):
            trial = replace(best, **{name: value})
            if trial != best and (trial_score := score(trial)) > best_score:
                best, best_score = trial, trial_score
    return best


def _surely_moving(
    angles: AngleModel, terms: Array, covariance: Array, at_first: bool = False
) -> Kept:
    """The directions whose gain cannot be zero, for any K that `covariance` allows."""
    shares = np.einsum("sik,mij,sjk->skm", angles.basis, SHAPES, angles.basis)
    rows = readout(shares)
    response = 1 + np.einsum("bskt,st->bsk", rows, terms)
    own = np.einsum("stsu->stu", covariance.reshape(3, N_TERMS, 3, N_TERMS))
    variance = ((rows @ own) * rows.conj()).sum(axis=-1).real
    doubt = 3 * np.sqrt(variance) + np.abs(response) * (4.5 * angles.scatter + TOLERANCE)
    present, usable = angles.powers > 1e-6, (angles.bins > 0)[..., None]

    def moving(power: Array) -> Array:
        sure = np.abs(power - response) > doubt
        if at_first:  # One noise cannot explain a direction that stands above the weakest.
            weakest = np.where(present, angles.innovations, np.inf).min(axis=-1, keepdims=True)
            sure |= power > 1.5 * np.exp(5 * angles.scatter) * np.maximum(weakest, 1)
        return (sure & present & usable).sum(axis=0, keepdims=True) >= _LEAST_BANDS

    innovations = moving(angles.innovations)
    size = np.abs(noise_response(terms)).sum(axis=-1).max(axis=-1)
    return Kept(innovations | moving(angles.powers), innovations, np.maximum(size, 1))


def odds_against_stated(spectra: CrossSpectra, stated: SensorFit) -> float:
    """ln of the best Bayes factor for a lag, another level, or all terms, by one linear step."""
    problem = Problem(spectra, stated.problem.gains, free=True)
    step = Step(problem, stated.point, problem.noise(stated.point)[0])
    root = Spread().root()
    roots = (root[:, :3], root[:, 3:4], _best_spread(step, Spread()).root())
    return max(step.solve(part)[2] for part in roots)
