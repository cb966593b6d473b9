"""The compiled inner loops of the TTL columns."""

import cmath

import numpy as np
from numba import njit

from ..instrument.constellation import Array


@njit(cache=True, nogil=True, fastmath={"contract"})
def port_transfers(shifts: Array, advance: Array, bins: int, step: float, doppler: bool) -> Array:
    """T₀ and T₁ of each port, (2, 12, bins), for shifts s(t) = s₀ + s₁·t.

    To first order in s₁, x(t + s(t)) has the spectrum T₀·X + T₁·Y, where Y belongs to t·ẋ.
    Each row of `shifts` is (port, factor, s₀, s₁); `step` is the bins' spacing in rad/s.
    `advance` is added to the shifts of each port.
    """
    out = np.zeros((2, 12, bins), dtype=np.complex128)
    for row in range(len(shifts)):
        port, factor, s0, s1 = int(shifts[row, 0]), shifts[row, 1], shifts[row, 2], shifts[row, 3]
        s0 += advance[port]
        phasor, turn = complex(factor), cmath.exp(1j * step * s0)
        for k in range(bins):
            out[0, port, k] += phasor * complex(1 + s1 * doppler, -step * k * s0 * s1)
            out[1, port, k] += phasor * s1
            phasor *= turn
    return out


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


@njit(cache=True, nogil=True, fastmath={"contract"})
def apply_transfers(transfers: Array, x: Array, y: Array) -> Array:
    """Σ over the ports of T₀·X + T₁·Y, for each channel."""
    out = np.zeros((len(transfers), x.shape[1]), dtype=np.complex128)
    for c in range(len(transfers)):
        for p in range(12):
            t0, t1, a, b, target = transfers[c, 0, p], transfers[c, 1, p], x[p], y[p], out[c]
            for k in range(len(target)):
                target[k] += t0[k] * a[k] + t1[k] * b[k]
    return out


@njit(cache=True, nogil=True, fastmath={"contract"})
def whitened(matrix: Array, spectra: Array) -> Array:
    """A lower triangular (channels, channels, bins) applied to (channels, rows, bins)."""
    out = np.zeros(spectra.shape, dtype=np.complex128)
    for c in range(len(matrix)):
        for row in range(spectra.shape[1]):
            for d in range(c + 1):
                target, factor, source = out[c, row], matrix[c, d], spectra[d, row]
                for k in range(len(target)):
                    target[k] += factor[k] * source[k]
    return out


@njit(cache=True, nogil=True, fastmath={"contract"})
def mixed(weights: Array, bounds: Array, regressors: Array) -> Array:
    """Weights by band, (bands, 3, n, local), applied to regressors (3·local, bins): (3n, bins)."""
    n, n_local = weights.shape[2:]
    out = np.zeros((3 * n, regressors.shape[1]), dtype=np.complex128)
    for s in range(3):
        for i in range(n):
            for r in range(n_local):
                target, source = out[n * s + i], regressors[n_local * s + r]
                for b in range(len(weights)):
                    weight = weights[b, s, i, r]
                    if weight != 0:
                        for k in range(bounds[b], bounds[b + 1]):
                            target[k] += weight * source[k]
    return out


@njit(cache=True, nogil=True, fastmath={"contract"})
def lay_out(
    transfers: Array,
    regressors: Array,
    residual: Array,
    sizes: Array,
    rows: Array,
    t: Array,
    a: Array,
    u: Array,
) -> None:
    """Write each bin to one of the `rows`: T·size to `t`, A to `a`, T·e* and e* to `u`."""
    count = len(residual)
    for k in range(len(rows)):
        row = rows[k]
        for r in range(len(regressors)):
            a[row, r] = regressors[r, k]
        for c in range(count):
            u[row, 12 * count * count + c] = residual[c, k].conjugate()
            for p in range(12):
                value = transfers[c, p, k]
                t[row, 12 * c + p] = value * sizes[k]
                for d in range(count):
                    u[row, (12 * c + p) * count + d] = value * residual[d, k].conjugate()
