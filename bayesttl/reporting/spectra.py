"""The plots of a result against frequency, and of its residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..instrument.constellation import Array
from ..results.findings import Requirement
from ..results.sensor import Sensor
from ..results.stored import Michelson, Spectra, StoredFit
from .layout import channel_symbols
from .style import (
    BLUE,
    CHAIN_COLOURS,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    house_style,
    legend_above,
    log_ticks,
    sheet,
)
from .text import measured_channel


def _frequency_axis(axes: Axes, f: Any) -> None:
    axes.set(xscale="log", xlim=(f[0], f[-1]), xlabel="frequency [Hz]")
    log_ticks(axes.xaxis)


def _against_requirement(
    axes: Axes, curves: Requirement | Spectra | Michelson, response: Array | float = 1.0
) -> None:
    """Finish a panel of ASDs in pm/√Hz. `response` takes one link's ASD to the channel's."""
    for values, colour, name in (
        (curves.total_requirement, ORANGE, "total"),
        (curves.ttl_requirement, PINK, "TTL"),
    ):
        curve = np.asarray(values) * 1e12
        words = f"{name} requirement, {curve[-1]:.2g} pm"
        axes.plot(curves.frequency, curve * response, "--", color=colour, lw=1.3, label=words)
    axes.set_yscale("log")
    log_ticks(axes.yaxis)
    _frequency_axis(axes, curves.frequency)


@house_style()
def measured(result: StoredFit) -> Figure:
    """A Michelson channel before and after subtraction; in an old result, a fitted channel."""
    s = result.michelson or result.spectra
    before, after, response = (
        values.reshape(len(values), -1)[:, 0] for values in (s.before, s.after, s.link_response)
    )
    figure, (axes,) = sheet(5.2, 4.0, top=0.7)
    # As the noise in one link, so that it shares its scale with the requirement and `leftover`.
    for psd, colour, words in ((before, RED, "before"), (after, "black", "after")):
        asd = np.sqrt(psd / response) * 1e12
        axes.plot(s.frequency, asd, color=colour, lw=1, label=f"{words} subtraction")
    _against_requirement(axes, s)
    axes.set_ylabel(f"measured {measured_channel(result)}, as noise in one link [pm/√Hz]")
    legend_above(figure, 2)
    return figure


@house_style()
def leftover(result: StoredFit) -> Figure:
    """The TTL that the posterior predicts, in the Michelson channel where most is left."""
    requirement, truth = result.record.requirement, result.record.truth
    channel, c = max(
        (item for item in requirement.channels.items() if item[0] != "zeta"),
        key=lambda item: np.max(np.divide(item[1].q50, requirement.ttl_requirement)),
    )
    figure, (axes,) = sheet(5.2, 4.0, top=0.7)
    f = requirement.frequency
    before, low, middle, high, sensing = 1e12 * np.array(
        [c.unsubtracted, c.q05, c.q50, c.q95, c.sensing]
    )
    axes.plot(f, before, color=RED, lw=1, label="before subtraction")
    axes.fill_between(f, low, high, color=BLUE, alpha=0.35, lw=0)
    axes.plot(f, middle, color=BLUE, lw=1.2, label="left, with 90% band")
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
def sensor(found: Sensor) -> Figure:
    """κ(f) over the stated noise power, which is 1 + 0i for a sensor that is as stated."""
    rows = -(-(len(found.responses) + 1) // 3)
    figure, panels = sheet(6.5, 4.0 + 0.2 * rows, rows=2, top=0.15 + 0.2 * rows)
    f = found.frequency
    for axes, part, stated in zip(panels, ("real", "imag"), (1, 0), strict=True):
        axes.axhline(stated, color="black", ls="--", lw=1, label="stated")
        ends = [stated - 0.25, stated + 0.25]
        for k, response in enumerate(found.responses):
            colour = (*CHAIN_COLOURS, RED, GREY)[k % 6]
            mean = np.array(getattr(response, part))
            reach = 1.645 * np.array(getattr(response, f"{part}_sd"))
            axes.fill_between(f, mean - reach, mean + reach, color=colour, alpha=0.22, lw=0)
            axes.plot(f, mean, color=colour, lw=1.3, label=f"{response.name}, 90%")
            # The band flares where the data say little; that must not set the scale.
            known = reach <= max(2 * np.median(reach), 1)
            ends += [(mean - reach)[known].min(), (mean + reach)[known].max()]
        margin = (max(ends) - min(ends)) / 10
        axes.set_ylim(min(ends) - margin, max(ends) + margin)
        axes.set_ylabel(f"{'Re' if part == 'real' else 'Im'} κ / stated power")
        axes.yaxis.set_major_locator(MaxNLocator(4))
        _frequency_axis(axes, f)
    panels[0].xaxis.set_visible(False)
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
    _frequency_axis(colour, s.frequency)
    colour.legend(ncols=3, loc="upper right", handletextpad=0, columnspacing=0.5)
    error = s.segment_level / np.sqrt(np.maximum(s.segment_bins, 1))
    time.errorbar(s.segment_time / 3600, s.segment_level, error, fmt="o", color=BLUE, ms=3, lw=1)
    time.set(xlabel="time from the first sample [h]", ylabel="residual power / its mean")
    for axes in (colour, time):
        axes.axhline(1, color="black", lw=0.8)
    for axis in (shape.xaxis, colour.yaxis, time.xaxis, time.yaxis):
        axis.set_major_locator(MaxNLocator(4))
    return figure
