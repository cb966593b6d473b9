"""The plots of a result's coefficients and chains, corner plots aside."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..instrument.constellation import DAY, MOSAS, Array
from ..instrument.terms import Term, Terms
from ..results.stored import StoredFit
from .selection import draws_of, sampled, slowest
from .style import (
    BLUE,
    CHAIN_COLOURS,
    GREY,
    RED,
    house_style,
    label,
    legend_above,
    row_labels,
    sheet,
)

#: If intervals differ in width by more than this factor, a linear axis hides the narrow ones.
_LINEAR_RANGE = 30


@house_style()
def coefficients(result: StoredFit) -> Figure:
    """Intervals about the posterior mean, since they are far narrower than the values differ."""
    by_term: dict[Term, list[str]] = {}
    for name in result.names:
        by_term.setdefault(result.term_of(name), []).append(name)
    kinds = list(by_term.values())
    rows = [kinds[k : k + 2] for k in range(0, len(kinds), 2)]
    heights = [0.155 * max(map(len, row)) + 0.6 for row in rows]
    width, height = (8.4 if len(kinds) > 1 else 5.4), sum(heights) + 0.3
    figure = Figure(figsize=(width, height))
    for r, row in enumerate(rows):
        across, bottom = width / len(rows[0]), sum(heights[r + 1 :]) + 0.5
        for c, names in enumerate(row):
            left = max(1.35, 0.072 * max(map(len, names)))  # Inches, for the names.
            box = np.array([c * across + left, bottom, across - left - 0.15, heights[r] - 0.6])
            _intervals(figure.add_axes(tuple(box / ([width, height] * 2))), result, names)
    legend_above(figure, 4)
    return figure


def _intervals(axes: Axes, result: StoredFit, names: list[str]) -> None:
    kind, y = result.term_of(names[0]), np.arange(len(names))
    shown = [result.record.coefficients[name] for name in names]
    mean = np.array([entry.mean for entry in shown])
    values = np.array([(e.q05, e.q16, e.q84, e.q95, e.least_squares) for e in shown])
    q05, q16, q84, q95, least_squares = (values.T - mean) * kind.display_scale
    axes.hlines(y, q16, q84, color=BLUE, lw=5, label="68%")
    axes.hlines(y, q05, q95, color=BLUE, lw=1.2, label="90%")
    if truth := result.record.truth:
        true = (np.array([truth.values[name] for name in names]) - mean) * kind.display_scale
        axes.plot(true, y, "o", color=RED, mec="white", ms=5.5, label="truth")
    widths = (q95 - q05)[q95 > q05]
    if len(widths) and widths.max() > _LINEAR_RANGE * widths.min():
        least = 10 ** np.round(np.log10(widths.min()))
        axes.set_xscale("symlog", linthresh=least)
        reach = max(*np.abs(axes.get_xlim()), least)
        ticks = sorted({least, 10 ** np.floor(np.log10(reach))})
        ticks = [*(-tick for tick in ticks), 0, *ticks]
        axes.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
        axes.set_xlim(-reach, reach)
        axes.minorticks_off()
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    # Least squares can be far off, and must not shrink the intervals to dots.
    limits = axes.get_xlim()
    axes.set_xlim(limits)
    inside = np.clip(least_squares, *limits)
    axes.plot(least_squares, y + 0.3, "x", color=GREY, ms=3.5, label="least squares")
    for beyond, marker in ((least_squares < inside, "<"), (least_squares > inside, ">")):
        axes.plot(inside[beyond], y[beyond] + 0.3, marker, color=GREY, ms=3.5, clip_on=False)
    axes.axvline(0, color="0.85", lw=0.8, zorder=0)
    axes.set(xlabel=f"value − mean [{kind.display_unit}]", ylim=(len(names) - 0.3, -0.7))
    row_labels(axes, names)


@house_style()
def correlation(result: StoredFit) -> Figure:
    names = sampled(result, result.names) or list(result.names[:1])
    with np.errstate(invalid="ignore", divide="ignore"):
        matrix = np.atleast_2d(np.corrcoef(draws_of(result, names).T))
    figure = Figure(figsize=(5.55, 5.55))
    axes = figure.add_axes((0.245, 0.245, 0.65, 0.65))
    image = axes.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r", interpolation="nearest")
    groups = [replace(result.terms.by_name[name], mosa="ij").name for name in names]
    starts = np.array([k for k, group in enumerate(groups) if k == 0 or group != groups[k - 1]])
    middles, end = (starts + np.append(starts[1:], len(names)) - 1) / 2, len(names) - 0.5
    beside = -0.5 - len(names) / 80
    for start, middle in zip(starts, middles, strict=True):
        axes.text(beside, middle, groups[start], ha="right", va="center", size=8)
        axes.text(
            middle, end - beside - 0.5, groups[start], ha="center", va="top", rotation=90, size=8
        )
    for lines in (axes.hlines, axes.vlines):
        lines(starts[1:] - 0.5, -0.5, end, color="0.7", lw=0.4)
    axes.xaxis.set_visible(False)
    axes.yaxis.set_visible(False)
    axes.set_title(f"posterior correlation\nin each block, ij = {', '.join(MOSAS)}", size=9)
    figure.colorbar(image, figure.add_axes((0.91, 0.245, 0.02, 0.65)), ticks=[-1, 0, 1])
    return figure


def linear_grid(xlabel: str, ylabel: str, width: float = 10) -> tuple[Figure, Any]:
    """One panel for each linear coefficient: MOSAs down, and the four kinds across."""
    figure = Figure(figsize=(width, 8.5))
    grid = figure.subplots(6, 4, sharex=True).T.ravel()
    figure.subplots_adjust(0.085, 0.065, 0.99, 0.94, wspace=0.36, hspace=0.42)
    for axes, name in zip(grid, Terms.of("static").names, strict=True):
        axes.set_title(name, fontsize=9, pad=3)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    figure.supxlabel(xlabel, fontsize=10)
    figure.supylabel(ylabel, fontsize=10, x=0.005)
    return figure, grid


@house_style()
def history(result: StoredFit) -> Figure:
    figure, grid = linear_grid("time from the first sample [h]", "linear coupling [µm/rad]")
    hours = np.linspace(0, result.record.data.duration, 25) / 3600

    def to_couplings(terms: Terms) -> Array:
        """(hour, linear coupling, coefficient), in µm/rad."""
        return np.array([terms.linearisation(hour * 3600 / DAY) for hour in hours]) * 1e6

    values = to_couplings(result.terms) @ result.samples[::4].T
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], axis=-1)
    if truth := result.record.truth:
        full = Terms.of("full")  # The truth may have terms that the fit lacks.
        true = to_couplings(full) @ [truth.values[name] for name in full.names]
    for k, axes in enumerate(grid):
        axes.fill_between(
            hours, low[:, k], high[:, k], color=BLUE, alpha=0.3, lw=0, label="90% band"
        )
        axes.plot(hours, middle[:, k], color=BLUE, lw=1, label="median")
        if truth:
            axes.plot(hours, true[:, k], "--", color=RED, lw=1, label="truth")
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="upper center", ncols=3, borderaxespad=0
    )
    return figure


def _chain_panels(result: StoredFit) -> tuple[Figure, list[tuple[Any, str, Array]]]:
    names = slowest(result, 3)
    figure, panels = sheet(9.6, 2.6, len(names), top=0.3)
    chains = [result.chains(name) * result.term_of(name).display_scale for name in names]
    return figure, list(zip(panels, names, chains, strict=True))


@house_style()
def trace(result: StoredFit) -> Figure:
    figure, panels = _chain_panels(result)
    for axes, name, chains in panels:
        for chain, colour in zip(chains, CHAIN_COLOURS, strict=False):
            axes.plot(chain, color=colour, lw=0.3, alpha=0.6, rasterized=True)
        axes.set(xlabel="draw", title=label(result, name))
    return figure


@house_style()
def rank(result: StoredFit) -> Figure:
    figure, panels = _chain_panels(result)
    edges = np.linspace(0, 1, 21)
    for axes, name, chains in panels:
        ranks = (chains.ravel().argsort().argsort().reshape(chains.shape) + 0.5) / chains.size
        for k, (chain, colour) in enumerate(zip(ranks, CHAIN_COLOURS, strict=False), 1):
            height = 0.6 * np.histogram(chain, edges, density=True)[0]
            axes.stairs(k + height, edges, baseline=k, fill=True, color=colour, alpha=0.8)
            axes.axhline(k + 0.6, color="black", lw=0.6, ls="--")
        axes.set_yticks(np.arange(len(chains)) + 1.3, [str(k + 1) for k in range(len(chains))])
        axes.set(xlabel=f"rank of {name}", ylabel="chain", xlim=(0, 1))
    return figure
