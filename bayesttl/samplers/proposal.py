"""The Laplace approximation, cut to the prior's box: a density that all three samplers draw from.

With x = mode + L·z and L lower triangular, the parameters whose bounds matter come first, and each
z is drawn in turn from a normal truncated to what the box still allows (the sequential scheme of
Genz, and of Geweke, Hajivassiliou and Keane). The bounds of parameters that merely follow an
earlier one count too. So a blind direction is drawn evenly along the whole of its ridge, and a
posterior pressed against a bound is drawn as the exponential that it is. Parameters with a
log-uniform prior take their turn too, by the rule in `decades`.
"""

from typing import Protocol

import numpy as np
from scipy.special import gammaln, ndtri, softmax

from ..instrument.constellation import Array
from ..priors import truncated_normal
from .decades import StandIns, walk

#: A bound further away than this many standard deviations is out of reach.
_REACH = 6.0
#: A mode closer to a bound than this, in units of order its width, sits on the bound.
ON_BOUND = 1e-6
#: The data push a parameter against a bound if they want it this many σ beyond. At 2σ, chance
#: would at times push one of dozens that the data hardly measure.
_PUSHED = 3
#: A distance in σ that is only rounding.
_ROUNDING = 1e-9
#: The tilts are tuned until this share of the draws is effective, which is all a first round needs.
_EFFICIENT = 0.4
#: Draws for one round of tuning, which give a mean to 0.1 σ even if few count; and the most rounds.
_TUNING_DRAWS, _TUNING_ROUNDS = 2000, 10


class Map(Protocol):
    """Moves (n, size) points in place, and returns the logarithm of the forward Jacobian."""

    def forward(self, points: Array) -> Array: ...

    def backward(self, points: Array) -> Array: ...


class Proposal:
    """`slope` is the log density's gradient at the `mode`: zero, except against a bound."""

    def __init__(
        self,
        mode: Array,
        precision: Array,
        slope: Array,
        low: Array,
        high: Array,
        stand_ins: StandIns | None = None,
    ) -> None:
        scale = precision.diagonal() ** -0.5
        scaled = precision * np.outer(scale, scale)
        covariance = np.linalg.inv(scaled)
        self.covariance = covariance * np.outer(scale, scale)
        self.sd = np.sqrt(self.covariance.diagonal())
        room = np.minimum(mode - low, high - mode) / scale
        logarithmic = stand_ins.where if stand_ins else np.zeros(len(mode), dtype=bool)
        self._order, self.bounded = _bounded_first(covariance, room, logarithmic)
        order = self._order
        #: The places of the log-uniform parameters, which are neighbours in the order.
        self._decades = np.flatnonzero(logarithmic[order])
        if stand_ins:
            terms = np.array([low, high, mode, stand_ins.slope, stand_ins.curvature])
            self._terms = np.ascontiguousarray(terms[:, order[self._decades]])
        # Factorising the precision in reverse gives L without inverting an ill-conditioned matrix.
        upper = np.linalg.cholesky(scaled[np.ix_(order[::-1], order[::-1])])[::-1, ::-1]
        self._inverse = upper.T / scale[order]
        self._root = np.tril(np.linalg.inv(upper.T)) * scale[order, None]
        self._mode, self._size = mode[order], len(mode)
        self._log_jacobian = np.log(self._root.diagonal()).sum()
        self._tilt = (slope * (room < ON_BOUND) * ~logarithmic)[order] * self._root.diagonal()
        #: Parameters that the data push against a bound.
        self.pushed = (np.abs(self._tilt) > _PUSHED)[np.argsort(order)]
        #: Maps that the points go through last.
        self.bends: list[Map] = []
        #: The bounded parameters in order, with −1 for all the log-uniform ones.
        self._turns = list(
            dict.fromkeys(
                np.where(logarithmic[order], -1, range(len(order)))[: self.bounded].tolist()
            )
        )
        self._limits = []
        for k in range(self.bounded):
            later = np.linalg.norm(self._root[:, k + 1 :], axis=1)
            rows = np.flatnonzero(np.abs(self._root[:, k]) > later)
            ends = np.array([low[order] - _REACH * later, high[order] + _REACH * later])
            ends = np.sort((ends - self._mode)[:, rows] / self._root[rows, k], axis=0)
            self._limits.append((ends, (self._root[rows, :k] / self._root[rows, k, None]).T))
        if self.bounded > 1 and not stand_ins:
            self._tune_tilts(slope, low, high)

    def _tune_tilts(self, slope: Array, low: Array, high: Array) -> None:
        """Let each z lean towards where the later parameters have room (the cross-entropy method).

        A z knows nothing of the bounds that come after it. If many of those matter, most draws run
        into them and get little weight. So the tilts move until the draws have the mean of the
        Gaussian that the box cuts, which their own importance weights give.
        """
        u = np.random.default_rng(0).random((_TUNING_DRAWS, self._size))
        pull, bounded = slope[self._order] @ self._root, slice(self.bounded)
        tried = []
        for _ in range(_TUNING_ROUNDS):
            points, density = self.from_cube(u)
            inside = np.all((points >= low) & (points <= high), axis=1)
            if not inside.any():
                break
            z = (points[:, self._order] - self._mode) @ self._inverse.T
            weights = softmax((z @ pull - (z * z).sum(axis=1) / 2 - density)[inside])
            efficiency = 1 / (weights @ weights) / len(u)
            tried.append((efficiency, self._tilt.copy()))
            if efficiency > _EFFICIENT:
                break
            z = z[:, bounded]
            self._tilt[bounded] += (weights @ z[inside] - z.mean(axis=0)) / z.var(axis=0)
        if tried:
            self._tilt = max(tried, key=lambda pair: pair[0])[1]

    def _interval(self, k: int, z: Array) -> tuple[Array, Array]:
        ends, influence = self._limits[k]
        moved = z[:, :k] @ influence
        lows, highs = ends[0] - moved, ends[1] - moved
        low, high = lows.max(axis=1), highs.min(axis=1)
        # No room is left: keep the parameter's own bounds, and the prior will reject the draw.
        empty = low >= high
        low, high = np.where(empty, lows[:, 0], low), np.where(empty, highs[:, 0], high)
        return low - self._tilt[k], high - self._tilt[k]

    def _walk(self, z: Array, values: Array, drawing: bool) -> tuple[Array, Array]:
        """z of the log-uniform parameters, given that of the earlier ones, and its log density."""
        block, first = self._decades, self._decades[0]
        centres = self._mode[block] + z[:, :first] @ self._root[block, :first].T
        root = self._root[np.ix_(block, block)]
        return walk(values, centres, root, self._terms, drawing)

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
        z, exact = np.hstack([u, rest * widening]), np.ascontiguousarray(u[:, self._decades])
        density = self._log_tails(z, dof, widening)
        for k in self._turns:
            if k < 0:
                z[:, self._decades], part = self._walk(z, exact, True)
                density += part
                continue
            t, mass = truncated_normal.quantile(u[:, k], *self._interval(k, z))
            z[:, k] = t + self._tilt[k]
            density -= t * t / 2 + mass + truncated_normal.LOG_SQRT_2PI
        points = np.empty_like(z)
        points[:, self._order] = self._mode + z @ self._root.T
        points[:, self._order[self._decades]] = exact  # The sum would round the lowest decades off.
        for bend in self.bends:
            density -= bend.forward(points)
        return points, density

    def from_cube(self, u: Array, widening: float = 1.0) -> tuple[Array, Array]:
        """Points and log density, from (n, size) uniform numbers."""
        return self.place(u[:, : self.bounded], ndtri(u[:, self.bounded :]), widening=widening)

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
        for k in self._turns:
            if k < 0:
                x = np.ascontiguousarray(points[:, self._order[self._decades]])
                density += self._walk(z, x, False)[1]
                continue
            t, (low, high) = z[:, k] - self._tilt[k], self._interval(k, z)
            density -= (
                t * t / 2 + truncated_normal.log_mass(low, high) + truncated_normal.LOG_SQRT_2PI
            )
            density[(t < low - _ROUNDING) | (t > high + _ROUNDING)] = -np.inf
        return density


def _bounded_first(covariance: Array, room: Array, logarithmic: Array) -> tuple[Array, int]:
    """An order with the parameters that can reach a bound first, and how many those are.

    The `logarithmic` ones come together, after those that sit on a bound.
    """
    covariance = covariance.copy()
    chosen: list[int] = []
    while len(chosen) < len(room):
        pressure = np.sqrt(np.maximum(covariance.diagonal(), 0)) / np.maximum(room, _ROUNDING)
        pressure[chosen] = pressure[logarithmic] = -1
        k = int(np.argmax(pressure))
        waiting = [j for j in np.flatnonzero(logarithmic).tolist() if j not in chosen]
        begun = len(waiting) < logarithmic.sum()
        if waiting and (begun or room[k] >= ON_BOUND or pressure[k] < 1 / _REACH):
            k = waiting[0]
        elif pressure[k] < 1 / _REACH:
            break
        chosen.append(k)
        covariance -= np.outer(covariance[k], covariance[k]) / covariance[k, k]
    return np.array(chosen + [k for k in range(len(room)) if k not in chosen]), len(chosen)
