"""Colours, axes and saving, shared by all plots.

Plots are quick to draw if they have fixed margins, few ticks and no mathtext.
"""

import logging
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..files.storage import written_aside
from ..results.stored import StoredFit

# From Okabe and Ito's palette, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#666666",
)
CHAIN_COLOURS = (BLUE, ORANGE, GREEN, PINK)

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    # A title at a given height spares a measurement of every tick.
    "axes.titley": 1.0,
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
    "text.usetex": False,
}
#: For a logarithmic axis of more than so many decades, the ticks in each: three to seven in all.
_TICK_STEPS = ((3, (1,)), (1.3, (1, 3)), (0.7, (1, 2, 5)), (-math.inf, (1, 2, 3, 4, 5, 6, 8)))
_MOST_DECADES = 7
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
#: The settings of matplotlib and the filters of warnings belong to the whole process.
_LOCK = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """Keep the libraries' warnings and log lines from the user."""
    logger = logging.getLogger("matplotlib")
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)


@contextmanager
def house_style() -> Iterator[None]:
    with quietly(), matplotlib.rc_context(_SETTINGS):
        yield


@contextmanager
def report_style() -> Iterator[None]:
    """Without the user's own settings, so that a report looks the same for everyone."""
    with quietly(), matplotlib.style.context("default"), house_style():
        yield


def label(result: StoredFit, name: str, separator: str = " ") -> str:
    return f"{name}{separator}[{result.term_of(name).display_unit}]"


def sheet(
    width: float, height: float, columns: int = 1, rows: int = 1, top: float = 0.15
) -> tuple[Figure, list[Axes]]:
    """A figure and its panels. All in inches; `top` is the room for a legend."""
    figure, left, bottom, gap = Figure(figsize=(width, height)), 0.72, 0.5, 0.12
    across, down = (width - 0.12) / columns, (height - top - bottom + gap) / rows
    panels = []
    for k in range(rows * columns):
        row, column = divmod(k, columns)
        x, y = left + column * across, bottom + (rows - 1 - row) * down
        box = (x / width, y / height, (across - left) / width, (down - gap) / height)
        panels.append(figure.add_axes(box))
    return figure, panels


def legend_above(figure: Figure, columns: int) -> None:
    """Of the first panel."""
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="upper center", ncols=columns, borderaxespad=0.1, columnspacing=1.4)


def frequency_axis(axes: Axes, f: Any) -> None:
    axes.set(xscale="log", xlim=(f[0], f[-1]), xlabel="frequency [Hz]")
    log_ticks(axes.xaxis)


def row_labels(axes: Axes, names: Sequence[str]) -> None:
    """Names at y = 0, 1, ... in place of ticks, which cost several times as much to draw."""
    axes.yaxis.set_visible(False)
    beside = axes.get_yaxis_transform()
    for k, name in enumerate(names):
        axes.text(-0.02, k, name, transform=beside, ha="right", va="center", size=8)


def log_ticks(axis: Axis) -> None:
    """A few labelled ticks in plain text, on a logarithmic axis whose limits are final."""
    low, high = axis.get_view_interval()
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    decades = math.log10(high / low)
    steps = next(steps for least, steps in _TICK_STEPS if decades > least)
    ticks = [
        (step, power)
        for power in range(first, last + 1, math.ceil(decades / _MOST_DECADES))
        for step in steps
        if low <= step * 10.0**power <= high
    ]
    values = [step * 10.0**power for step, power in ticks]
    labels = [
        f"{value:g}"
        if abs(power) < 4
        else f"{step}·" * (step > 1) + f"10{str(power).translate(_SUPERSCRIPTS)}"
        for value, (step, power) in zip(values, ticks, strict=True)
    ]
    axis.set_minor_locator(NullLocator())
    axis.set_ticks(values if len(values) > 1 else [low, high])
    axis.set_ticklabels(labels if len(values) > 1 else [f"{low:.3g}", f"{high:.3g}"])


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The content of a "png" or "pdf" file."""
    buffer = BytesIO()
    # Half the time of the default level, for files that are 3% larger.
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    with house_style():
        figure.savefig(buffer, format=kind, dpi=130, **options)
    return buffer.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG or a PDF, whole or not at all."""
    with written_aside(path) as aside:
        aside.write_bytes(figure_bytes(figure, path.suffix[1:]))
