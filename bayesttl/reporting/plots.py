"""The plots of one result, corner plots aside."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..instrument.coefficients import BY_NAME, KINDS, NAMES, kind_of, linearisation
from ..instrument.constellation import DAY, MOSAS, Array
from ..results.findings import Requirement
from ..results.stored import Spectra, StoredFit
from .corners import sampled
from .style import (
    BLUE,
    CHAIN_COLOURS,
    CHANNEL_SYMBOLS,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    house_style,
    label,
    symbol,
)


@house_style()
def coefficients(result: StoredFit) -> Figure:
    """Intervals about the posterior mean, since they are far narrower than the values differ."""
    kinds = [kind for kind in KINDS if any(BY_NAME[name].kind == kind for name in result.names)]
    figure = Figure(figsize=(9, height := 0.4 + 2.1 * len(kinds)))
    figure.subplots_adjust(0.11, 0.6 / height, 0.99, 1 - 0.4 / height, hspace=0.42)
    entries, truth = result.record.coefficients, result.record.truth
    for axes, kind in zip(figure.subplots(len(kinds), squeeze=False)[:, 0], kinds, strict=True):
        names = [name for name in result.names if BY_NAME[name].kind == kind]
        x, scale = np.arange(len(names)), KINDS[kind].display_scale
        mean = np.array([entries[name].mean for name in names])
        shown = [entries[name] for name in names]
        values = np.array([(e.q05, e.q16, e.q84, e.q95, e.least_squares) for e in shown])
        q05, q16, q84, q95, least_squares = (values.T - mean) * scale
        axes.vlines(x, q16, q84, color=BLUE, lw=5, label="68%")
        axes.vlines(x, q05, q95, color=BLUE, lw=1.2, label="90%")
        axes.plot(x + 0.25, least_squares, "x", color=GREY, ms=4, label="least squares")
        if truth:
            true = np.array([truth.values[name] for name in names])
            axes.plot(x, (true - mean) * scale, "o", color=RED, mec="white", ms=5.5, label="truth")
        widths = (q95 - q05)[q95 > q05]
        if len(widths) and widths.max() > 30 * widths.min():
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(widths.min())))
        axes.axhline(0, color="0.85", lw=0.8, zorder=0)
        axes.set_xticks(x, [symbol(name) for name in names], rotation=90)
        axes.set_ylabel(f"value − mean\n[{KINDS[kind].display_unit}]")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="upper center", ncols=4)
    return figure


@house_style()
def correlation(result: StoredFit) -> Figure:
    names = sampled(result, result.names) or list(result.names[:1])
    samples = result.samples[:, [result.names.index(name) for name in names]]
    with np.errstate(invalid="ignore", divide="ignore"):
        matrix = np.atleast_2d(np.corrcoef(samples.T))
    figure = Figure(figsize=(8.4, 7.4), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r", interpolation="nearest")
    groups = [symbol(name).replace(BY_NAME[name].mosa, "ij") for name in names]
    starts = np.array([k for k, group in enumerate(groups) if k == 0 or group != groups[k - 1]])
    middles = (starts + np.append(starts[1:], len(names)) - 1) / 2
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(middles, [groups[k] for k in starts])
        axis.set_ticks(starts[1:] - 0.5, minor=True)
    axes.tick_params(length=0)
    axes.grid(which="minor", color="0.7", lw=0.4)
    axes.set_xlabel(f"within each block, ij = {', '.join(MOSAS)}")
    figure.colorbar(image, shrink=0.6, label="posterior correlation")
    return figure


def linear_grid(xlabel: str, ylabel: str, width: float = 10) -> tuple[Figure, Any]:
    """One panel for each linear coefficient: MOSAs down, and the four kinds across."""
    figure = Figure(figsize=(width, 8.5))
    grid = figure.subplots(6, 4, sharex=True).T.ravel()
    figure.subplots_adjust(0.085, 0.065, 0.99, 0.94, wspace=0.36, hspace=0.42)
    for axes, name in zip(grid, NAMES, strict=False):
        axes.set_title(symbol(name), fontsize=9, pad=3)
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    figure.supxlabel(xlabel, fontsize=10)
    figure.supylabel(ylabel, fontsize=10, x=0.005)
    return figure, grid


@house_style()
def history(result: StoredFit) -> Figure:
    figure, grid = linear_grid("time from the first sample [h]", "linear coupling [µm/rad]")
    hours = np.linspace(0, result.record.data.duration, 25) / 3600
    matrices = np.array([linearisation(hour * 3600 / DAY) for hour in hours]) * 1e6
    values = matrices[..., : len(result.names)] @ result.samples[::4].T
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], axis=-1)
    truth = result.record.truth
    for k, axes in enumerate(grid):
        axes.fill_between(
            hours, low[:, k], high[:, k], color=BLUE, alpha=0.3, lw=0, label="90% band"
        )
        axes.plot(hours, middle[:, k], color=BLUE, lw=1, label="median")
        if truth:
            true = matrices[:, k] @ [truth.values[name] for name in NAMES]
            axes.plot(hours, true, "--", color=RED, lw=1, label="truth")
    figure.legend(
        *grid[0].get_legend_handles_labels(), loc="upper center", ncols=3, borderaxespad=0
    )
    return figure


def _requirement_curves(
    axes: Any, f: Array, curves: Requirement | Spectra, response: Array | float = 1.0
) -> None:
    for values, colour in ((curves.total_requirement, ORANGE), (curves.ttl_requirement, PINK)):
        curve = np.asarray(values) * 1e12
        axes.loglog(
            f, curve * response, "--", color=colour, lw=1.2, label=f"{curve[-1]:.2g} pm curve"
        )
    axes.set_xlabel("frequency [Hz]")
    axes.set_xlim(f[0], f[-1])


def _panels(count: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(3.3 * count, 6.5), 4), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


@house_style()
def spectra(result: StoredFit) -> Figure:
    s, channels = result.spectra, result.record.data.channels
    figure, panels = _panels(len(channels))
    f = s.frequency
    for c, (axes, channel) in enumerate(zip(panels, channels, strict=True)):
        axes.loglog(f, np.sqrt(s.before[:, c]) * 1e12, color=RED, lw=1, label="before subtraction")
        axes.loglog(
            f, np.sqrt(s.after[:, c]) * 1e12, color="black", lw=0.8, label="after subtraction"
        )
        low, _, high = np.sqrt(s.noise_quantiles[..., c]) * 1e12
        axes.fill_between(
            f, low, high, color=BLUE, alpha=0.5, lw=1, zorder=3, label="noise posterior, 90%"
        )
        axes.loglog(f, np.sqrt(s.model[:, c]) * 1e12, ":", color=GREEN, label="noise model")
        _requirement_curves(axes, f, s, np.sqrt(s.link_response[:, c]))
        axes.set_ylabel(f"ASD of {CHANNEL_SYMBOLS[channel]} [pm/√Hz]")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


@house_style()
def leftover(result: StoredFit) -> Figure:
    requirement, truth = result.record.requirement, result.record.truth
    channels = [channel for channel in requirement.channels if channel != "zeta"]
    figure, panels = _panels(len(channels))
    f = np.array(requirement.frequency)
    for axes, channel in zip(panels, channels, strict=True):
        c = requirement.channels[channel]
        before, low, middle, high, sensing = 1e12 * np.array(
            [c.unsubtracted, c.q05, c.q50, c.q95, c.sensing]
        )
        axes.loglog(f, before, color=RED, lw=1, label="before subtraction")
        axes.fill_between(f, low, high, color=BLUE, alpha=0.35, lw=0, label="left, 90% band")
        axes.loglog(f, middle, color=BLUE, lw=1, label="left, median")
        axes.loglog(f, sensing, ":", color=GREEN, label="sensing noise alone")
        if truth:
            true = np.array(truth.leftover.channels[channel]) * 1e12
            axes.loglog(f, true, "-.", color="black", lw=0.8, label="left, from the truth")
        _requirement_curves(axes, f, requirement)
        axes.set_title(CHANNEL_SYMBOLS[channel])
    panels[0].set_ylabel("TTL, as noise in one link [pm/√Hz]")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


@house_style()
def residuals(result: StoredFit) -> Figure:
    s = result.spectra
    figure, (shape, colour, time) = _panels(3)
    figure.set_figheight(3.2)
    edges, total = s.histogram_edges, s.histogram.sum()
    z = (edges[1:] + edges[:-1]) / 2
    shape.stairs(s.histogram, edges, fill=True, color=BLUE, alpha=0.5, label="residual")
    expected = total * np.diff(edges) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    shape.semilogy(z, expected, color="black", lw=1, label="normal")
    shape.set(xlabel="whitened residual [σ]", ylabel="count", ylim=(0.5, 8 * expected.max()))
    shape.legend(ncols=2, loc="upper center")
    for c, channel in enumerate(result.record.data.channels):
        ratio = s.after[:, c] / s.noise_quantiles[1, :, c]
        colour.semilogx(
            s.frequency, ratio, ".", color=CHAIN_COLOURS[c], ms=3, label=CHANNEL_SYMBOLS[channel]
        )
    colour.set(xlabel="frequency [Hz]", ylabel="residual power / fitted noise")
    colour.legend(ncols=3)
    error = s.segment_level / np.sqrt(np.maximum(s.segment_bins, 1))
    time.errorbar(s.segment_time / 3600, s.segment_level, error, fmt="o", color=BLUE, ms=3, lw=1)
    time.set(xlabel="time from the first sample [h]", ylabel="residual power / its mean")
    for axes in (colour, time):
        axes.axhline(1, color="black", lw=0.8)
    return figure


def slowest(result: StoredFit, count: int = 6) -> Sequence[str]:
    """The sampled coefficients with the fewest effective draws."""
    entries = result.record.coefficients
    names = sampled(result, result.names) or list(result.names[:1])
    return sorted(names, key=lambda name: entries[name].ess_bulk or 0)[:count]


def _chain_panels(result: StoredFit) -> tuple[Figure, list[tuple[Any, str, Array]]]:
    names = slowest(result)
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    panels = [figure.add_subplot(2, 3, k + 1) for k in range(len(names))]
    chains = [result.chains(name) * kind_of(name).display_scale for name in names]
    return figure, list(zip(panels, names, chains, strict=True))


@house_style()
def trace(result: StoredFit) -> Figure:
    figure, panels = _chain_panels(result)
    for axes, name, chains in panels:
        for chain, colour in zip(chains, CHAIN_COLOURS, strict=False):
            axes.plot(chain, color=colour, lw=0.3, alpha=0.6, rasterized=True)
        axes.set(xlabel="draw", ylabel=label(name))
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
        axes.set(xlabel=f"rank of {symbol(name)}", ylabel="chain", xlim=(0, 1))
    return figure
