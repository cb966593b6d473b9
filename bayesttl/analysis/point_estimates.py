"""The estimators that the posterior is compared with."""

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.coefficients import DEFAULT_BOUNDS
from ..instrument.constellation import Array


def _inverse(matrix: Array) -> Array:
    scale = np.outer(*[DEFAULT_BOUNDS[: len(matrix)]] * 2)
    return np.linalg.pinv(matrix * scale, rcond=1e-14) * scale


def point_estimates(data: Compressed, size: int) -> dict[str, tuple[Array, Array]]:
    """Estimates with their textbook covariances, from the angles as measured.

    "least_squares" is weighted by the noise model. "instrumental_variables" is there if a second,
    independent reading of the angles was compressed with the data.
    """
    products = data.normal_equations
    own, columns = products[: size + 1, : size + 1], slice(size)
    solutions = {"least_squares": slice(size)}
    if len(products) > size + 1:
        solutions["instrumental_variables"] = slice(size + 1, 2 * size + 1)
    dof = 2 * data.gram.channels * data.bins - size
    estimates = {}
    for name, rows in solutions.items():
        inverse = _inverse(products[rows, columns])
        theta = inverse @ products[rows, size]
        v = np.append(-theta, 1.0)
        estimates[name] = theta, (v @ own @ v / dof) * inverse @ products[rows, rows] @ inverse.T
    return estimates
