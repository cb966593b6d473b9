"""Corner plots."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..instrument.constellation import Array
from ..results.stored import StoredFit
from .selection import draws_of, sampled
from .style import BLUE, RED, figure_bytes, house_style, label

#: The most coefficients in one plot. Its time grows with their square, and 24 take some 15 s.
MOST = 24
#: A pair's density is flat if the emptiest of 4 × 4 cells holds this share of the mean count.
_FLAT = 0.7


class CornerFigure(Figure):
    """Unknown to pyplot, which would show it a second time, and able to show itself without it."""

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png")


def _inner_ticks(low: float, high: float) -> list[float]:
    """Up to three, clear of the ends, where their labels would meet the next panel's."""
    low, high = low + (high - low) / 8, high - (high - low) / 8
    return [tick for tick in MaxNLocator(3).tick_values(low, high) if low <= tick <= high]


def _label(axis: Axis, words: str, ticks: list[float]) -> None:
    axis.set_ticks(ticks, [f"{tick:z.10g}".replace("-", "−") for tick in ticks])
    axis.set_label_text(words, fontsize=8)


def _dots_if_flat(axes: Axes, x: Array, y: Array) -> None:
    """Contours of a flat density would trace only the scatter of the draws."""
    counts = np.histogram2d(x, y, 4)[0]
    if counts.min() > _FLAT * counts.mean():
        for contours in list(axes.collections):
            contours.remove()
        axes.scatter(x[::4], y[::4], 1, BLUE, alpha=0.6, lw=0, rasterized=True)


@house_style()
def corner_figure(result: StoredFit, names: Sequence[str]) -> Figure:
    """Contours hold 50% and 90% of the posterior. Red lines are the truth, if it is known."""
    import corner  # It imports ArviZ, which takes a second and warns; `house_style` hushes that.

    names = sampled(result, names)
    if not 1 <= len(names) <= MOST:
        raise InputError(
            f"a corner plot takes 1 to {MOST} coefficients that are not fixed, not {len(names)}"
        )
    columns = [result.names.index(name) for name in names]
    scale = np.array([result.term_of(name).display_scale for name in names])
    samples = draws_of(result, names) * scale
    truth = None if result.truth is None else result.truth[columns] * scale
    ends = np.array([samples.min(axis=0), samples.max(axis=0)])
    if truth is not None:
        # Show a truth that lies a little outside, but do not shrink the plot to a dot.
        width = ends[1] - ends[0]
        near = np.clip(truth, ends[0] - width, ends[1] + width)
        ends = np.array(
            [np.minimum(ends[0], near - width / 20), np.maximum(ends[1], near + width / 20)]
        )
    size = 1.15 + 1.1 * max(len(names), 3)
    figure = CornerFigure(figsize=(size, size))
    corner.corner(
        samples,
        fig=figure,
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
        max_n_ticks=0,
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
        if row == len(names) - 1:
            _label(axes.xaxis, label(result, names[column], "\n"), ticks[column])
            axes.tick_params("x", labelrotation=45)
        if column == 0 and row > 0:
            _label(axes.yaxis, label(result, names[row], "\n"), ticks[row])
        if column < row:
            _dots_if_flat(axes, samples[:, column], samples[:, row])
        for line in axes.lines:
            line.set(linewidth=0.8, markersize=3)
    figure.align_labels()
    figure.subplots_adjust(
        left=1.05 / size, bottom=1.05 / size, right=1 - 0.1 / size, top=1 - 0.1 / size
    )
    return figure
