"""Bending the proposal to the posterior of a weak noise source.

Once a source is weak, making it weaker changes nothing. So the posterior of its logarithm ends in
a shelf that reaches as far as the prior, on a ridge along which the strongest source first makes up
for it and then no longer needs to. A Gaussian misses both.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, ndtr, softmax

from ..instrument.constellation import Array
from ..priors.prior import Prior

#: The posterior is tabulated on a grid, whose fineness affects only the sampler's efficiency.
#: It has these steps below the mode, evenly spaced in the logarithm of the distance from it,
_STEPS = 60
#: these above it, and these across the ridge.
_STEPS_ABOVE, _STEPS_ACROSS = 12, 49
#: The grid's least reach below the mode, and its reach above and across, in σ of the Gaussian.
_BELOW, _ABOVE, _ACROSS = 5, 3, 4
#: The share of the prior that may lie below the grid.
_PRIOR_TAIL = 1e-9
#: The density is raised to this power: a tail that is too long costs less than one too short.
_FLATTENING = 0.6
#: The map is linear between these standard scores of the Gaussian.
_KNOTS = np.linspace(-4, 0, 17)
#: Its least slope, which keeps it invertible where the posterior ends at a bound.
_LEAST_SLOPE = 0.01


class Bend:
    """An invertible map that stretches parameter `k` below the mode, and moves `follower` along.

    `covariance` is that of the Gaussian to be bent.
    """

    def __init__(
        self,
        log_prob: Callable[[Array], Array],
        mode: Array,
        covariance: Array,
        prior: Prior,
        k: int,
        follower: int,
    ) -> None:
        self.k, self.follower = k, follower
        low, high, sd = prior.minimum, prior.maximum, np.sqrt(covariance.diagonal())
        end = min(prior.transform(np.full(len(mode), _PRIOR_TAIL))[k], mode[k] - _BELOW * sd[k])
        # Both ends stop just short of the prior's bounds, where the density is zero.
        below = np.geomspace(1 - 1e-6, 1e-3, _STEPS) * (mode[k] - max(end, low[k]))
        above = np.linspace(0, min(high[k] - mode[k], _ABOVE * sd[k]) * 0.999, _STEPS_ABOVE)
        self._grid = mode[k] + np.concatenate([-below, above])
        # Moving a parameter that has bounds would leave a part of its range without draws.
        moves = follower != k and np.isinf([low[follower], high[follower]]).all()
        across = np.linspace(-_ACROSS, _ACROSS, _STEPS_ACROSS)
        offsets = across * sd[follower] if moves else np.zeros(1)
        points = np.tile(mode, (len(self._grid), len(offsets), 1))
        points[..., k] = self._grid[:, None]
        points[..., follower] += offsets
        values = log_prob(points.reshape(-1, len(mode))).reshape(points.shape[:2])
        self._ridge = softmax(values, axis=1) @ offsets
        self._mode, self._lean = mode[k], moves * covariance[follower, k] / covariance[k, k]

        lower, density = self._grid[: _STEPS + 1], softmax(_FLATTENING * logsumexp(values, axis=1))
        mass = np.cumsum([0, *(density[:_STEPS] + density[1 : _STEPS + 1]) * np.diff(lower)])
        quantiles = np.interp(2 * ndtr(_KNOTS) * mass[-1], mass, lower)
        quantiles += _LEAST_SLOPE * sd[k] * _KNOTS
        self._before = mode[k] + sd[k] * _KNOTS
        self._after = np.minimum(self._before, quantiles)

    def forward(self, points: Array) -> Array:
        """Map (n, size) points in place, and return the logarithm of the Jacobian."""
        x = points[:, self.k].copy()
        points[:, self.k] += np.interp(x, self._before, self._after - self._before)
        points[:, self.follower] += self._shift(x, points[:, self.k])
        return self._log_slope(x)

    def backward(self, points: Array) -> Array:
        """Undo `forward` in place, and return what it returned."""
        y = points[:, self.k].copy()
        points[:, self.k] -= np.interp(y, self._after, self._after - self._before)
        points[:, self.follower] -= self._shift(points[:, self.k], y)
        return self._log_slope(points[:, self.k])

    def _shift(self, x: Array, y: Array) -> Array:
        """From the Gaussian's straight ridge to the posterior's."""
        return np.interp(y, self._grid, self._ridge) - self._lean * (x - self._mode)

    def _log_slope(self, x: Array) -> Array:
        slopes = np.pad(np.log(np.diff(self._after) / np.diff(self._before)), 1)
        return slopes[np.searchsorted(self._before, x)]
