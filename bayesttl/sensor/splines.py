"""Smooth functions of the fine band."""

import numpy as np

from ..instrument.constellation import Array
from ..likelihood.cross_spectra import FINE_BANDS


def splines(count: int) -> Array:
    """Uniform cubic B-splines that add up to one, (bands, count)."""
    position = (np.arange(FINE_BANDS) + 0.5) / FINE_BANDS * (count - 3)
    x = np.abs(position[:, None] + 1 - np.arange(count))
    return (np.maximum(2 - x, 0) ** 3 - 4 * np.maximum(1 - x, 0) ** 3) / 6


def normal_matrices(basis: Array, weights: Array) -> Array:
    """Σ w·φ·φᵀ for weights (..., bands), with a slight stiffness that bridges empty bands."""
    bend = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    stiffness = 1e-5 * weights.sum(axis=-1)[..., None, None] + 1e-100
    return (basis.T * weights[..., None, :]) @ basis + stiffness * (
        bend.T @ bend + 1e-6 * np.eye(basis.shape[1])
    )


def smooth(basis: Array, weights: Array, weighted_values: Array) -> Array:
    """The weighted least-squares spline through (..., bands) values."""
    right = (weighted_values @ basis)[..., None]
    return np.linalg.solve(normal_matrices(basis, weights), right)[..., 0] @ basis.T


def smooth_power(basis: Array, bins: Array, power: Array) -> Array:
    """The most likely PSD with a spline as its logarithm, for mean powers of so many `bins`."""
    power = np.maximum(power, 1e-12)
    log = smooth(basis, bins, bins * np.log(power))
    for _ in range(12):
        step = smooth(basis, bins, bins * np.minimum(power * np.exp(-log) - 1, 5))
        log = np.clip(log + step, -30, 100)
        if np.abs(step).max() < 1e-3:
            break
    return np.exp(log)
