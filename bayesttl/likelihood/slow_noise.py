"""The error that slow sensing noise puts into the wavefront terms and their neighbours.

Quadratic terms multiply the jitter by the slow pointing, which is known only to the sensor's noise
below the band. That noise moves the transmit coupling slowly and at random, and the part of the
movement that resembles the pointing, or a polynomial in time, goes straight into the estimates.
It leaves no trace in the residual, so the likelihood is widened by its known covariance instead.
"""

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms


def _basis_matrices(terms: Terms) -> Array:
    """B_k, (basis, linear, size): the coupling is Σ b_k(t)·B_k·θ for b = (1, τ, ..., 12 tilts)."""
    nodes = np.arange(terms.n_powers) - 1.0
    at_nodes = np.array([terms.linearisation(tau) for tau in nodes])
    powers = np.tensordot(np.linalg.inv(np.vander(nodes, increasing=True)), at_nodes, 1)
    tilts = [terms.linearisation(0.0, unit.reshape(6, 2)) - powers[0] for unit in np.eye(12)]
    return np.array([*powers, *tilts])


def slow_noise_slopes(
    terms: Terms, theta: Array, fisher: Array, overlaps: Array, levels: Array
) -> Array:
    """The covariance that the noise adds to the slope of ln L.

    `overlaps` is from `slow_overlaps`, and `levels` is the noise of the 12 angles.
    """
    matrices = _basis_matrices(terms)
    # How one unit of each angle's noise changes the 24 linear coefficients, and the slope of ln L.
    changes = matrices[terms.n_powers :] @ theta * levels.reshape(12, 1)
    slopes = np.einsum("klp,nl->nkp", matrices, changes @ fisher[terms.linear, terms.linear])
    return np.einsum("nkp,kl,nlq->pq", slopes, overlaps, slopes, optimize=True)
