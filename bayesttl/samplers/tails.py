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

_STEPS = 60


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
        end = min(prior.transform(np.full(len(mode), 1e-9))[k], mode[k] - 5 * sd[k])
        below = np.geomspace(1 - 1e-6, 1e-3, _STEPS) * (mode[k] - max(end, low[k]))
        above = np.linspace(0, min(high[k] - mode[k], 3 * sd[k]) * 0.999, 12)
        self._grid = mode[k] + np.concatenate([-below, above])
        # Moving a parameter that has bounds would leave a part of its range without draws.
        moves = follower != k and np.isinf([low[follower], high[follower]]).all()
        offsets = np.linspace(-4, 4, 49) * sd[follower] if moves else np.zeros(1)
        points = np.tile(mode, (len(self._grid), len(offsets), 1))
        points[..., k] = self._grid[:, None]
        points[..., follower] += offsets
        values = log_prob(points.reshape(-1, len(mode))).reshape(points.shape[:2])
        self._ridge = softmax(values, axis=1) @ offsets
        self._mode, self._lean = mode[k], moves * covariance[follower, k] / covariance[k, k]

        # Flattened, since a tail that is too long costs less than one that is too short.
        lower, density = self._grid[: _STEPS + 1], softmax(0.6 * logsumexp(values, axis=1))
        mass = np.cumsum([0, *(density[:_STEPS] + density[1 : _STEPS + 1]) * np.diff(lower)])
        z = np.linspace(-4, 0, 17)
        quantiles = np.interp(2 * ndtr(z) * mass[-1], mass, lower) + 0.01 * sd[k] * z
        self._before = mode[k] + sd[k] * z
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
