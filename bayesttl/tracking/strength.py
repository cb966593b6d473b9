"""The posterior of the walk's strength, from the smoother's evidence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..instrument.constellation import Array

#: The prior is uniform between these, in m/rad/√day.
WEAKEST, STRONGEST = 1e-10, 1e-2
_STRIDE = np.log(4.0)
#: The search ends where the density has fallen by so many nats.
_FALL = 6.0


@dataclass(frozen=True)
class Strength:
    """The posterior on a fine `grid` in m/rad/√day, as the `mass` of each point."""

    grid: Array
    mass: Array

    def quantiles(self, *shares: float) -> Array:
        return np.interp(shares, np.cumsum(self.mass) - self.mass / 2, self.grid)

    @property
    def median(self) -> float:
        return float(self.quantiles(0.5)[0])

    @property
    def spread(self) -> float:
        """The width of its logarithm."""
        return float(np.ptp(np.log(self.quantiles(0.16, 0.84)))) / 2

    def nodes(self) -> Array:
        """A few equally likely strengths that stand for the whole posterior."""
        count = 1 if self.spread < 0.02 else 3 if self.spread < 0.15 else 5
        shares = np.arange(0.5, 100 * count) / (100 * count)
        return self.quantiles(*shares).reshape(count, -1).mean(axis=1)


def infer_strength(
    log_evidence: Callable[[float], float], earlier: Strength | None = None
) -> Strength:
    """Each call is a pass of the filter, so a spline in ln σ is refined only where the mass is.

    The search starts from an `earlier` posterior, under a similar model.
    """
    known: dict[float, float] = {}

    def visit(x: float) -> None:
        known[x] = log_evidence(float(np.exp(x))) + x

    first = float(
        np.log(np.clip(earlier.median if earlier else 1e-5, 10 * WEAKEST, STRONGEST / 10))
    )
    least = 4 * earlier.spread if earlier else _STRIDE
    visit(first)
    for _ in range(2):
        for outermost, sign, bound in ((max, 1, STRONGEST), (min, -1, WEAKEST)):
            while known[x := outermost(known)] > max(known.values()) - _FALL and x != np.log(bound):
                further = x + sign * min(max(least, 2 * abs(x - first)), _STRIDE)
                visit(further if sign * (np.log(bound) - further) > 0.1 else float(np.log(bound)))
    for _ in range(6):
        points = np.array(sorted(known))
        values = np.array([known[x] for x in points])
        best = int(np.argmax(values))
        # A spline may swing where the evidence is steep, so it counts only up to the first fall.
        fallen = np.flatnonzero(values < values[best] - _FALL)
        low = fallen[fallen < best].max(initial=0)
        high = fallen[fallen > best].min(initial=len(points) - 1)
        grid = np.linspace(points[low], points[high], 4001)
        near = slice(max(low - 1, 0), high + 2)
        density = CubicSpline(points[near], values[near])(grid)
        mass = np.exp(density - density.max())
        found = Strength(np.exp(grid), mass / mass.sum())
        wanted = np.log(found.quantiles(0.02, 0.5, 0.98))
        if np.ptp(wanted) > 1:
            wanted = np.log(found.quantiles(0.02, 0.2, 0.5, 0.8, 0.98))
        close = min(np.ptp(wanted) / 5, 0.2)
        new = [x for x in wanted if np.abs(points - x).min() > close]
        # A long way down to the next point leaves the upper tail open.
        above = points[points > wanted[-1]]
        if not new and len(above) and above[0] - wanted[-1] > max(2 * close, 0.3):
            new = [(above[0] + wanted[-1]) / 2]
        if not new:
            break
        for x in new:
            visit(float(x))
    return found
