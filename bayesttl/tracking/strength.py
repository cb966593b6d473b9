"""The posterior of the walk's strength σ: p(σ) ∝ Z(σ), with Z the smoother's evidence."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ..instrument.constellation import Array

#: The prior is uniform between these, in m/rad/√day.
WEAKEST, STRONGEST = 1e-10, 1e-2
#: The search starts at about LISA Pathfinder's wander, and takes strides of at most this in ln σ.
_FIRST, _STRIDE = 1e-5, np.log(4.0)
#: Below these widths of ln σ, one strength, or three, give the bands as well as five do.
_ONE_NODE, _THREE_NODES = 0.02, 0.15
#: The spline gets up to so many rounds of new points, which are at most this far apart in ln σ.
_REFINEMENTS, _WIDEST_SPACING = 6, 0.2
#: The search ends where the density has fallen by so many nats.
_FALL = 6.0


@dataclass(frozen=True)
class WalkPosterior:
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
        count = 1 if self.spread < _ONE_NODE else 3 if self.spread < _THREE_NODES else 5
        shares = np.arange(0.5, 100 * count) / (100 * count)
        return self.quantiles(*shares).reshape(count, -1).mean(axis=1)


def infer_strength(
    log_evidence: Callable[[float], float], earlier: WalkPosterior | None = None
) -> WalkPosterior:
    """Each call is a pass of the filter, so a spline in ln σ is refined only where the mass is.

    The search starts from an `earlier` posterior, under a similar model.
    """
    known: dict[float, float] = {}

    def visit(x: float) -> None:
        known[x] = log_evidence(float(np.exp(x))) + x  # The density of x = ln σ.

    first = float(
        np.log(np.clip(earlier.median if earlier else _FIRST, 10 * WEAKEST, STRONGEST / 10))
    )
    least = 4 * earlier.spread if earlier else _STRIDE
    visit(first)
    for _ in range(2):  # Go outwards on both sides, and again in case the peak has moved.
        for outermost, sign, bound in ((max, 1, STRONGEST), (min, -1, WEAKEST)):
            while known[x := outermost(known)] > max(known.values()) - _FALL and x != np.log(bound):
                further = x + sign * min(max(least, 2 * abs(x - first)), _STRIDE)
                visit(further if sign * (np.log(bound) - further) > 0.1 else float(np.log(bound)))
    for _ in range(_REFINEMENTS):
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
        found = WalkPosterior(np.exp(grid), mass / mass.sum())
        wanted = np.log(found.quantiles(0.02, 0.5, 0.98))
        if np.ptp(wanted) > 1:
            wanted = np.log(found.quantiles(0.02, 0.2, 0.5, 0.8, 0.98))
        close = min(np.ptp(wanted) / 5, _WIDEST_SPACING)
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
