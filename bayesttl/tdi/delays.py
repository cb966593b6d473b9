"""The delays of one piece of data as smooth functions, and the shifts of nested operators."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from ..instrument.constellation import INDEX, Array, far
from .combinations import Operators


def smooth_degree(duration: float) -> int:
    """A polynomial degree that follows orbits and clock drifts for `duration` seconds."""
    return 2 + int(duration / 1500)


@lru_cache(maxsize=8)
def _basis(size: int, degree: int) -> tuple[Array, Array]:
    """Chebyshev polynomials on a piece, (degree + 1, size), and their least-squares inverse."""
    basis = np.ascontiguousarray(chebyshev.chebvander(np.linspace(-1, 1, size), degree).T)
    return basis, np.linalg.solve(basis @ basis.T, basis).T


def _fit(values: Array, degree: int) -> Array:
    mean = values.mean(axis=-1, keepdims=True)
    coefficients = (values - mean) @ _basis(values.shape[-1], degree)[1]
    coefficients[..., :1] += mean
    return coefficients


def smoothed(values: Array, degree: int) -> Array:
    """The least-squares polynomial through each row of `values`."""
    return _fit(values, degree) @ _basis(values.shape[-1], degree)[0]


class Delays:
    """Measured delays, (6, n) in s, smoothed by a polynomial because pseudo-ranges are noisy.

    An operator maps x(t) to x(t + s(t)). Shifts s are worked out at a few Chebyshev nodes only.
    """

    def __init__(self, measured: Array, dt: float) -> None:
        self.size, self.dt = measured.shape[1], dt
        self.half_span = (self.size - 1) * dt / 2
        self.degree = smooth_degree(2 * self.half_span)
        coefficients = _fit(measured, self.degree)
        self.mean = measured.mean(axis=1)
        at_nodes = chebyshev.chebvander(chebyshev.chebpts1(self.degree + 1), self.degree)
        self._from_nodes = np.linalg.inv(at_nodes)
        self._derivative = np.zeros((self.degree + 1, self.degree + 1))
        self._derivative[:-1] = chebyshev.chebder(np.eye(self.degree + 1)) / self.half_span
        self._taylor = [
            coefficients @ (at_nodes @ np.linalg.matrix_power(self._derivative, order)).T
            for order in range(3)
        ]
        self._nested: dict[Operators, Array] = {(): np.zeros(self.degree + 1)}
        self._to_line = _fit(_basis(self.size, self.degree)[0], 1).T @ self._from_nodes

    def _delay_after(self, mosa: str, shift: Array) -> Array:
        value, rate, acceleration = (order[INDEX[mosa]] for order in self._taylor)
        return value + shift * (rate + shift * acceleration / 2)

    def _at_nodes(self, operators: Operators) -> Array:
        if operators not in self._nested:
            before, (kind, mosa) = self._at_nodes(operators[:-1]), operators[-1].split("_")
            if kind == "D":
                shift = before - self._delay_after(mosa, before)
            else:  # A_ij undoes D_ji: s = d_ji(t + s).
                shift = before
                for _ in range(4):
                    shift = before + self._delay_after(far(mosa), shift)
            self._nested[operators] = shift
        return self._nested[operators]

    def shift(self, operators: Operators) -> Array:
        """s(t) in seconds at every sample."""
        return self._from_nodes @ self._at_nodes(operators) @ _basis(self.size, self.degree)[0]

    def rate(self, operators: Operators) -> Array:
        """ds/dt at every sample."""
        coefficients = self._derivative @ (self._from_nodes @ self._at_nodes(operators))
        return coefficients @ _basis(self.size, self.degree)[0]

    def line(self, operators: Operators) -> tuple[float, float]:
        """The line through s(t): its value in the middle of the piece, and its slope."""
        value, slope = self._to_line @ self._at_nodes(operators)
        return value, slope / self.half_span
