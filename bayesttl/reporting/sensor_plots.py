"""The plots of what a fit learnt about the angle sensor."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from ..results.sensor import Sensor
from .style import (
    BLUE,
    CHAIN_COLOURS,
    GREY,
    ORANGE,
    RED,
    frequency_axis,
    house_style,
    legend_above,
    log_ticks,
    row_labels,
    sheet,
)

#: Half the width of a normal 90% interval, in σ.
_HALF_90 = float(ndtri(0.95))
_COLOURS = (*CHAIN_COLOURS, RED, GREY)


@house_style()
def noise_and_loop(sensor: Sensor) -> Figure:
    """The complex factor κ(f), as magnitude and phase. It is 1 for a sensor that is as stated.

    Behind a loop its real part can be negative, which would read as a negative power. Where the
    90% interval includes zero, the magnitude is only an upper limit and the phase is unknown.
    """
    rows = -(-(len(sensor.responses) + 1) // 3)
    figure, (size, angle) = sheet(9.6, 2.9 + 0.2 * rows, 2, top=0.15 + 0.2 * rows)
    f, highest = sensor.frequency, 1.5
    size.axhline(1, color="black", ls="--", lw=1, label="as stated, with no loop")
    angle.axhline(0, color="black", ls="--", lw=1)
    for k, response in enumerate(sensor.responses):
        colour = _COLOURS[k % len(_COLOURS)]
        kappa = np.array(response.real) + 1j * np.array(response.imag)
        magnitude, phase = np.abs(kappa), np.angle(kappa)
        cos, sin = np.cos(phase), np.sin(phase)
        along = _HALF_90 * np.hypot(cos * response.real_sd, sin * response.imag_sd)
        across = _HALF_90 * np.hypot(sin * response.real_sd, cos * response.imag_sd)
        seen = magnitude > np.maximum(along, across)
        low, high = np.where(seen, magnitude - along, 0), magnitude + along
        size.fill_between(
            f, low, high, color=colour, alpha=0.22, lw=0, label=f"{response.name}, 90%"
        )
        size.plot(f, np.where(seen, magnitude, np.nan), color=colour, lw=1.3)
        degrees = np.full(len(f), np.nan)
        degrees[seen] = np.degrees(np.unwrap(phase[seen][::-1])[::-1])  # 0 above the loop.
        spread = np.degrees(np.arcsin(across / np.where(seen, magnitude, np.nan)))
        angle.fill_between(f, degrees - spread, degrees + spread, color=colour, alpha=0.22, lw=0)
        angle.plot(f, degrees, color=colour, lw=1.3)
        # The band flares where the data say little; that must not set the scale.
        highest = max(highest, high[along <= 2 * np.median(along)].max())
    if not any(np.isfinite(line.get_ydata()).any() for line in angle.lines[1:]):
        angle.text(0.5, 0.7, "the data do not tell it", ha="center", transform=angle.transAxes)
        angle.set_ylim(-180, 180)
    size.set(ylim=(0, 1.1 * highest), ylabel="magnitude of κ")
    angle.set_ylabel("phase of κ [degrees]")
    for axes in (size, angle):
        axes.yaxis.set_major_locator(MaxNLocator(4))
        frequency_axis(axes, f)
    legend_above(figure, 3)
    return figure


@house_style()
def readouts(sensor: Sensor) -> Figure:
    """One row for each readout and one panel for each property, with 90% intervals."""
    found, y = sensor.readouts, np.arange(len(sensor.readouts))

    def normal(pairs: list[tuple[float, float]], scale: float = 1.0) -> np.ndarray:
        mean, sd = np.transpose(pairs) * scale
        return mean + np.outer((-_HALF_90, 0, _HALF_90), sd)

    # By label: the interval and its middle, and the value of a sensor that is as stated.
    properties = {
        "noise\n[nrad/√Hz]": (
            np.transpose([(r.asd.q05, r.asd.q50, r.asd.q95) for r in found]) * 1e9,
            sensor.stated_asd * 1e9,
        ),
        "lag\n[ms]": (normal([(r.lag.mean, r.lag.sd) for r in found], 1e3), 0),
        f"gain at {sensor.frequency[-1]:.2g} Hz": (
            normal([(r.gain[-1], r.gain_sd[-1]) for r in found]),
            1,
        ),
        "correlation with\nthe length's noise": (
            normal([(r.diode_correlation.mean, r.diode_correlation.sd) for r in found]),
            0,
        ),
        "stiffness at 5 mHz\n[µm/rad]": (
            normal([(r.stiffness.mean, r.stiffness.sd) for r in found], 1e6),
            0,
        ),
    }
    figure = Figure(figsize=(9.6, 3.3))
    panels = figure.subplots(1, len(properties))
    figure.subplots_adjust(0.075, 0.21, 0.985, 0.97, wspace=0.16)
    for axes, (words, ((low, middle, high), stated)) in zip(
        panels, properties.items(), strict=True
    ):
        axes.hlines(y, low, high, color=BLUE, lw=1.5)
        axes.plot(middle, y, "o", color=BLUE, ms=3.5)
        axes.axvline(stated, color=ORANGE, ls="--", lw=1)
        axes.set(xlabel=words, ylim=(len(y) - 0.4, -0.6))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_visible(False)
    if min(readout.asd.q05 for readout in found) > 0:
        panels[0].set_xscale("log")
        log_ticks(panels[0].xaxis)
    else:
        panels[0].set_xlim(left=0)
    row_labels(panels[0], [readout.name for readout in found])
    return figure
