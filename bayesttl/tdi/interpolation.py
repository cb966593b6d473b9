"""Lagrange interpolation at time-varying shifts, compiled.

Shifts change slowly, so one set of coefficients, expanded to second order in the shift, serves a
whole block of samples. That is what makes this much faster than a new interpolator per sample.
"""

import math

import numpy as np
from numba import njit

from ..instrument.constellation import Array

#: How far the shift may move within a block, in samples. The error is near (π·_STEP)³/6.
_STEP = 3e-4


def shifted(x: Array, shift: Array, taps: int) -> Array:
    """y[n] = x(n + shift[n]). Samples whose `taps` neighbours are not all there are zero."""
    return _shifted(np.ascontiguousarray(x), np.ascontiguousarray(shift), taps)


@njit(cache=True, nogil=True)
def _lagrange(fraction: float, denominators: Array, out: Array) -> None:
    taps = len(out)
    position = fraction + taps // 2 - 1
    product = 1.0
    for k in range(taps):
        out[k] = product / denominators[k]
        product *= position - k
    product = 1.0
    for k in range(taps - 1, -1, -1):
        out[k] *= product
        product *= position - k


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _filter(x: Array, delta: Array, c0: Array, c1: Array, c2: Array, out: Array) -> None:
    taps = len(c0)
    for n in range(len(out)):
        # Taking out the local level keeps the rounding error small under a large offset.
        level, u, total = x[n + taps // 2], delta[n], 0.0
        window = x[n : n + taps]
        for k in range(taps):
            total += (c0[k] + u * (c1[k] + u * c2[k])) * (window[k] - level)
        out[n] = total


@njit(cache=True, nogil=True)
def _shifted(x: Array, shift: Array, taps: int) -> Array:
    size, half = len(x), taps // 2
    denominators = np.ones(taps)
    for k in range(taps):
        for j in range(taps):
            if j != k:
                denominators[k] *= k - j
    y, delta = np.zeros(size), np.empty(size)
    below, c0, above = np.empty(taps), np.empty(taps), np.empty(taps)
    start = 0
    while start < size:
        stop = start + 1
        delta[start] = 0.0
        whole = math.floor(shift[start])
        # A block also ends where the shift passes a whole sample. Only there do two sets of taps
        # agree; anywhere else, the change would turn noise near Nyquist into a glitch.
        while (
            stop < size
            and abs(shift[stop] - shift[start]) <= _STEP
            and 0 <= shift[stop] - whole < 1
        ):
            delta[stop] = (shift[stop] - shift[start]) / _STEP
            stop += 1
        fraction = shift[start] - whole
        first, last = max(start, half - 1 - whole), min(stop, size - half - whole)
        if first < last:
            _lagrange(fraction - _STEP, denominators, below)
            _lagrange(fraction, denominators, c0)
            _lagrange(fraction + _STEP, denominators, above)
            c1, c2 = (above - below) / 2, (above + below) / 2 - c0
            source = x[first + whole - half + 1 : last + whole + half]
            _filter(source, delta[first:last], c0, c1, c2, y[first:last])
            for n in range(first, last):
                y[n] += x[n + whole + 1]
        start = stop
    return y
