"""The plots of calibration studies and of coefficient histories."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom

from ..instrument.constellation import DAY, Array
from ..results.calibration import Calibration
from ..results.track import FittedWindow, Track
from .plots import linear_grid
from .style import BLUE, GREEN, ORANGE, RED, house_style


@house_style()
def calibration_figure(summary: Calibration, ranks: Mapping[str, Array]) -> Figure:
    """A P–P plot, the histogram of ranks, and the errors against the bound."""
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    pp, histogram, errors = figure.subplots(1, 3)
    p, runs = np.linspace(0, 1, 101), summary.runs
    band = np.array(binom.interval(0.95, runs, p[1:-1])) / runs
    pp.fill_between(p[1:-1], *band, color="0.85", label="95% band for one coefficient")
    for (name, values), colour in zip(ranks.items(), (BLUE, ORANGE, GREEN), strict=True):
        curves = (values[..., None] <= p).mean(axis=0)
        if name == "posterior":
            pp.plot(p, curves.T, color=colour, lw=0.4, alpha=0.25)
        style = {
            "color": colour,
            "label": name.replace("_", " "),
            "zorder": 3 + (name == "posterior"),
        }
        pp.plot(p, curves.mean(axis=0), lw=1.5, **style)
        histogram.stairs(
            np.histogram(values, 20, (0, 1), density=True)[0],
            np.linspace(0, 1, 21),
            baseline=None,
            lw=1.5,
            **style,
        )
    pp.set(
        xlabel="posterior probability below the truth",
        ylabel="share of runs",
        xlim=(0, 1),
        ylim=(0, 1),
    )
    histogram.axhline(1, color="black", lw=0.8, ls="--")
    histogram.set(xlabel="rank of the truth", ylabel="density", xlim=(0, 1), ylim=(0, None))
    entries = summary.estimators
    x = np.arange(len(entries))
    for heights, shift, colour, text in (
        ([e.rms_error for e in entries.values()], -0.2, "0.3", "actual error"),
        ([e.rms_width for e in entries.values()], 0.2, "0.7", "stated width"),
    ):
        errors.bar(
            x + shift,
            np.array(heights) * 1e6,
            0.38,
            color=colour,
            label=text,
        )
    errors.axhline(summary.rms_bound * 1e6, color=RED, ls="--", label="Cramér–Rao bound")
    errors.set_xticks(x, [name.replace("_", "\n") for name in entries])
    errors.set_ylabel("RMS of 24 coefficients [µm/rad]")
    if errors.get_ylim()[1] > 30e6 * summary.rms_bound > 0:
        errors.set_yscale("log")
    handles = [*pp.get_legend_handles_labels()[0], *errors.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=4)
    return figure


@house_style()
def history_figure(summary: Track) -> Figure:
    """Each linear coefficient in the middle of each window, with its 90% band."""
    figure, grid = linear_grid(
        "time from the first sample [days]", "linear coupling [µm/rad]", width=12
    )
    windows = summary.windows
    origin = windows[0].start
    days = np.array([(window.start + window.stop) / 2 - origin for window in windows]) / DAY
    mean, low, high = 1e6 * np.stack(
        [
            [w.middle.mean, w.middle.q05, w.middle.q95]
            if isinstance(w, FittedWindow)
            else np.full((3, 24), np.nan)
            for w in windows
        ],
        axis=1,
    )
    for k, axes in enumerate(grid):
        axes.fill_between(
            days, low[:, k], high[:, k], color=BLUE, alpha=0.3, lw=0, label="90% band"
        )
        axes.plot(days, mean[:, k], ".-", color=BLUE, lw=0.6, ms=2, label="posterior mean")
    handles = grid[0].get_legend_handles_labels()[0]
    for jump in summary.jumps:
        axes = grid[summary.names.index(jump.coefficient)]
        handles[2:] = [
            axes.axvline((np.mean(jump.between) - origin) / DAY, color=RED, lw=1, label="jump")
        ]
    figure.legend(handles=handles, loc="upper center", ncols=3, borderaxespad=0)
    return figure
