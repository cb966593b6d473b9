"""Widening a likelihood by errors that leave no trace in the residual."""

from dataclasses import replace

import numpy as np

from ..instrument.constellation import Array
from .gram import Gram

#: An error that other channels have measured can also take away from the variance, but it is not
#: allowed to take more than this share: half the width.
_MOST_NARROWING = 0.75


def shrinkage(fisher: Array, extra: Array, scale: Array) -> tuple[Array, Array]:
    """The map that `widened` applies to θ about the peak, and its eigenvalues.

    `scale` is the width of a prior that keeps blind directions finite.
    """
    precision = fisher * np.outer(scale, scale)
    size = np.sqrt(precision.diagonal() + 1)
    values, vectors = np.linalg.eigh((precision + np.eye(len(size))) / np.outer(size, size))
    root = (vectors * np.sqrt(np.maximum(values, 1e-13))).T * size
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse.T @ (extra * np.outer(scale, scale)) @ inverse)
    factors = (1 + np.maximum(values, -_MOST_NARROWING)) ** -0.5
    shrink = inverse @ (vectors * factors) @ vectors.T @ root * np.outer(scale, 1 / scale)
    return shrink, factors


def widened(gram: Gram, theta: Array, fisher: Array, extra: Array) -> Gram:
    """The Gram matrices of a likelihood that peaks at `theta`, convolved with a further error.

    With H the Fisher matrix and E the `extra` covariance of the slope of ln L, the estimate has the
    covariance H⁻¹(H + E)H⁻¹. Shrinking θ towards the estimate achieves that.
    """
    shrink, factors = shrinkage(fisher, extra, gram.terms.default_bounds)
    mapping = np.eye(gram.size + 1)  # On v = (−θ, 1).
    mapping[:-1, :-1], mapping[:-1, -1] = shrink, shrink @ theta - theta
    # As real matrices with the index to be mapped in the middle, which is several times faster.
    shape, width = gram.matrices.shape, len(mapping)
    mapped = mapping.T @ np.ascontiguousarray(gram.matrices).view(float).reshape(
        shape[0] * shape[1], width, -1
    )
    mapped = (
        (mapped.reshape(-1, 2 * width) @ np.kron(mapping, np.eye(2))).view(complex).reshape(shape)
    )
    # A convolution keeps the likelihood's integral, and so the evidence.
    log_det = gram.log_det - np.log(factors).sum() / len(gram.log_det)
    return replace(gram, matrices=mapped, log_det=log_det)
