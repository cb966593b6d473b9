"""Finding short transients, in the whitened residual and in the angles.

An excess that lasts is no glitch: it is a manoeuvre, a signal or a change of the noise level.
One in the angles may be true motion, which `bursts` decides.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from .segments import Frame, ramp

#: In standard deviations: what starts a search, and down to where a transient is followed. Gaussian
#: noise passes the first once in decades. The angles are tried in more ways, so theirs is higher.
_RESIDUAL_THRESHOLD, _ANGLE_THRESHOLD, _FLANK = 6.5, 8.0, 4.5
#: In seconds: the longest glitch, and the longest pause inside one excess.
LONGEST, _PAUSE = 150.0, 100.0
#: In seconds: a cut reaches this far beyond the flanks of a glitch.
_PAD = 10.0
#: Quartiles are taken from about so many samples, which gives a spread to 4%.
_QUARTILE_SAMPLES = 1000
#: The distance between the quartiles of a Gaussian, in standard deviations.
_QUARTILES_APART = 1.349
#: The spread is measured where the segment's window is above this.
FULL_WINDOW = 0.9
#: The shares of the band over which it fades in and out, so that a transient rings only briefly.
_FADE_IN, _FADE_OUT = 0.03, 0.2
#: The angles are averaged over these numbers of periods of the band's top, which suit bursts from a
#: sample to a minute. A segment must hold so many averages for their spread to be known.
_TIME_SCALES, _LEAST_AVERAGES = (0.3, 1.2, 4.8), 50
#: Of a witness that copies an angle, this share is left, or its rounding error would be searched.
_LEFT_OF_A_COPY = 1e-6


@dataclass(frozen=True)
class Glitch:
    """Rows `start:stop` to leave out, the row of the peak, and its height in σ."""

    start: int
    stop: int
    peak: int
    significance: float
    seen_in: str


def overlap(a: Glitch, b: Glitch) -> bool:
    return a.start < b.stop and b.start < a.stop


def as_series(bins: Array, frame: Frame) -> Array:
    """From the bins of the band, (rows, bin), to series at the frame's positions."""
    position = (np.arange(bins.shape[-1]) + 0.5) / bins.shape[-1]
    spectrum = np.zeros((len(bins), len(frame.f)), dtype=complex)
    spectrum[:, frame.band] = bins * ramp(position / _FADE_IN) * ramp((1 - position) / _FADE_OUT)
    return fft.irfft(spectrum, frame.decimated)


def _glitch(first_row: int, bounds: tuple[float, ...], height: float, where: str) -> Glitch:
    start, stop, peak = (first_row + round(bound) for bound in bounds)
    return Glitch(start, stop, peak, height, where)


def _standardised(series: Array, quiet: Array | slice = slice(None)) -> Array:
    """|x − median| over a robust standard deviation, along the last axis."""
    sample = series[..., quiet]
    sample = sample[..., :: max(sample.shape[-1] // _QUARTILE_SAMPLES, 1)]
    ordered, count = np.sort(sample, axis=-1), sample.shape[-1]
    low, centre, high = (ordered[..., [count * k // 4]] for k in (1, 2, 3))
    spread = (high - low) / _QUARTILES_APART
    return np.abs(series - centre) / np.where(spread > 0, spread, np.inf)


def _extent(above: Array, peak: int, pause: float) -> tuple[int, int]:
    rows = np.flatnonzero(above)
    run = next(
        r for r in np.split(rows, np.flatnonzero(np.diff(rows) > pause) + 1) if r[-1] >= peak
    )
    return int(run[0]), int(run[-1]) + 1


def _transients(
    z: Array, dt: float, threshold: float, rings: bool
) -> list[tuple[int, int, int, float]]:
    """Short excesses of z as (start, stop, peak, height), loudest first.

    Filters make a loud glitch ring. If z `rings`, a glitch is measured at a quarter of its height,
    and hides what could be its echoes; true ones among those are found once it has been cut.
    """
    z, found = z.copy(), []
    while (height := float(z[peak := int(np.argmax(z))])) > threshold:
        start, stop = _extent(z > max(_FLANK, height / 4 * rings), peak, _PAUSE / dt)
        if (stop - start) * dt <= LONGEST:
            found.append((start, stop, peak, height))
        else:
            start, stop = _extent(z > _FLANK, peak, _PAUSE / dt)
        z[start:stop] = 0
        if rings:
            z[z * np.abs(np.arange(len(z)) - peak) * dt < height * _PAUSE] = 0
    return found


def in_residual(
    whitened: Array, frame: Frame, first_row: int, tdi_span: float, holes: Array | bool
) -> list[Glitch]:
    """Glitches in a whitened residual, (channels, bins). TDI spreads one over `tdi_span` s."""
    quiet = (frame.window > FULL_WINDOW) & np.logical_not(holes)
    z = _standardised(as_series(whitened, frame), quiet).max(axis=0)
    rows, dt = frame.positions[1], frame.layout.dt
    glitches = []
    for start, stop, peak, height in _transients(z, rows * dt, _RESIDUAL_THRESHOLD, rings=True):
        pad = (stop - start) * rows + (_PAD + tdi_span) / dt
        bounds = (start * rows - pad, stop * rows + pad, peak * rows)
        glitches.append(_glitch(first_row, bounds, height, "residual"))
    return glitches


def in_angles(directions: Array, dt: float, highest: float, first_row: int) -> list[list[Glitch]]:
    """Each spacecraft's bursts, in the (spacecraft, 4, n) eigen-directions of its angles."""
    size = directions.shape[-1]
    running = np.cumsum(directions - directions.mean(axis=-1, keepdims=True), axis=-1)
    z = np.zeros((3, size))
    for width in {max(round(periods / highest / dt), 1) for periods in _TIME_SCALES}:
        if _LEAST_AVERAGES * width < size:
            steps = running[..., 2 * width :] - 2 * running[..., width:-width]
            steps += running[..., : -2 * width]
            np.maximum(z[:, width:-width], _standardised(steps).max(axis=1), out=z[:, width:-width])
    bursts: list[list[Glitch]] = [[] for _ in z]
    for spacecraft, series in enumerate(z):
        for start, stop, peak, height in _transients(series, dt, _ANGLE_THRESHOLD, rings=False):
            # What touches an end may go on beyond it; the next segment sees it whole.
            if min(start, size - stop) * dt > _PAUSE:
                bounds = (start - _PAD / dt, stop + _PAD / dt, peak)
                where = f"angles of spacecraft {spacecraft + 1}"
                bursts[spacecraft].append(_glitch(first_row, bounds, height, where))
    return bursts


def in_witnesses(signals: Array, dt: float, highest: float, first_row: int) -> list[Glitch]:
    """Bursts in the witnesses that the angles do not share. `signals` is (spacecraft, signal, n).

    A fault of a witness drags its coupling to zero, and so leaves no residual by which to find it.
    """
    own = []
    for steps in np.diff(signals, prepend=signals[..., :1]):
        angles, witnesses = steps[:N_ANGLES], steps[N_ANGLES:]
        shared = np.linalg.lstsq(angles.T, witnesses.T)[0].T @ angles
        own.append(np.cumsum(witnesses - (1 - _LEFT_OF_A_COPY) * shared, axis=-1))
    return [
        replace(burst, seen_in=f"witnesses of spacecraft {spacecraft + 1}")
        for spacecraft, bursts in enumerate(in_angles(np.array(own), dt, highest, first_row))
        for burst in bursts
    ]


def distinct(glitches: list[Glitch]) -> list[Glitch]:
    """One glitch for each set that overlaps, named by the angles if they show it."""
    out: list[Glitch] = []
    for glitch in sorted(glitches, key=lambda g: g.start):
        if out and glitch.start <= out[-1].stop:
            last = out.pop()
            lead = max(last, glitch, key=lambda g: (g.seen_in != "residual", g.significance))
            stop = max(last.stop, glitch.stop)
            glitch = Glitch(last.start, stop, lead.peak, lead.significance, lead.seen_in)
        out.append(glitch)
    return out
