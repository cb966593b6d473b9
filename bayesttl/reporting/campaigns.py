"""The plot of a calibration study."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom

from ..instrument.constellation import Array
from ..results.calibration import Calibration
from .style import BLUE, GREEN, ORANGE, RED, house_style

#: Errors above this many times the bound would hide the others on a linear axis.
_LINEAR_RANGE = 30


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
    if errors.get_ylim()[1] > _LINEAR_RANGE * 1e6 * summary.rms_bound > 0:
        errors.set_yscale("log")
    handles = [*pp.get_legend_handles_labels()[0], *errors.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper center", ncols=4)
    return figure
