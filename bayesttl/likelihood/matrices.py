"""Small tools for stacks of matrices."""

import numpy as np

from ..instrument.constellation import Array


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def block_diagonal(blocks: Array) -> Array:
    """(..., 3, m, n) to (..., 3m, 3n)."""
    *lead, _, m, n = blocks.shape
    out = np.zeros((*lead, 3, m, 3, n), dtype=blocks.dtype)
    for k in range(3):
        out[..., k, :, k, :] = blocks[..., k, :, :]
    return out.reshape(*lead, 3 * m, 3 * n)


def repeated_on_diagonal(matrices: Array, count: int) -> Array:
    """(..., n, n) to (..., count·n, count·n)."""
    size = matrices.shape[-1]
    out = np.zeros((*matrices.shape[:-2], count * size, count * size), dtype=matrices.dtype)
    for k in range(0, count * size, size):
        out[..., k : k + size, k : k + size] = matrices
    return out


def diagonal_blocks(matrices: Array) -> Array:
    """(..., 3m, 3n) to (..., 3, m, n)."""
    m, n = matrices.shape[-2] // 3, matrices.shape[-1] // 3
    return np.stack([matrices[..., k * m : (k + 1) * m, k * n : (k + 1) * n] for k in range(3)], -3)


def positive(matrices: Array, floor: bool = False) -> Array:
    """Hermitian matrices with each negative eigenvalue mirrored, or set to zero if `floor`."""
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, 0) if floor else np.abs(values)
    return (vectors * values[..., None, :]) @ dagger(vectors)


def scaled_inverse(matrix: Array, ridge: float = 1e-13) -> Array:
    """The inverse of a positive matrix whose rows differ widely in scale."""
    scale = np.outer(*[matrix.diagonal() ** -0.5] * 2)
    return np.linalg.inv(matrix * scale + ridge * np.eye(len(matrix))) * scale
