"""What some channels know of the coefficients, once the sensor's errors are allowed for."""

import numpy as np

from ..instrument.constellation import Array
from ..likelihood.information import Information
from .learning import SensorFit
from .problem import COEFFICIENTS, MEMBERS


def fisher_blocks(fit: SensorFit, channels: int) -> Array:
    """Each spacecraft's Fisher matrix of coefficients and sensor, in the first so many channels."""
    if channels == fit.noise.shape[-1]:
        return fit.step.fisher
    weights = np.zeros_like(fit.noise)
    weights[:, :channels, :channels] = np.linalg.inv(fit.noise[:, :channels, :channels])
    return fit.problem.expand(fit.step.point, fit.problem.by_band(weights))[1]


def information(fit: SensorFit, channels: int) -> Information:
    """Of the first so many channels."""
    blocks = fisher_blocks(fit, channels)
    terms = fit.problem.spectra.terms
    fisher = np.zeros((terms.size, terms.size))
    for members, block in zip(MEMBERS, blocks, strict=True):
        fisher[np.ix_(members, members)] = block[COEFFICIENTS, COEFFICIENTS]
    extra = fit.step.slope_covariance(blocks, fit.covariance)[0]
    return Information(terms, fisher, extra)
