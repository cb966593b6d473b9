"""Averaging each group's prior over its uncertain width.

Near a point, the likelihood of the amplitudes z is Gaussian: ln L = b·z − ½ z·H·z. With the other
groups integrated out, let H have the eigenvalues λ_i within one group, and b the components b_i.
The evidence for that group's width w is then

    ln Z(w) = ½ Σ_i [b_i²·w² / (1 + λ_i·w²) − ln(1 + λ_i·w²)].

The group's prior is a mixture of Gaussians, with the weights p(w)·Z(w). We use the one Gaussian of
the same covariance, whose width is the RMS of w. That is exact for amplitudes that the data hardly
see, which are those that can bias a fit unnoticed, and it matters little for all others.

    H   `precision`      b   `information_vector`
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from ..instrument.constellation import Array
from .prior import Group, SensorPrior

#: The groups' widths depend on each other. They have settled when none changes by more than 15%,
#: which changes no coefficient's width by more than about 1%.
SETTLED = 0.15
_MOST_SWEEPS = 8
#: Two groups that can explain the same signal would take turns at it without this damping.
_DAMPING = 0.85
#: Rounding leaves the posterior variance of an amplitude, over its prior one, this uncertain.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class AmplitudePosterior:
    """The Gaussian posterior of the amplitudes, for these `widths` of the groups."""

    widths: Array
    mean: Array
    covariance: Array
    #: ln det of the prior's covariance over the posterior's.
    log_volume: float


def amplitude_posterior(
    prior: SensorPrior, precision: Array, information_vector: Array, widths: Array
) -> AmplitudePosterior:
    sd = prior.sd(widths)
    scaled = precision * np.outer(sd, sd)
    scaled += np.diag(1 + _ROUNDING * np.abs(scaled.diagonal()))
    inverse, log_volume = _inverse_and_log_det(scaled)
    covariance = inverse * np.outer(sd, sd)
    mean = covariance @ information_vector
    return AmplitudePosterior(widths, mean, covariance, log_volume)


def averaged_over_widths(
    prior: SensorPrior, precision: Array, information_vector: Array, widths: Array
) -> AmplitudePosterior:
    """The posterior in which each group has its RMS width given the others, from `widths` on."""
    for _ in range(_MOST_SWEEPS):
        posterior = amplitude_posterior(prior, precision, information_vector, widths)
        change = np.log(_rms_widths(prior, posterior) / widths)
        if np.abs(change).max(initial=0) < SETTLED:
            break
        widths = widths * np.exp(_DAMPING * change)
    return posterior


def group_odds(prior: SensorPrior, posterior: AmplitudePosterior) -> dict[str, float]:
    """ln of the Bayes factor of each group, against the same model without it."""
    return {
        group.name: float(np.logaddexp.reduce(_log_weights(group, k, prior, posterior)))
        for k, group in enumerate(prior.groups)
    }


def odds_of_each_alone(prior: SensorPrior, precision: Array, information_vector: Array) -> Array:
    """ln of the Bayes factor of each group by itself, against no group at all."""
    odds = np.empty(len(prior.groups))
    for k, group in enumerate(prior.groups):
        own = prior.group_of == k
        values, vectors = np.linalg.eigh(precision[np.ix_(own, own)])
        pulls = information_vector[own] @ vectors
        log_evidence = _log_evidence(np.maximum(values, 0), pulls, group.widths)
        odds[k] = np.logaddexp.reduce(group.log_weights + log_evidence)
    return odds


def _inverse_and_log_det(matrix: Array) -> tuple[Array, float]:
    """Of the identity plus a positive matrix."""
    try:
        factor = np.linalg.cholesky(matrix)
        root = solve_triangular(factor, np.eye(len(matrix)), lower=True, check_finite=False).T
        return root @ root.T, 2 * float(np.log(factor.diagonal()).sum())
    except np.linalg.LinAlgError:  # With data that no model fits, rounding can spoil that.
        values, vectors = np.linalg.eigh(matrix)
        values = np.maximum(np.abs(values), 1)
        return (vectors / values) @ vectors.T, float(np.log(values).sum())


def _rms_widths(prior: SensorPrior, posterior: AmplitudePosterior) -> Array:
    widths = np.empty(len(prior.groups))
    for k, group in enumerate(prior.groups):
        log_weights = _log_weights(group, k, prior, posterior)
        weights = np.exp(log_weights - log_weights.max())
        widths[k] = np.average(group.widths**2, weights=weights) ** 0.5
    return widths


def _log_weights(
    group: Group, index: int, prior: SensorPrior, posterior: AmplitudePosterior
) -> Array:
    """ln p(w)·Z(w) on the group's grid.

    In units of the present width, the group's own block of the posterior has the variances
    1/(1 + λ_i) and the means b_i/(1 + λ_i), which gives λ and b.
    """
    own, width = prior.group_of == index, posterior.widths[index]
    sd = prior.sd(posterior.widths)[own]
    variances, vectors = np.linalg.eigh(posterior.covariance[np.ix_(own, own)] / np.outer(sd, sd))
    variances = np.clip(variances, _ROUNDING**2, 1 - _ROUNDING)
    precisions, pulls = 1 / variances - 1, posterior.mean[own] / sd @ vectors / variances
    return group.log_weights + _log_evidence(precisions, pulls, group.widths / width)


def _log_evidence(precisions: Array, pulls: Array, widths: Array) -> Array:
    """ln Z(w) from λ and b."""
    variance = widths[:, None] ** 2
    terms = pulls**2 * variance / (1 + precisions * variance) - np.log1p(precisions * variance)
    return terms.sum(axis=1) / 2
