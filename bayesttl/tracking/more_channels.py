"""How well a history of ζ would know its couplings if all channels were fitted.

Let the data of a span T have the Fisher matrix F, and so λ = F/T in each unit of time. A smoother
knows a walk of strength σ to the variance σ/(2√λ), and a line through the span adds 2/F on average:

    precision(F) = 1 / [σ/(2√λ) + 2/F].

More channels add the difference of that to the precision of the history as it is. So its prior and
its gaps still count, and so do directions that only the new channels see.
"""

from dataclasses import dataclass

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import DAY, Array
from .model import LINEAR, N


@dataclass(frozen=True)
class MoreChannels:
    """A chunk's F of the 24 couplings, from the fitted channels and from all; and its T in days."""

    fitted: Array
    of_all: Array
    days: Array

    @classmethod
    def of(cls, data: Compressed) -> "MoreChannels":
        fitted, of_all = (x.widened(LINEAR) for x in (data.information, data.best.information))
        return cls(fitted, of_all, np.array(data.scope.time.duration / DAY))

    def narrowed(self, covariance: Array, walk: float) -> Array:
        """A history's covariance at an instant, for a `walk` in m/rad/√day. Witnesses come last."""
        gain = np.zeros_like(covariance)
        gain[:N, :N] = self._precision(self.of_all, walk) - self._precision(self.fitted, walk)
        return np.linalg.solve(np.eye(len(gain)) + covariance @ gain, covariance)

    def _precision(self, fisher: Array, walk: float) -> Array:
        values, vectors = np.linalg.eigh(fisher)
        values = np.maximum(values, 0)
        return vectors * values / (walk * np.sqrt(values * self.days) / 2 + 2) @ vectors.T
