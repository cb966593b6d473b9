"""The Laplace approximation, cut to the prior's box: a density that all three samplers draw from.

With x = mode + L·z and L lower triangular, the parameters whose bounds matter come first, and each
z is drawn in turn from a normal truncated to what the box still allows (the sequential scheme of
Genz, and of Geweke, Hajivassiliou and Keane). The bounds of parameters that merely follow an
earlier one count too. So a blind direction is drawn evenly along the whole of its ridge, and a
posterior pressed against a bound is drawn as the exponential that it is.
"""

import numpy as np
from scipy.special import gammaln

from ..instrument.constellation import Array
from ..priors import truncated_normal
from .tails import Bend

#: A bound further away than this many standard deviations is out of reach.
_REACH = 6.0


class Proposal:
    """`slope` is the log density's gradient at the `mode`: zero, except against a bound."""

    def __init__(
        self, mode: Array, precision: Array, slope: Array, low: Array, high: Array
    ) -> None:
        scale = precision.diagonal() ** -0.5
        scaled = precision * np.outer(scale, scale)
        covariance = np.linalg.inv(scaled)
        self.covariance = covariance * np.outer(scale, scale)
        self.sd = np.sqrt(self.covariance.diagonal())
        room = np.minimum(mode - low, high - mode) / scale
        self._order, self.bounded = _bounded_first(covariance, room)
        order = self._order
        # Factorising the precision in reverse gives L without inverting an ill-conditioned matrix.
        upper = np.linalg.cholesky(scaled[np.ix_(order[::-1], order[::-1])])[::-1, ::-1]
        self._inverse = upper.T / scale[order]
        self._root = np.tril(np.linalg.inv(upper.T)) * scale[order, None]
        self._mode, self._size = mode[order], len(mode)
        self._log_jacobian = np.log(self._root.diagonal()).sum()
        self._tilt = (slope * (room < 1e-6))[order] * self._root.diagonal()
        #: Parameters that the data push against a bound, by two standard deviations or more.
        self.pushed = (np.abs(self._tilt) > 2)[np.argsort(order)]
        #: Maps that the points go through last.
        self.bends: list[Bend] = []
        self._limits = []
        for k in range(self.bounded):
            later = np.linalg.norm(self._root[:, k + 1 :], axis=1)
            rows = np.flatnonzero(np.abs(self._root[:, k]) > later)
            ends = np.array([low[order] - _REACH * later, high[order] + _REACH * later])
            ends = np.sort((ends - self._mode)[:, rows] / self._root[rows, k], axis=0)
            self._limits.append((ends, (self._root[rows, :k] / self._root[rows, k, None]).T))

    def _interval(self, k: int, z: Array) -> tuple[Array, Array]:
        ends, influence = self._limits[k]
        moved = z[:, :k] @ influence
        lows, highs = ends[0] - moved, ends[1] - moved
        low, high = lows.max(axis=1), highs.min(axis=1)
        # No room is left: keep the parameter's own bounds, and the prior will reject the draw.
        empty = low >= high
        low, high = np.where(empty, lows[:, 0], low), np.where(empty, highs[:, 0], high)
        return low - self._tilt[k], high - self._tilt[k]

    def _log_tails(self, z: Array, dof: float, widening: float) -> Array:
        size = self._size - self.bounded
        square = (z[:, self.bounded :] ** 2).sum(axis=1) / widening**2
        constant = -self._log_jacobian - size * np.log(widening)
        if np.isinf(dof):
            return constant - square / 2 - size * truncated_normal.LOG_SQRT_2PI
        constant += gammaln((dof + size) / 2) - gammaln(dof / 2) - size / 2 * np.log(dof * np.pi)
        return constant - (dof + size) / 2 * np.log1p(square / dof)

    def place(
        self, u: Array, rest: Array, dof: float = np.inf, widening: float = 1.0
    ) -> tuple[Array, Array]:
        """Points and log density, from uniform `u` for bounded parameters and the `rest` of z."""
        z = np.hstack([u, rest * widening])
        density = self._log_tails(z, dof, widening)
        for k in range(self.bounded):
            t, mass = truncated_normal.quantile(u[:, k], *self._interval(k, z))
            z[:, k] = t + self._tilt[k]
            density -= t * t / 2 + mass + truncated_normal.LOG_SQRT_2PI
        points = np.empty_like(z)
        points[:, self._order] = self._mode + z @ self._root.T
        for bend in self.bends:
            density -= bend.forward(points)
        return points, density

    def draw(self, count: int, rng: np.random.Generator, dof: float) -> tuple[Array, Array]:
        """Random points and their log density. Unbounded parameters get Student-t tails."""
        rest = rng.standard_normal((count, self._size - self.bounded))
        rest *= np.sqrt(dof / rng.chisquare(dof, (count, 1)))
        return self.place(rng.random((count, self.bounded)), rest, dof)

    def log_density(self, points: Array, dof: float) -> Array:
        """The log density of `draw` at any points."""
        points, density = points.copy(), np.zeros(len(points))
        for bend in reversed(self.bends):
            density -= bend.backward(points)
        z = (points[:, self._order] - self._mode) @ self._inverse.T
        density += self._log_tails(z, dof, 1.0)
        for k in range(self.bounded):
            t, (low, high) = z[:, k] - self._tilt[k], self._interval(k, z)
            density -= (
                t * t / 2 + truncated_normal.log_mass(low, high) + truncated_normal.LOG_SQRT_2PI
            )
            density[(t < low - 1e-9) | (t > high + 1e-9)] = -np.inf
        return density


def _bounded_first(covariance: Array, room: Array) -> tuple[Array, int]:
    """An order with the parameters that can reach a bound first, and how many those are."""
    covariance = covariance.copy()
    chosen: list[int] = []
    while len(chosen) < len(room):
        pressure = np.sqrt(np.maximum(covariance.diagonal(), 0)) / np.maximum(room, 1e-9)
        pressure[chosen] = -1
        k = int(np.argmax(pressure))
        if pressure[k] < 1 / _REACH:
            break
        chosen.append(k)
        covariance -= np.outer(covariance[k], covariance[k]) / covariance[k, k]
    return np.array(chosen + [k for k in range(len(room)) if k not in chosen]), len(chosen)
