"""What some channels know of the coefficients, once the sensor's errors are allowed for.

With H the Fisher matrix for a known sensor, and E what the sensor's errors add to the covariance of
the slope of ln L, an estimate has the covariance H⁻¹·(H + E)·H⁻¹.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms
from .matrices import scaled_inverse
from .widening import shrinkage


@dataclass(frozen=True)
class Information:
    terms: Terms
    #: H and E, both (coefficient, coefficient).
    fisher: Array
    extra: Array
    #: What E would be if a group of the sensor's parameters were known, by the group's name.
    extra_if_known: dict[str, Array] = field(default_factory=dict)

    def if_known(self, group: str) -> "Information":
        return Information(self.terms, self.fisher, self.extra_if_known[group])

    def for_model(self, model: Terms) -> "Information":
        """Of some of the coefficients, with the others known."""
        block = self._block(model)
        return Information(model, self.fisher[block], self.extra[block])

    def mapped(self, matrix: Array) -> "Information":
        """Of other coefficients, which `matrix` takes to ours."""
        fisher, extra = (matrix.T @ x @ matrix for x in (self.fisher, self.extra))
        if_known = {name: matrix.T @ x @ matrix for name, x in self.extra_if_known.items()}
        return replace(self, fisher=fisher, extra=extra, extra_if_known=if_known)

    def covariance(self, widths: Array | None = None) -> Array:
        """Under a Gaussian prior of these `widths`; by default, as wide as the default prior."""
        widths = self.terms.default_bounds if widths is None else widths
        inverse = scaled_inverse(self.fisher + np.diag(widths**-2.0))
        return inverse + inverse @ self.extra @ inverse

    def rms_width(self, model: Terms) -> float:
        """Of the linear couplings in a fit of this model."""
        return float(np.sqrt(self.for_model(model).covariance().diagonal()[model.linear].mean()))

    def released(self, theta: Array, widths: Array) -> Array:
        """Where the best fit `theta` goes if the default prior gives way to one of these widths."""
        pull = (self.terms.default_bounds**-2.0 - widths**-2.0) * theta
        return theta + scaled_inverse(self.fisher + np.diag(widths**-2.0)) @ pull

    def widened(self, model: Terms) -> Array:
        """The Fisher matrix of a model after the sensor's errors, as a fit would have it."""
        shrink = shrinkage(self.fisher, self.extra, self.terms.default_bounds)[0]
        return (shrink.T @ self.fisher @ shrink)[self._block(model)]

    def _block(self, model: Terms) -> tuple[Array, ...]:
        index = self.terms.index(model.names)
        return np.ix_(index, index)
