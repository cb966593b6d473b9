"""What some channels know of the coefficients, once the sensor's errors are allowed for."""

from dataclasses import dataclass

import numpy as np

from ..instrument.coefficients import DEFAULT_BOUNDS
from ..instrument.constellation import Array
from ..likelihood.matrices import scaled_inverse
from ..likelihood.widening import shrinkage
from .learning import SensorFit
from .problem import COEFFICIENTS, MEMBERS


@dataclass(frozen=True)
class Information:
    """What some channels know of the 78 coefficients."""

    fisher: Array
    #: What the sensor's errors add to the covariance of the slope of ln L.
    extra: Array

    def covariance(self, size: int, widths: Array = DEFAULT_BOUNDS) -> Array:
        """Of the first `size` coefficients, under a Gaussian prior of these `widths`."""
        inverse = scaled_inverse(self.fisher[:size, :size] + np.diag(widths[:size] ** -2.0))
        return inverse + inverse @ self.extra[:size, :size] @ inverse

    def released(self, theta: Array, widths: Array) -> Array:
        """Where the best fit `theta` goes if the default prior gives way to one of these widths."""
        pull = (DEFAULT_BOUNDS**-2.0 - widths**-2.0) * theta
        return theta + scaled_inverse(self.fisher + np.diag(widths**-2.0)) @ pull

    def widened(self, size: int) -> Array:
        """The Fisher matrix of the first `size` coefficients, after the sensor's errors."""
        shrink = shrinkage(self.fisher, self.extra, DEFAULT_BOUNDS)[0]
        return (shrink.T @ self.fisher @ shrink)[:size, :size]


def fisher_blocks(fit: SensorFit, channels: int) -> Array:
    """Each spacecraft's Fisher matrix of coefficients and sensor, in the first so many channels."""
    if channels == fit.noise.shape[-1]:
        return fit.step.fisher
    weights = np.zeros_like(fit.noise)
    weights[:, :channels, :channels] = np.linalg.inv(fit.noise[:, :channels, :channels])
    return fit.problem.expand(fit.step.point, fit.problem.by_band(weights))[1]


def information(fit: SensorFit, channels: int, to_pilot: Array) -> Information:
    """Of the first so many channels, for coefficients that `to_pilot` maps to the fit's."""
    blocks = fisher_blocks(fit, channels)
    fisher = np.zeros((78, 78))
    for members, block in zip(MEMBERS, blocks, strict=True):
        fisher[np.ix_(members, members)] = block[COEFFICIENTS, COEFFICIENTS]
    extra = fit.step.slope_covariance(blocks, fit.covariance)[0]
    return Information(to_pilot.T @ fisher @ to_pilot, to_pilot.T @ extra @ to_pilot)
