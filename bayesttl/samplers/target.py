"""The posterior over the parameters that are not fixed, and its Laplace approximation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from ..priors.prior import Prior
from .decades import StandIns, refitted
from .proposal import ON_BOUND, Proposal
from .tails import Bend

#: Draws that each chain hands back: 6,000 in all, of which a third must be effective.
DRAWS = 1500

#: Fisher scoring ends when a step's squared length is below this, in σ²: a step of 0.01 σ.
_SETTLED = 1e-4
#: It takes under ten rounds as a rule. If it takes more than these, the samplers make up for it.
_MOST_ROUNDS, _MOST_ROUNDS_LOG_UNIFORM = 100, 300
#: The stand-ins of log-uniform priors move in damped steps, and need these rounds to settle.
_LEAST_ROUNDS_LOG_UNIFORM = 30
#: This share of the Fisher matrix's diagonal keeps it positive definite despite rounding.
_RIDGE = 1e-14
#: The largest step in log₁₀ of a noise level, a factor of 2. ln L is far from quadratic in it.
_LARGEST_NOISE_STEP = 0.3
#: The proposal's width in a noise level is the Laplace width over this, to reach into its tail.
_NOISE_PRECISION_FACTOR = 0.6
#: The data measure a parameter if they narrow its prior to this share. The middle of a uniform
#: prior is then 7σ from its bounds, so chance does not carry an estimate from there to near them.
_MEASURED = 0.25
#: A measured parameter within this many σ of a bound has lost a visible part of its posterior.
_NEAR_BOUND = 2


@dataclass(frozen=True)
class ChainDraws:
    """Equally weighted draws. Correlated ones are neighbours, so that diagnostics see it."""

    points: Array
    log_prob: Array
    calls: int
    #: What the next round starts from, if the sampler continues.
    state: Array
    log_evidence: float = np.nan
    log_evidence_error: float = np.nan


class Density(Protocol):
    """A vectorised ln L that can also give its gradient and Fisher matrix at a point."""

    def __call__(self, points: Array) -> Array: ...

    def quadratic(self, point: Array) -> tuple[Array, Array]: ...


L = TypeVar("L", bound=Density)


class Target(Generic[L]):
    """likelihood × prior. Points hold the free parameters only; `expand` adds the fixed ones.

    `weak_noise` says that noise parameters may have the long tails that `tails` describes.
    """

    def __init__(self, likelihood: L, prior: Prior, weak_noise: bool = True) -> None:
        self.likelihood, self.whole_prior = likelihood, prior
        self.free = ~prior.fixed
        self.prior = prior.subset(self.free)
        self.size = int(self.free.sum())
        if self.size == 0:
            raise InputError("the prior fixes every parameter, so there is nothing to fit")
        self._template = prior.minimum
        self._noise = np.array([name.startswith("log10") for name in self.prior.names]) & weak_noise
        self._approximate()

    def expand(self, points: Array) -> Array:
        full = np.broadcast_to(self._template, (*points.shape[:-1], len(self.free))).copy()
        full[..., self.free] = points
        return full

    def log_prob(self, points: Array) -> Array:
        """ln(L·π) of (n, size) points."""
        out = self.prior.log_prob(points)
        inside = out > -np.inf
        out[inside] += self.likelihood(self.expand(points[inside]))
        return out

    def _approximate(self) -> None:
        """Fisher scoring inside the prior's bounds.

        A flat prior stands in as a Gaussian twice as wide as its range, which keeps blind
        directions finite and nearly flat. A log-uniform one has a further stand-in, which is
        fitted along the way; the "mode" of such a parameter is its posterior mean.
        """
        prior = self.prior
        low, high, gaussian = prior.minimum, prior.maximum, prior.gaussian
        centre, width = prior.mu.copy(), prior.sigma.copy()
        centre[~gaussian] = (low[~gaussian] + high[~gaussian]) / 2
        width[~gaussian] = 2 * (high - low)[~gaussian]
        mode = np.clip(np.zeros(self.size), low, high)
        log = prior.logarithmic
        stand_ins = StandIns(log, np.zeros(self.size), np.zeros(self.size))
        if log.any():
            mode[log] = prior.transform(np.full(self.size, 0.5))[log]
            centre[log] = mode[log]
            stand_ins.curvature[log] = prior.spread()[log] ** -2
        for round_ in range(_MOST_ROUNDS_LOG_UNIFORM if log.any() else _MOST_ROUNDS):
            gradient, fisher = self.likelihood.quadratic(self.expand(mode))
            self.fisher = fisher[np.ix_(self.free, self.free)]
            extra = width**-2 + stand_ins.curvature + _RIDGE * self.fisher.diagonal()
            precision = self.fisher + np.diag(extra)
            slope = gradient[self.free] - (mode - centre) / width**2 + stand_ins.slope
            lowest, highest = np.where(log, -np.inf, low), np.where(log, np.inf, high)
            step, unbounded = _bounded_newton_step(precision, slope, lowest - mode, highest - mode)
            # Where the maximum would be without the bounds.
            self.unbounded_mode = mode + unbounded
            noise_step = np.abs(step[self._noise]).max(initial=0)
            step[self._noise] /= max(noise_step / _LARGEST_NOISE_STEP, 1)
            mode = np.clip(mode + step, lowest, highest)
            stand_ins = replace(stand_ins, slope=stand_ins.slope - stand_ins.curvature * step)
            used = stand_ins
            stand_ins_settled = round_ > _LEAST_ROUNDS_LOG_UNIFORM or not log.any()
            if step @ precision @ step < _SETTLED and stand_ins_settled:
                break
            if log.any():
                sd = _spread(precision, (mode > lowest) & (mode < highest))
                stand_ins = refitted(stand_ins, mode, sd, low, high)
        self.mode, slope = mode, slope - precision @ step
        # The proposal takes both stand-ins out again.
        whole = StandIns(log, used.slope - (mode - centre) / width**2, used.curvature + width**-2)
        # A noise level that the data only bound from above has a long tail below its mode.
        widening = np.where(self._noise, _NOISE_PRECISION_FACTOR, 1.0)
        widening[log] = 1.0
        precision = precision * np.outer(widening, widening)
        self.proposal = Proposal(mode, precision, slope, low, high, whole if log.any() else None)
        sources = sorted(np.flatnonzero(self._noise).tolist(), key=self.proposal.sd.__getitem__)
        self.proposal.bends = [
            Bend(self.log_prob, mode, self.proposal.covariance, prior, k, sources[0])
            for k in sources
            if mode[k] > low[k] + ON_BOUND and not log[k]
        ]

    def pressed(self) -> list[str]:
        """The parameters that the data want at or beyond a bound of their prior."""
        prior, sd = self.prior, self.proposal.sd
        room = np.minimum(self.unbounded_mode - prior.minimum, prior.maximum - self.unbounded_mode)
        measured = sd < _MEASURED * prior.spread()
        pressed = (measured & (room < _NEAR_BOUND * sd)) | self.proposal.pushed
        return [name for name, flag in zip(prior.names, pressed, strict=True) if flag]


#: (target, generator, effort, the chain's last round or None, calls left) → chain.
#: The effort doubles from 1 with each round.
Sampler = Callable[[Target, np.random.Generator, int, ChainDraws | None, int], ChainDraws]


def _bounded_newton_step(
    precision: Array, slope: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """The step that maximises slope·s − ½ s·precision·s within bounds, and without them."""
    scale = precision.diagonal() ** -0.5
    root = np.linalg.cholesky(precision * np.outer(scale, scale))
    right = np.linalg.solve(root, slope * scale)
    step = np.linalg.solve(root.T, right) * scale
    if np.all((step >= low) & (step <= high)):
        return step.copy(), step
    from scipy.optimize import lsq_linear

    bounds = (low / scale, high / scale)
    return lsq_linear(root.T, right, bounds, "bvls", tol=1e-14, max_iter=2000).x * scale, step


def _spread(precision: Array, loose: Array) -> Array:
    """Standard deviations of the `loose` parameters, with the others held still."""
    sd = precision.diagonal() ** -0.5
    sd[loose] *= np.sqrt(
        np.linalg.inv((precision * np.outer(sd, sd))[np.ix_(loose, loose)]).diagonal()
    )
    return sd


def resample(log_weights: Array, rng: np.random.Generator) -> Array:
    """Indices of `DRAWS` equally weighted draws, in random order but with copies side by side."""
    order = rng.permutation(len(log_weights))
    cumulative = np.cumsum(np.exp(log_weights[order] - log_weights.max()))
    positions = (np.arange(DRAWS) + rng.random()) / DRAWS * cumulative[-1]
    return order[np.searchsorted(cumulative, positions, side="right").clip(max=len(order) - 1)]
