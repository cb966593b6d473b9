"""Widening a likelihood by errors that leave no trace in the residual."""

from dataclasses import replace

import numpy as np

from ..instrument.coefficients import DEFAULT_BOUNDS
from ..instrument.constellation import Array
from .gram import Gram


def widened(gram: Gram, theta: Array, fisher: Array, extra: Array) -> Gram:
    """The Gram matrices of a likelihood that peaks at `theta`, convolved with a further error.

    With H the Fisher matrix and E the `extra` covariance of the slope of ln L, the estimate has the
    covariance H⁻¹(H + E)H⁻¹. Shrinking θ towards the estimate achieves that.
    """
    scale = DEFAULT_BOUNDS[: gram.size]
    precision = fisher * np.outer(scale, scale)
    root = np.linalg.cholesky(precision + np.diag(1 + 1e-13 * precision.diagonal())).T
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse.T @ (extra * np.outer(scale, scale)) @ inverse)
    factors = (1 + np.maximum(values, 0)) ** -0.5
    shrink = inverse @ (vectors * factors) @ vectors.T @ root * np.outer(scale, 1 / scale)

    mapping = np.eye(gram.size + 1)  # On v = (−θ, 1).
    mapping[:-1, :-1], mapping[:-1, -1] = shrink, shrink @ theta - theta
    mapped = ((gram.matrices @ mapping).swapaxes(2, 4) @ mapping).swapaxes(2, 4)
    # A convolution keeps the likelihood's integral, and so the evidence.
    log_det = gram.log_det - np.log(factors).sum() / len(gram.log_det)
    return replace(gram, matrices=np.ascontiguousarray(mapped), log_det=log_det)
