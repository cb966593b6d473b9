"""The error that slow sensing noise puts into the wavefront terms and their neighbours.

Quadratic terms multiply the jitter by the slow pointing, which is known only to the sensor's noise
below the band. That noise moves the transmit coupling slowly and at random, and the part of the
movement that resembles the pointing, or a polynomial in time, goes straight into the estimates.
It leaves no trace in the residual, so the likelihood is widened by its known covariance instead.
"""

import numpy as np

from ..instrument.coefficients import linearisation
from ..instrument.constellation import Array


def _basis_matrices(size: int) -> Array:
    """B_k, (15, 24, size): the linear coupling is Σ b_k(t)·B_k·θ for b = (1, τ, τ², 12 tilts)."""
    back, now, ahead = (linearisation(tau) for tau in (-1.0, 0.0, 1.0))
    tilts = [linearisation(0.0, unit.reshape(6, 2)) - now for unit in np.eye(12)]
    return np.array([now, (ahead - back) / 2, (ahead + back) / 2 - now, *tilts])[..., :size]


def slow_noise_slopes(theta: Array, fisher: Array, overlaps: Array, levels: Array) -> Array:
    """The covariance that the noise adds to the slope of ln L.

    `overlaps` is from `slow_overlaps`, and `levels` is the noise of the 12 angles.
    """
    matrices = _basis_matrices(len(theta))
    # How one unit of each angle's noise changes the 24 linear coefficients, and the slope of ln L.
    changes = matrices[3:] @ theta * levels.reshape(12, 1)
    slopes = np.einsum("klp,nl->nkp", matrices, changes @ fisher[:24, :24])
    return np.einsum("nkp,kl,nlq->pq", slopes, overlaps, slopes, optimize=True)
