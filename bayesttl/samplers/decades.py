"""Drawing parameters whose prior is log-uniform, over however many decades.

Such a posterior is a shelf in ln x, a peak, or both, and no Gaussian is near it. So each parameter
in turn is drawn from its true prior times its conditional likelihood. The priors of those still to
come enter through Gaussian stand-ins, which expectation propagation (Minka) fits.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from ..instrument.constellation import Array

#: The table of one conditional has `_CELLS` fine cells, down to `_DEPTH` nats below its peak.
_DEPTH, _CELLS = 20.0, 40
#: A cell may always span this much of ln x, over which a power law still follows the shelf.
_LOG_CELL = 0.5
#: The log density is held above this, whose exponential does not underflow.
_LOG_FLOOR = -600.0
#: Across a cell, a change in the log density below this counts as none, to avoid 0/0.
_FLAT = 1e-9
#: Quantiles from which a conditional's mean and variance are taken, to about 1%.
_QUANTILES = 200
#: The share of each update that is made. Undamped, coupled stand-ins can oscillate.
_DAMPING = 0.5


@dataclass(frozen=True)
class StandIns:
    """For the parameters `where`: ln π(x) ≈ slope·d − ½ curvature·d², with d = x − the mode."""

    where: Array
    slope: Array
    curvature: Array


@njit(cache=True, nogil=True)
def _tabulate(low: float, high: float, mode: float, b: float, a: float, table: Array) -> int:
    """Fill in ln x, b·d − ½ a·d² and its running integral over ln x; return the number of edges."""
    peak = min(max(mode + b / max(a, 1e-200), low), high)
    slope = b - a * (peak - mode)
    reach = 2 * _DEPTH / (abs(slope) + np.sqrt(slope**2 + 2 * _DEPTH * a) + 1e-200)
    first, last = max(low, peak - reach), min(high, peak + reach)
    step = max((last - first) / _CELLS, 1e-13 * last)
    growth = np.expm1(max(np.log(last / first) / _CELLS, _LOG_CELL))
    x, count = low, 0
    while True:
        table[0, count] = np.log(x)
        table[1, count] = max((slope - a * (x - peak) / 2) * (x - peak), _LOG_FLOOR)
        table[2, count] = 0.0
        if count:
            width = table[0, count] - table[0, count - 1]
            rise = table[1, count] - table[1, count - 1]
            mean = np.expm1(rise) / rise if abs(rise) > _FLAT else 1.0
            table[2, count] = table[2, count - 1] + np.exp(table[1, count - 1]) * width * mean
        count += 1
        if x >= high:
            return count
        if x < first:
            x = first
        elif x >= last or count == table.shape[1] - 1:
            x = high
        else:
            x = min(x + min(step, x * growth), last)


@njit(cache=True, nogil=True)
def walk(
    values: Array, centres: Array, root: Array, terms: Array, drawing: bool
) -> tuple[Array, Array]:
    """The z of x = centres + root·z, and the log density of z.

    `values`, (n, size), hold x, or if `drawing` uniform numbers that x then replaces. The rows of
    `terms` are the lower and upper bounds, the mode, and the stand-ins' slopes and curvatures.
    Within a cell of the table the density is a power law, so draws and density agree exactly.
    """
    density, table = np.zeros(len(values)), np.empty((3, 2 * _CELLS + 8))
    z = np.empty_like(values)
    for n in range(len(values)):
        for k in range(len(root)):
            low, high, mode, sd = terms[0, k], terms[1, k], terms[2, k], root[k, k]
            mean = centres[n, k]
            for j in range(k):
                mean += root[k, j] * z[n, j]
            b, a = (mean - mode) / sd**2 - terms[3, k], max(sd**-2 - terms[4, k], 0.0)
            count = _tabulate(low, high, mode, b, a, table)
            total = table[2, count - 1]
            key = values[n, k] * total if drawing else np.log(min(max(values[n, k], low), high))
            cell = np.searchsorted(table[2 if drawing else 0, 1 : count - 1], key)
            width = table[0, cell + 1] - table[0, cell]
            power = (table[1, cell + 1] - table[1, cell]) / max(width, 1e-300)
            if drawing:
                offset = (key - table[2, cell]) * np.exp(-table[1, cell])
                if abs(power * width) > _FLAT:
                    offset = np.log1p(max(power * offset, 1e-16 - 1)) / power
                offset = min(max(offset, 0.0), width)
                x = values[n, k] = min(max(np.exp(table[0, cell] + offset), low), high)
            else:
                x, offset = values[n, k], key - table[0, cell]
            density[n] += table[1, cell] + (power - 1) * offset - table[0, cell]
            density[n] += np.log(sd / total) if drawing or low <= x <= high else -np.inf
            z[n, k] = (x - mean) / sd
    return z, density


def refitted(old: StandIns, mode: Array, sd: Array, low: Array, high: Array) -> StandIns:
    """Stand-ins that give each parameter the mean and variance that its true prior would.

    `mode` and `sd` are those of the Gaussian that holds the `old` ones. The step is damped.
    """
    slope, curvature = old.slope.copy(), old.curvature.copy()
    for k in np.flatnonzero(old.where):
        u = np.arange(0.5, _QUANTILES)[:, None] / _QUANTILES
        terms = np.array([[low[k]], [high[k]], [mode[k]], [slope[k]], [curvature[k]]])
        z = walk(u, np.full_like(u, mode[k]), np.array([[sd[k]]]), terms, True)[0]
        # Where a shelf and a peak are wider than the likelihood, only the mean is matched.
        change = max((1 / z.var() - 1) / sd[k] ** 2, -curvature[k])
        slope[k] += _DAMPING * z.mean() * sd[k] * (sd[k] ** -2 + change)
        curvature[k] += _DAMPING * change
    return StandIns(old.where, slope, curvature)
