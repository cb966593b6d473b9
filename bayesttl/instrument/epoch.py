"""The same couplings, with time counted from another instant."""

from .coefficients import FULL
from .constellation import Array


def shift_matrix(size: int, days: float) -> Array:
    """`Terms.shift_matrix` for the first `size` coefficients."""
    return FULL.shift_matrix(days)[:size, :size]
