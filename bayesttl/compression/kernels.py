"""The compiled inner loops of the TTL columns."""

import cmath

import numpy as np
from numba import njit

from ..instrument.constellation import Array


@njit(cache=True, nogil=True, fastmath={"contract"})
def port_transfers(terms: Array, bins: int, step: float, doppler: bool) -> Array:
    """T₀ and T₁ of each port, (2, 12, bins), for shifts s(t) = s₀ + s₁·t.

    To first order in s₁, x(t + s(t)) has the spectrum T₀·X + T₁·Y, where Y belongs to t·ẋ.
    Each row of `terms` is (port, factor, s₀, s₁); `step` is the bins' spacing in rad/s.
    """
    out = np.zeros((2, 12, bins), dtype=np.complex128)
    for row in range(len(terms)):
        port, factor, s0, s1 = int(terms[row, 0]), terms[row, 1], terms[row, 2], terms[row, 3]
        phasor, turn = complex(factor), cmath.exp(1j * step * s0)
        for k in range(bins):
            out[0, port, k] += phasor * complex(1 + s1 * doppler, -step * k * s0 * s1)
            out[1, port, k] += phasor * s1
            phasor *= turn
    return out


@njit(cache=True, nogil=True, fastmath={"contract"})
def apply_transfers(transfers: Array, x: Array, y: Array, ports: Array, rows: Array) -> Array:
    """T₀[port]·X[row] + T₁[port]·Y[row] for each pair of `ports` and `rows`."""
    out = np.empty((len(ports), x.shape[1]), dtype=np.complex128)
    for p in range(len(ports)):
        t0, t1, a, b = transfers[0, ports[p]], transfers[1, ports[p]], x[rows[p]], y[rows[p]]
        for k in range(x.shape[1]):
            out[p, k] = t0[k] * a[k] + t1[k] * b[k]
    return out


@njit(cache=True, nogil=True, fastmath={"contract"})
def whiten(matrix: Array, spectra: Array) -> None:
    """Apply a lower triangular (channels, channels, bins) to (channels, rows, bins), in place."""
    for row in range(spectra.shape[1]):
        for c in range(len(matrix) - 1, -1, -1):
            target = spectra[c, row]
            for k in range(len(target)):
                target[k] *= matrix[c, c, k]
            for d in range(c):
                source = spectra[d, row]
                for k in range(len(target)):
                    target[k] += matrix[c, d, k] * source[k]


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def window_and_detrend(series: Array, window: Array, trends: Array) -> None:
    """Multiply each row by `window`, then project out the orthonormal rows `trends`, in place."""
    for row in range(len(series)):
        x = series[row]
        for n in range(len(x)):
            x[n] *= window[n]
        for k in range(len(trends)):
            trend, overlap = trends[k], 0.0
            for n in range(len(x)):
                overlap += x[n] * trend[n]
            for n in range(len(x)):
                x[n] -= overlap * trend[n]
