"""Corner plots."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import corner
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError, suggestion
from ..instrument.coefficients import kind_of
from ..instrument.constellation import Array
from ..results.stored import StoredFit
from .style import BLUE, RED, house_style, label

MOST = 24


def select(result: StoredFit, patterns: Sequence[str | Sequence[str]]) -> list[str]:
    """The names that match, in order. By default, spacecraft 1's linear coefficients."""
    flat = [p for item in patterns for p in ([item] if isinstance(item, str) else item)] or [
        "?x_*_1?"
    ]
    names: list[str] = []
    for pattern in flat:
        matches = [name for name in result.names if fnmatchcase(name, pattern)]
        if not matches:
            raise InputError(
                f"no coefficient matches '{pattern}'{suggestion(pattern, result.names)}"
            )
        names += [name for name in matches if name not in names]
    return names


def sampled(result: StoredFit, names: Sequence[str]) -> list[str]:
    """Those that the prior does not fix."""
    return [name for name in names if result.record.coefficients[name].sd > 0]


def _inner_ticks(low: float, high: float) -> list[float]:
    """Up to three, clear of the ends, where their labels would meet the next panel's."""
    low, high = low + (high - low) / 8, high - (high - low) / 8
    return [tick for tick in MaxNLocator(3).tick_values(low, high) if low <= tick <= high]


def _dots_if_flat(axes: Axes, x: Array, y: Array) -> None:
    """Contours of a flat density would trace only the scatter of the draws."""
    counts = np.histogram2d(x, y, 4)[0]
    if counts.min() > 0.7 * counts.mean():
        for contours in list(axes.collections):
            contours.remove()
        axes.scatter(x[::4], y[::4], 1, BLUE, alpha=0.6, lw=0, rasterized=True)


@house_style()
def corner_figure(result: StoredFit, names: Sequence[str]) -> Figure:
    """Contours hold 50% and 90% of the posterior. Red lines are the truth, if it is known."""
    names = sampled(result, names)
    if not 1 <= len(names) <= MOST:
        raise InputError(
            f"a corner plot takes 1 to {MOST} coefficients that are not fixed, not {len(names)}"
        )
    columns = [result.names.index(name) for name in names]
    scale = np.array([kind_of(name).display_scale for name in names])
    samples = result.samples[:, columns] * scale
    truth = None if result.truth is None else result.truth[columns] * scale
    ends = np.array([samples.min(axis=0), samples.max(axis=0)])
    if truth is not None:
        # Show a truth that lies a little outside, but do not shrink the plot to a dot.
        width = ends[1] - ends[0]
        near = np.clip(truth, ends[0] - width, ends[1] + width)
        ends = np.array(
            [np.minimum(ends[0], near - width / 20), np.maximum(ends[1], near + width / 20)]
        )
    size = 1.1 + 1.05 * max(len(names), 3)
    figure = Figure(figsize=(size, size))
    corner.corner(
        samples,
        fig=figure,
        labels=[label(name, "\n") for name in names],
        truths=truth if len(names) > 1 else None,  # corner fails to draw it in a single panel.
        truth_color=RED,
        color=BLUE,
        range=list(ends.T),
        bins=28,
        smooth=0.9,
        levels=(0.5, 0.9),
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        labelpad=0.22 if len(names) > 2 else 0.0,
        quiet=True,
    )
    if truth is not None and len(names) == 1:
        figure.axes[0].axvline(truth[0], color=RED)
    ticks = [_inner_ticks(low, high) for low, high in ends.T]
    for k, axes in enumerate(figure.axes):
        row, column = divmod(k, len(names))
        # Empty panels and unlabelled ticks would take most of the time to draw.
        axes.set_visible(column <= row)
        axes.xaxis.set_visible(row == len(names) - 1)
        axes.yaxis.set_visible(column == 0 and row > 0)
        axes.set_xticks(ticks[column])
        if column < row:
            axes.set_yticks(ticks[row])
            _dots_if_flat(axes, samples[:, column], samples[:, row])
        for line in axes.lines:
            line.set(linewidth=0.8, markersize=3)
    figure.subplots_adjust(
        left=1.05 / size, bottom=1.05 / size, right=1 - 0.1 / size, top=1 - 0.1 / size
    )
    return figure
