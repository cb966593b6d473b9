"""The compiled inner loops of the likelihood."""

import numpy as np
from numba import njit

from ..instrument.constellation import Array


@njit(cache=True, nogil=True)
def pair_products(v: Array) -> Array:
    """v_p·v_q for p ≤ q, in the order of `numpy.triu_indices`, from (size, n) to (pairs, n)."""
    size, count = v.shape
    out, row = np.empty((size * (size + 1) // 2, count)), 0
    for p in range(size):
        for q in range(p, size):
            for n in range(count):
                out[row, n] = v[p, n] * v[q, n]
            row += 1
    return out


@njit(cache=True, nogil=True, fastmath={"contract"})
def expand_gram(transfers: Array, regressors: Array, ports: Array, rows: Array, join: int) -> Array:
    """Σ transfers[c, port j, d, port k]·regressors[row j, row k] over `join` bands at a time.

    The result has room for one more row and column than there are `ports`.
    """
    count, size = transfers.shape[1], len(ports)
    out = np.zeros((len(transfers) // join, count, size + 1, count, size + 1), dtype=np.complex128)
    for b in range(len(transfers)):
        for c in range(count):
            for j in range(size):
                spectra = regressors[b, rows[j]]
                for d in range(count):
                    target, source = out[b // join, c, j, d], transfers[b, c, ports[j], d]
                    for k in range(size):
                        target[k] += source[ports[k]] * spectra[rows[k]]
    return out
