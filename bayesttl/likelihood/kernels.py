"""The compiled inner loop of the likelihood."""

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
