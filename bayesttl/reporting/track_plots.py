"""The plots of a track."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.track import Link
from .plots import linear_grid
from .style import BLUE, PINK, RED, house_style, legend_above, log_ticks, sheet
from .track_curves import Curves

_TIME = "time from the first sample [days]"


def _shade(axes: Axes, curves: Curves) -> None:
    axes.set_xlim(0, curves.span)
    if curves.left_out:
        axes.broken_barh(
            [(start, stop - start) for start, stop in curves.left_out],
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color="0.85",
            lw=0.5,
            zorder=0,
            label="bridged" if curves.linked else "failed or not trusted",
        )


def _band(axes: Axes, days: np.ndarray, values: np.ndarray, name: str) -> None:
    """From the 5%, middle and 95% values. A window without neighbours gets a bar."""
    low, middle, high = values
    known = np.pad(np.isfinite(middle), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.fill_between(days, low, high, color=BLUE, alpha=0.3, lw=0, label="90% band")
    if alone.any():
        axes.vlines(days[alone], low[alone], high[alone], color=BLUE, alpha=0.3, lw=3)
    dots = known[1:-1] if len(days) <= 100 else alone
    axes.plot(days, middle, ".-", color=BLUE, lw=0.7, ms=2, markevery=list(dots), label=name)


@house_style()
def history(curves: Curves) -> Figure:
    """Each linear coefficient in the middle of each window, with its 90% band."""
    figure, grid = linear_grid(_TIME, "linear coupling [µm/rad]", width=12)
    for k, axes in enumerate(grid):
        days, values = curves.days, curves.couplings[..., k]
        for time in (time for index, time in curves.jumps if index == k):
            # Level up to the jump, and on from it, so that no ramp is drawn.
            if 0 < (at := int(np.searchsorted(days, time))) < len(days):
                days = np.insert(days, at, [time, time])
                values = np.insert(values, [at, at], values[:, at - 1 : at + 1], axis=1)
        _band(axes, days, values, "posterior mean")
        _shade(axes, curves)
    handles = grid[0].get_legend_handles_labels()[0]
    lines = [
        grid[k].axvline(time, color=RED, lw=0.8, ls="--", label="jump") for k, time in curves.jumps
    ]
    figure.legend(handles=handles + lines[:1], loc="upper center", ncols=4, borderaxespad=0)
    return figure


@house_style()
def leftover(curves: Curves) -> Figure:
    figure, (axes,) = sheet(5.2, 3.4, top=0.5)
    _band(axes, curves.days, curves.leftover, "median")
    axes.axhline(1, ls="--", color=PINK, lw=1.3, label="limit for TTL")
    _shade(axes, curves)
    limits = min(np.nanmin(curves.leftover) / 1.3, 0.5), max(np.nanmax(curves.leftover) * 1.3, 2)
    axes.set(yscale="log", ylim=limits, xlabel=_TIME, ylabel="TTL left / limit")
    log_ticks(axes.yaxis)
    legend_above(figure, 2)
    return figure


@house_style()
def walk(link: Link) -> Figure:
    figure, (axes,) = sheet(5.2, 3.4, top=0.5)
    points = np.array(link.walk_points) * 1e6
    middles = (points[1:] + points[:-1]) / 2
    density = np.diff(link.walk_probabilities) / np.maximum(np.diff(points), 1e-12)
    inside = (middles >= link.walk.q05 * 1e6) & (middles <= link.walk.q95 * 1e6)
    axes.plot(middles, density / density.max(), color=BLUE, lw=1.2, label="posterior")
    axes.fill_between(
        middles, density / density.max(), where=inside, color=BLUE, alpha=0.3, lw=0, label="90%"
    )
    axes.set(xlabel="strength of the walk [µm/rad/√day]", ylabel="relative density", ylim=(0, 1.05))
    legend_above(figure, 2)
    return figure
