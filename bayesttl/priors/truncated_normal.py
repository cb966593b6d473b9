"""The standard normal distribution between two bounds, accurate far out in its tails."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..instrument.constellation import Array

LOG_SQRT_2PI = 0.5 * np.log(2 * np.pi)


def _lower_tail(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Whether the interval was mirrored to lie in the lower tail, its ln CDF(low), and ln mass."""
    mirrored = low > 0
    below = log_ndtr(np.where(mirrored, -high, low))
    above = log_ndtr(np.where(mirrored, -low, high))
    return mirrored, below, above + np.log(np.maximum(-np.expm1(below - above), 1e-300))


def log_mass(low: Array, high: Array) -> Array:
    """ln P(low < z < high)."""
    return _lower_tail(low, high)[2]


def quantile(u: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The u-quantile between the bounds, and `log_mass`."""
    mirrored, below, mass = _lower_tail(low, high)
    u = np.clip(np.where(mirrored, 1 - u, u), 1e-300, 1 - 1e-16)
    z = ndtri_exp(np.minimum(np.logaddexp(below, np.log(u) + mass), -1e-17))
    return np.clip(np.where(mirrored, -z, z), low, high), mass
