"""Series with times of their own, read at the times of the lengths.

A fast series x, such as an angle, is taken as band-limited:

    y(t) = Σₙ x(tₙ) · k((t − tₙ) / T),

where T is the longer of the two steps, and k is a sinc under a Kaiser window. Up to 0.4/T it
passes unchanged, and all that would alias into that band is removed, both to 10⁻⁶. y is NaN
wherever k reaches a gap.

A slow series, such as a delay or a temperature, is averaged in bins of time and interpolated
between the bins' means, its *knots*. Nothing is kept between reads, so memory does not grow.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev

from ..instrument.constellation import Array
from .recording import BLOCK, Series, TimeAxis, TimedSeries

#: In units of 1/T: the highest frequency that is passed unchanged.
PASS_BAND = 0.4
#: The kernel's half width in T, and its window's shape: 120 dB from 0.4/T to 0.6/T.
_REACH, _KAISER_BETA = 20, 12.3
#: Each tap is a polynomial of this degree in the fraction of a sample, which is right to 10⁻⁸.
_DEGREE = 9
#: In steps. Times closer than this are the same: it is far below any sensor's unknown lag.
_SAME_TIME = 1e-4
#: The most numbers in the windows of one batch, so that they stay in the processor's cache.
_BATCH = 2**16
#: A cubic needs two knots on each side, and the slopes at those need one more.
_SIDE_KNOTS = 3


def on_same_grid(time: TimeAxis, other: TimeAxis) -> bool:
    """Whether each sample of `time` falls on the grid of `other`, at the same rate."""
    ends = np.append(time.rows[1:], time.size) - 1
    times = time.start - other.start + time.elapsed(np.concatenate([time.rows, ends]))
    starts = other.times - other.start
    run = np.maximum(np.searchsorted(starts, times + other.dt / 2, side="right") - 1, 0)
    steps = (times - starts[run]) / other.dt
    slack = _SAME_TIME + 2 * np.spacing(abs(time.start)) / other.dt
    same_rate = abs(time.dt / other.dt - 1) * time.size < 0.5
    return bool(same_rate and np.abs(steps - np.round(steps)).max() < slack)


def band_limited(series: TimedSeries, time: TimeAxis) -> Series:
    """A fast series at these times: decimated, interpolated, or as it is if the grids agree."""
    own = series.time
    sizes, starts = np.diff(own.rows, append=own.size), own.times - time.start
    same = on_same_grid(time, own)
    taps = np.ones((1, 1)) if same else _taps(round(max(time.dt / own.dt, 1.0), 6))
    before = (len(taps) - 1) // 2  # The taps that come before the last sample at or before t.
    batch = max(_BATCH // len(taps), 1)

    def resampled(start: int, stop: int) -> Array:
        t = time.elapsed(np.arange(start, stop))
        run = np.maximum(np.searchsorted(starts, t + own.dt / 2, side="right") - 1, 0)
        position = (t - starts[run]) / own.dt
        whole = (np.round(position) if same else np.floor(position + _SAME_TIME**2)).astype(int)
        inside = np.flatnonzero((whole >= before) & (whole - before + len(taps) <= sizes[run]))
        first, out = own.rows[run] + whole - before, np.full(stop - start, np.nan)
        for rows in np.split(inside, np.flatnonzero(np.diff(first[inside] // BLOCK)) + 1):
            if not len(rows):
                continue
            x = series.read(int(first[rows[0]]), int(first[rows[-1]]) + len(taps))
            if same:
                out[rows] = x[first[rows] - first[rows[0]]]
                continue
            windows = sliding_window_view(x, len(taps))
            for some in np.split(rows, range(batch, len(rows), batch)):
                terms = windows[first[some] - first[rows[0]]] @ taps
                fraction = position[some] - whole[some]
                out[some] = np.einsum("nk,nk->n", terms, _polynomials(fraction))
        return out

    return resampled


def _polynomials(fraction: Array) -> Array:
    return chebyshev.chebvander(2 * fraction - 1, _DEGREE)


@lru_cache(maxsize=4)
def _taps(ratio: float) -> Array:
    """The kernel for T = `ratio` input steps, as (tap, polynomial in the fraction of a step)."""
    half = math.ceil(_REACH * ratio)
    fraction = (chebyshev.chebpts1(_DEGREE + 1) + 1) / 2
    lags = np.arange(1 - half, half + 1) - fraction[:, None]
    kernel = np.sinc(lags / ratio) * np.i0(_KAISER_BETA * np.sqrt(1 - (lags / half) ** 2))
    kernel /= kernel.sum(axis=1, keepdims=True)  # A constant pointing must pass exactly.
    return np.ascontiguousarray(np.linalg.solve(_polynomials(fraction), kernel).T)


def knots(pieces: Sequence[TimedSeries], start: float, stop: float, width: float) -> Array:
    """The mean time and value, (2, knot), in each bin of `width` s from `start` to `stop`.

    The bins are fixed in time, and a few knots beyond each end are added, however far they lie.
    """
    earliest = min(piece.time.start for piece in pieces)
    latest = max(piece.time.at(piece.time.size - 1) for piece in pieces)
    margins = np.full(2, (_SIDE_KNOTS + 1) * max(width, *(piece.time.dt for piece in pieces)))
    while True:
        low, high = width * np.floor(np.array([start - margins[0], stop + margins[1]]) / width)
        found = _bin_means(pieces, low - width / 2, high + width / 2, width)
        short = [
            np.count_nonzero(found[0] < start) < _SIDE_KNOTS and low > earliest,
            np.count_nonzero(found[0] > stop) < _SIDE_KNOTS and high < latest,
        ]
        if not any(short):
            return found
        margins[short] *= 4


def _bin_means(pieces: Sequence[TimedSeries], start: float, stop: float, width: float) -> Array:
    def summed(bins: Array, values: Array) -> Array:
        firsts = np.flatnonzero(np.diff(bins, prepend=np.nan))
        return np.vstack([bins[firsts], np.add.reduceat(values, firsts, axis=1)])

    parts = []
    for piece in pieces:
        time = piece.time
        if time.start >= stop or time.start + time.duration < start:
            continue
        last = time.row_at(stop)
        for first in range(time.row_at(start), last, BLOCK):
            x = piece.read(first, min(first + BLOCK, last))
            if len(rows := np.flatnonzero(np.isfinite(x))):
                t = time.start + time.elapsed(first + rows)
                bins = np.floor(t / width + 0.5)
                parts.append(summed(bins, np.array([np.ones(len(t)), t - bins * width, x[rows]])))
    if not parts:
        return np.zeros((2, 0))
    every = np.concatenate(parts, axis=1)
    every = every[:, np.argsort(every[0], kind="stable")]
    bins, count, offsets, values = summed(every[0], every[1:])
    return np.array([bins * width + offsets / count, values / count])


def interpolated(
    pieces: Sequence[TimedSeries],
    time: TimeAxis,
    width: float,
    through: Callable[[Array, Array, Array], Array],
) -> Series:
    """A slow series at these times. `through` maps the knots' times and values, and t, to x(t)."""

    def read(start: int, stop: int) -> Array:
        t = time.elapsed(np.arange(start, stop))
        if not len(t):
            return t
        times, values = knots(pieces, time.start + t[0], time.start + t[-1], width)
        if len(times) < 2:
            return np.full(len(t), values[0] if len(times) else np.nan)
        return through(times - time.start, values, t)

    return read


def cubic(times: Array, values: Array, t: Array) -> Array:
    """The polynomial through the four nearest knots: for a series that is smooth and precise."""
    count = min(len(times), 4)
    first = np.clip(np.searchsorted(times, t) - 2, 0, len(times) - count)
    differences = [values]  # Newton's divided differences.
    for order in range(1, count):
        differences.append(np.diff(differences[-1]) / (times[order:] - times[:-order]))
    x = differences[-1][first]
    for order in range(count - 2, -1, -1):
        x = differences[order][first] + (t - times[first + order]) * x
    return x


def without_overshoot(times: Array, values: Array, t: Array) -> Array:
    """A monotone cubic, held beyond its ends: for a series that is noisy, or has long gaps."""
    from scipy.interpolate import PchipInterpolator

    return PchipInterpolator(times, values)(np.clip(t, times[0], times[-1]))
