"""The error that slow sensing noise puts into the wavefront terms and their neighbours.

Quadratic terms multiply the jitter by the slow pointing, which is known only to the sensor's noise
below the band. That noise moves the transmit coupling slowly and at random, and the part of the
movement that resembles the pointing, or a polynomial in time, goes straight into the estimates.
It leaves no trace in the residual, so the likelihood is widened by its known covariance instead.
"""

from dataclasses import replace

import numpy as np

from ..instrument.coefficients import DEFAULT_BOUNDS, linearisation
from ..instrument.constellation import Array
from .density import Likelihood, quick_fit
from .gram import Gram


def _basis_matrices(size: int) -> Array:
    """B_k, (15, 24, size): the linear coupling is Σ b_k(t)·B_k·θ for b = (1, τ, τ², 12 tilts)."""
    back, now, ahead = (linearisation(tau) for tau in (-1.0, 0.0, 1.0))
    tilts = [linearisation(0.0, unit.reshape(6, 2)) - now for unit in np.eye(12)]
    return np.array([now, (ahead - back) / 2, (ahead + back) / 2 - now, *tilts])[..., :size]


def widened(gram: Gram, overlaps: Array, levels: Array) -> Gram:
    """The Gram matrices of a model with quadratic terms, convolved with that error.

    With H the Fisher matrix and E the covariance that the noise adds to the slope of ln L, the
    estimate has the covariance H⁻¹(H + E)H⁻¹. Shrinking θ towards the estimate achieves that.
    `overlaps` is from `slow_overlaps`, and `levels` is the noise of the 12 angles.
    """
    theta, scale = quick_fit(gram)[0], DEFAULT_BOUNDS[: gram.size]
    fisher = Likelihood(gram, "free").quadratic(theta)[1]
    matrices = _basis_matrices(gram.size)
    # How one unit of each angle's noise changes the 24 linear coefficients, and the slope of ln L.
    changes = matrices[3:] @ theta * levels.reshape(12, 1)
    slopes = np.einsum("klp,nl->nkp", matrices, changes @ fisher[:24, :24]) * scale
    extra = np.einsum("nkp,kl,nlq->pq", slopes, overlaps, slopes, optimize=True)

    precision = fisher * np.outer(scale, scale)
    root = np.linalg.cholesky(precision + np.diag(1 + 1e-13 * precision.diagonal())).T
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse.T @ extra @ inverse)
    factors = (1 + np.maximum(values, 0)) ** -0.5
    shrink = inverse @ (vectors * factors) @ vectors.T @ root * np.outer(scale, 1 / scale)

    mapping = np.eye(gram.size + 1)  # On v = (−θ, 1).
    mapping[:-1, :-1], mapping[:-1, -1] = shrink, shrink @ theta - theta
    mapped = ((gram.matrices @ mapping).swapaxes(2, 4) @ mapping).swapaxes(2, 4)
    # A convolution keeps the likelihood's integral, and so the evidence.
    log_det = gram.log_det - np.log(factors).sum() / len(gram.log_det)
    return replace(gram, matrices=np.ascontiguousarray(mapped), log_det=log_det)
