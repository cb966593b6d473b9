"""Long tails for the proposal.

Once a noise source is weak, making it weaker changes nothing. Below its peak, the posterior of its
logarithm therefore ends in a shelf that reaches as far as the prior, and that a Gaussian misses.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..constellation import Array

_DEEPEST = 4.0


@dataclass(frozen=True)
class Stretch:
    """A rising, piecewise linear map of one parameter, with slope 1 beyond its knots."""

    before: Array
    after: Array

    @classmethod
    def towards(cls, grid: Array, log_density: Array, sd: float) -> "Stretch":
        """Draw out a Gaussian's lower half wherever this density has the longer tail.

        The `grid` rises to the Gaussian's mode.
        """
        z = np.linspace(-_DEEPEST, 0, 17)
        weights = np.cumsum(np.exp(log_density - log_density.max()))
        gaussian = grid[-1] + sd * z
        quantiles = np.interp(2 * ndtr(z) * weights[-1], weights, grid) + 0.01 * sd * z
        return cls(gaussian, np.minimum(gaussian, quantiles))

    def forward(self, x: Array) -> Array:
        return x + np.interp(x, self.before, self.after - self.before)

    def backward(self, y: Array) -> Array:
        return y - np.interp(y, self.after, self.after - self.before)

    def log_slope(self, x: Array) -> Array:
        slopes = np.pad(np.log(np.diff(self.after) / np.diff(self.before)), 1)
        return slopes[np.searchsorted(self.before, x)]
