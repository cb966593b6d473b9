"""The plots of a result against frequency, and of its residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..instrument.constellation import Array
from ..results.findings import LeftoverCurves, Requirement
from ..results.stored import Michelson, Spectra, StoredFit
from .layout import channel_symbols
from .style import (
    BLUE,
    CHAIN_COLOURS,
    GREEN,
    ORANGE,
    PINK,
    RED,
    frequency_axis,
    house_style,
    legend_above,
    log_ticks,
    sheet,
)
from .verdict import CAUSE_WORDS, measured_spectra

#: A cause below this share of the total ASD adds nothing, and would only stretch the axis.
_LEAST_SHOWN = 0.01


def _against_requirement(
    axes: Axes, curves: Requirement | Spectra | Michelson, response: Array | float = 1.0
) -> None:
    """Finish a panel of ASDs in pm/√Hz. `response` takes one link's ASD to the channel's."""
    for values, colour, name in (
        (curves.total_requirement, ORANGE, "all readout noise"),
        (curves.ttl_requirement, PINK, "TTL alone"),
    ):
        curve = np.asarray(values) * 1e12
        words = f"limit for {name}, {curve[-1]:.2g} pm"
        axes.plot(curves.frequency, curve * response, "--", color=colour, lw=1.3, label=words)
    axes.set_yscale("log")
    log_ticks(axes.yaxis)
    frequency_axis(axes, curves.frequency)


@house_style()
def measured(result: StoredFit) -> Figure:
    """A Michelson channel before and after subtraction; in an old result, a fitted channel."""
    shown = measured_spectra(result)
    figure, (axes,) = sheet(5.2, 4.0, top=0.7)
    f = shown.frequency
    axes.plot(f, shown.before * 1e12, color=RED, lw=1, label="before subtraction")
    axes.plot(f, shown.after * 1e12, color="black", lw=1, label="after subtraction")
    if shown.model is not None:
        words = "noise model: the level to reach"
        axes.plot(f, shown.model * 1e12, color=GREEN, lw=4, alpha=0.4, zorder=1, label=words)
    _against_requirement(axes, result.michelson or result.spectra)
    axes.set_ylabel(f"measured {shown.channel}, as noise in one link [pm/√Hz]")
    legend_above(figure, 2)
    return figure


def _worst_channel(requirement: Requirement) -> tuple[str, LeftoverCurves]:
    """The Michelson channel in which most is left."""
    return max(
        (item for item in requirement.channels.items() if item[0] != "zeta"),
        key=lambda item: np.max(np.divide(item[1].q50, requirement.ttl_requirement)),
    )


@house_style()
def causes(requirement: Requirement) -> Figure:
    """Each cause of the TTL that is left, over the limit. For a fit or a track."""
    channel, curves = _worst_channel(requirement)
    figure, (axes,) = sheet(6.4, 3.8, top=0.75)
    f, parts = requirement.frequency, []
    for (cause, words), colour in zip(CAUSE_WORDS.items(), (BLUE, GREEN, ORANGE, RED), strict=True):
        if any(asd := getattr(curves, cause)):
            parts.append(np.divide(asd, requirement.ttl_requirement))
            axes.plot(
                f, np.where(parts[-1] > 0, parts[-1], np.nan), color=colour, lw=1.4, label=words
            )
    total = np.linalg.norm(np.reshape(parts, (-1, len(f))), axis=0)
    axes.plot(f, total, color="0.75", lw=4, zorder=1, label="all together")
    axes.axhline(1, color=PINK, ls="--", lw=1.3, label="limit for TTL")
    least = max(
        min(np.min(parts, initial=1), 1), _LEAST_SHOWN * min(total.max(), 1), _LEAST_SHOWN**2
    )
    axes.set(yscale="log", ylim=(least / 1.5, 1.5 * max(total.max(), 1)))
    axes.set_ylabel(f"ASD of the TTL left in {channel} / limit")
    log_ticks(axes.yaxis)
    frequency_axis(axes, f)
    legend_above(figure, 2)
    return figure


@house_style()
def leftover(result: StoredFit) -> Figure:
    """The TTL that the posterior predicts, in the Michelson channel where most is left."""
    requirement, truth = result.record.requirement, result.record.truth
    channel, c = _worst_channel(requirement)
    figure, (axes,) = sheet(5.2, 4.0, top=0.7)
    f = requirement.frequency
    before, low, middle, high, sensing = 1e12 * np.array(
        [c.unsubtracted, c.q05, c.q50, c.q95, c.sensing]
    )
    axes.plot(f, before, color=RED, lw=1, label="before subtraction")
    axes.fill_between(f, low, high, color=BLUE, alpha=0.35, lw=0)
    axes.plot(f, middle, color=BLUE, lw=1.2, label="left, with 90% band")
    if not requirement.limited_by:  # An old result has no plot of the causes.
        axes.plot(f, sensing, ":", color=GREEN, label="sensing noise alone")
    if truth:
        true = np.array(truth.leftover.channels[channel]) * 1e12
        axes.plot(f, true, "-.", color="black", lw=0.8, label="left, from the truth")
    _against_requirement(axes, requirement)
    axes.set_ylabel(f"TTL in {channel}, as noise in one link [pm/√Hz]")
    legend_above(figure, 2)
    return figure


@house_style()
def noise(result: StoredFit) -> Figure:
    """The fitted channels, with the noise that the fit found in them."""
    s, channels = result.spectra, result.record.data.channels
    figure, panels = sheet(max(3.4 * len(channels), 6.5), 4.0, len(channels), top=0.5)
    f = s.frequency
    for c, (axes, channel) in enumerate(zip(panels, channels, strict=True)):
        before, after, model = (np.sqrt(psd[:, c]) * 1e12 for psd in (s.before, s.after, s.model))
        axes.plot(f, before, color=RED, lw=1, label="before subtraction")
        axes.plot(f, after, color="black", lw=0.8, label="after subtraction")
        low, _, high = np.sqrt(s.noise_quantiles[..., c]) * 1e12
        axes.fill_between(
            f, low, high, color=BLUE, alpha=0.5, lw=1, zorder=3, label="noise posterior, 90%"
        )
        axes.plot(f, model, ":", color=GREEN, label="noise model")
        _against_requirement(axes, s, np.sqrt(s.link_response[:, c]))
        axes.set_ylabel(f"ASD of {channel_symbols([channel])} [pm/√Hz]")
    legend_above(figure, 3)
    return figure


@house_style()
def residuals(result: StoredFit) -> Figure:
    s = result.spectra
    figure, (shape, colour, time) = sheet(9.6, 2.9, 3)
    edges, total = s.histogram_edges, s.histogram.sum()
    z = (edges[1:] + edges[:-1]) / 2
    shape.stairs(s.histogram, edges, fill=True, color=BLUE, alpha=0.5, label="residual")
    expected = total * np.diff(edges) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    shape.semilogy(z, expected, color="black", lw=1, label="normal")
    shape.set(xlabel="whitened residual [σ]", ylabel="count", ylim=(0.5, 8 * expected.max()))
    log_ticks(shape.yaxis)
    shape.legend(ncols=2, loc="upper center", handlelength=1.2, columnspacing=1)
    for c, channel in enumerate(result.record.data.channels):
        ratio = s.after[:, c] / s.noise_quantiles[1, :, c]
        words = channel_symbols([channel])
        colour.plot(s.frequency, ratio, ".", color=CHAIN_COLOURS[c], ms=3, label=words)
    colour.set_ylabel("residual power / fitted noise")
    frequency_axis(colour, s.frequency)
    colour.legend(ncols=3, loc="upper right", handletextpad=0, columnspacing=0.5)
    error = s.segment_level / np.sqrt(np.maximum(s.segment_bins, 1))
    time.errorbar(s.segment_time / 3600, s.segment_level, error, fmt="o", color=BLUE, ms=3, lw=1)
    time.set(xlabel="time from the first sample [h]", ylabel="residual power / its mean")
    for axes in (colour, time):
        axes.axhline(1, color="black", lw=0.8)
    for axis in (shape.xaxis, colour.yaxis, time.xaxis, time.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    return figure
