"""The Laplace sampler: draws from the approximation, reweighted to the true posterior."""

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from .target import DRAWS, ChainDraws, Target, resample

#: Degrees of freedom of a proposal that is nearly Gaussian, yet cannot have too thin a tail.
NEARLY_GAUSSIAN = 300.0
#: If fewer of the approximation's draws lie inside the prior, the two hardly overlap.
_LEAST_SHARE_INSIDE = 0.01
#: Weighted draws for each equally weighted one, so that few are used twice.
_OVERSAMPLING = 2


def weighted_draws(
    target: Target, rng: np.random.Generator, count: int
) -> tuple[Array, Array, Array]:
    """Points from the approximation, their ln(L·π), and their log importance weights."""
    points, density = target.proposal.draw(count, rng, NEARLY_GAUSSIAN)
    log_prob = target.log_prob(points)
    if np.isfinite(log_prob).sum() < count * _LEAST_SHARE_INSIDE:
        raise InputError("the prior's bounds exclude what the data allow; widen the prior")
    return points, log_prob, log_prob - density


def importance_evidence(log_weights: Array) -> tuple[float, float]:
    """ln Z and its standard error."""
    weights = np.exp(log_weights - log_weights.max())
    error = weights.std() / weights.mean() / np.sqrt(len(weights))
    return float(log_weights.max() + np.log(weights.mean())), float(error)


def sample(
    target: Target,
    rng: np.random.Generator,
    effort: int,
    previous: ChainDraws | None,
    budget: int,
) -> ChainDraws:
    count = _OVERSAMPLING * DRAWS * effort
    points, log_prob, log_weights = weighted_draws(target, rng, count)
    chosen = resample(log_weights, rng)
    return ChainDraws(
        points[chosen], log_prob[chosen], count, np.empty(0), *importance_evidence(log_weights)
    )
