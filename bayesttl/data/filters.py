"""Derivatives, integrals and shifts of series, read on demand.

All are centred on their sample, and right to 10⁻⁷ up to 0.4 of the sampling rate. They are NaN
within `REACH` rows of a gap or an end.
"""

import threading

import numpy as np

from ..instrument.constellation import Array
from .recording import Series, TimeAxis

REACH = 32
#: The angular frequencies at which the filters are fitted, a little beyond 0.4 of the rate.
_BAND = np.linspace(1e-3, 0.82 * np.pi, 200)
#: The Kaiser window that keeps a shift right to 10⁻⁷ in that band.
_BETA = 18.0
#: An integral keeps its running sum every so many rows.
_STRIDE = 2**14


def _filtered(read: Series, time: TimeAxis, taps: Array, level_gain: float) -> Series:
    """Σₖ taps[k]·x[n + k]. A constant is multiplied by exactly `level_gain`."""
    reach = len(taps) // 2

    def filtered(start: int, stop: int) -> Array:
        low, high = max(start - reach, 0), min(stop + reach, time.size)
        x = np.full(stop - start + 2 * reach, np.nan)
        x[low - start + reach : high - start + reach] = read(low, high)
        finite = np.isfinite(x)
        level = x[np.argmax(finite)] if finite.any() else 0.0  # Keeps the rounding error small.
        y = np.correlate(np.where(finite, x, np.nan) - level, taps)[: stop - start]
        for jump in time.rows[(time.rows > low) & (time.rows < high)]:
            y[max(jump - reach - start, 0) : max(jump + reach - start, 0)] = np.nan
        return y + level * level_gain

    return filtered


def _odd_taps(gain: Array) -> Array:
    """The least-squares filter whose response is i·gain at the angular frequencies `_BAND`."""
    sines = 2 * np.sin(np.outer(_BAND, np.arange(1, REACH + 1)))
    half = np.linalg.lstsq(sines / _BAND[:, None], gain / _BAND, 1e-11)[0]
    return np.concatenate([-half[::-1], [0.0], half])


def derivative(read: Series, time: TimeAxis) -> Series:
    """The rate of change per second."""
    return _filtered(read, time, _odd_taps(_BAND) / time.dt, 0.0)


def advanced(read: Series, time: TimeAxis, seconds: float) -> Series:
    """x(t + seconds)."""
    shift = seconds / time.dt
    reach = REACH + int(abs(shift))
    lags = np.arange(-reach, reach + 1) - shift
    taps = np.sinc(lags) * np.i0(_BETA * np.sqrt(np.clip(1 - (lags / REACH) ** 2, 0, 1)))
    taps[np.abs(lags) > REACH] = 0
    return _filtered(read, time, taps / taps.sum(), 1.0)


def integral(read: Series, time: TimeAxis) -> Series:
    """The integral from the first sample: the trapezoid rule, and a filter for its error."""
    correction = _filtered(read, time, _odd_taps(0.5 / np.tan(_BAND / 2) - 1 / _BAND), 0.0)
    sums, lock = [0.0], threading.Lock()

    def integrated(start: int, stop: int) -> Array:
        block, skipped = divmod(start, _STRIDE)
        with lock:
            for k in range(len(sums) - 1, block):
                x = read(k * _STRIDE, (k + 1) * _STRIDE)
                sums.append(sums[-1] + x[np.isfinite(x)].sum())
        x = read(start - skipped, stop)
        x = np.where(np.isfinite(x), x, 0.0)
        trapezoid = (np.cumsum(x) - x / 2)[skipped:]
        return time.dt * (sums[block] + (trapezoid + correction(start, stop)))

    return integrated
