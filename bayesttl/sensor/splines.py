"""Smooth functions of the fine band."""

import numpy as np

from ..instrument.constellation import Array
from ..likelihood.cross_spectra import FINE_BANDS

#: The least power that a fitted spectrum may have, so that its logarithm exists.
LEAST_POWER = 1e-12
#: The penalty on bending, as a share of all weights. It only has to bridge empty bands.
_STIFFNESS = 1e-5
#: Fisher scoring of a spectrum ends after so many steps, or one this small in its logarithm.
_MOST_STEPS, _SMALL_STEP = 12, 1e-3
#: A band pulls no harder than one with this many times the model's power, so no step overshoots.
_HARDEST_PULL = 6.0


def splines(count: int) -> Array:
    """Uniform cubic B-splines that add up to one, (band, count)."""
    position = (np.arange(FINE_BANDS) + 0.5) / FINE_BANDS * (count - 3)
    x = np.abs(position[:, None] + 1 - np.arange(count))
    return (np.maximum(2 - x, 0) ** 3 - 4 * np.maximum(1 - x, 0) ** 3) / 6


def normal_matrices(basis: Array, weights: Array) -> Array:
    """Σ w·φ·φᵀ for weights (..., band), with a slight penalty on bending."""
    bend = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    penalty = bend.T @ bend + 1e-6 * np.eye(basis.shape[1])
    strength = _STIFFNESS * weights.sum(axis=-1)[..., None, None] + 1e-100
    return (basis.T * weights[..., None, :]) @ basis + strength * penalty


def smooth(basis: Array, weights: Array, weighted_values: Array) -> Array:
    """The weighted least-squares spline through (..., band) values."""
    right = (weighted_values @ basis)[..., None]
    return np.linalg.solve(normal_matrices(basis, weights), right)[..., 0] @ basis.T


def smooth_power(basis: Array, bins: Array, power: Array) -> Array:
    """The most likely PSD with a spline as its logarithm, for mean powers of so many `bins`."""
    power = np.maximum(power, LEAST_POWER)
    log = smooth(basis, bins, bins * np.log(power))
    for _ in range(_MOST_STEPS):
        step = smooth(basis, bins, bins * (np.minimum(power * np.exp(-log), _HARDEST_PULL) - 1))
        log = np.clip(log + step, np.log(LEAST_POWER) - 2, 100)
        if np.abs(step).max() < _SMALL_STEP:
            break
    return np.exp(log)
