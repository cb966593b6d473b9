"""What some channels know of the coefficients, and what each group of the sensor costs them."""

import numpy as np

from ..instrument.constellation import Array
from ..likelihood.information import Information
from ..likelihood.matrices import scaled_inverse
from .learning import SensorFit
from .linearised import SlopeScatter

#: Stands for all groups together.
ALL_GROUPS = "all"


def fisher_and_scatter(fit: SensorFit, channels: int) -> tuple[Array, SlopeScatter]:
    """For a likelihood of the coefficients alone, from the first so many channels."""
    posterior, blocks = fit.posterior, fit.linearised.fisher
    if channels < posterior.spectra.channels:
        blocks = posterior.slope_and_fisher(fit.linearised.at, channels)[1]
    fisher = np.zeros((posterior.spectra.terms.size,) * 2)
    for members, block in zip(posterior.members, blocks, strict=True):
        fisher[np.ix_(members, members)] = block[posterior.coefficients, posterior.coefficients]
    return fisher, fit.linearised.scatter_of_slope(blocks)


def information(fit: SensorFit, channels: int) -> Information:
    """Of the first so many channels."""
    fisher, scatter = fisher_and_scatter(fit, channels)
    prior, covariance = fit.posterior.prior, fit.amplitudes.covariance
    if_known = {ALL_GROUPS: scatter.from_errors}
    for group in prior.groups:
        own = prior.among(group.name)
        explained = covariance[:, own] @ scaled_inverse(covariance[np.ix_(own, own)])
        if_known[group.name] = scatter.covariance(covariance - explained @ covariance[own])
    return Information(
        fit.posterior.spectra.terms, fisher, scatter.covariance(covariance), if_known
    )
