"""The same couplings, with time counted from another instant."""

import numpy as np

from .coefficients import COEFFICIENTS, NAMES
from .constellation import Array


def shift_matrix(size: int, days: float) -> Array:
    """M, such that M θ describes the first `size` coefficients with τ = 0 moved `days` later.

    C(τ + Δ) = (value + drift Δ + curve Δ²) + (drift + 2 curve Δ) τ + curve τ². Its determinant is
    1, and its inverse is the matrix for −Δ. For draws in rows, use ``draws @ M.T``.
    """
    matrix = np.eye(size)
    for k, c in enumerate(COEFFICIENTS[:size]):
        if c.kind in ("drift", "curve"):
            value = f"{c.side}_{c.angle}_{c.mosa}"
            matrix[NAMES.index(value), k] = days if c.kind == "drift" else days**2
            if c.kind == "curve":
                matrix[NAMES.index(f"{value}_drift"), k] = 2 * days
    return matrix
