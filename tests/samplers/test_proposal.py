import numpy as np
import pytest
from scipy.stats import norm
from support import LOOP, compressed, scenario

from bayesttl.commands.fit import target_for
from bayesttl.priors.prior import Prior
from bayesttl.priors.syntax import parse_distribution
from bayesttl.samplers import proposal
from bayesttl.samplers.laplace import importance_evidence, weighted_draws
from bayesttl.samplers.target import Target
from bayesttl.simulation.forecasting import Gaussian

SIZE, OWN, SHARED = 24, 0.7, 3.0


def draws(target):
    points, _, log_weights = weighted_draws(target, np.random.default_rng(1), 10_000)
    weights = np.exp(log_weights - log_weights.max())
    return points, weights / weights.sum(), importance_evidence(log_weights)


@pytest.mark.parametrize("seed", range(3))
def test_many_correlated_parameters_against_their_bounds(seed, monkeypatch):
    """Each error is one of its own plus one that all share, so a sum over the latter is exact."""
    rng = np.random.default_rng(seed)
    peak = rng.uniform(-1, 1, SIZE) + OWN * rng.normal(size=SIZE) + SHARED
    covariance = OWN**2 * np.eye(SIZE) + SHARED**2
    prior = Prior({f"x{k}": parse_distribution("Uniform(-1, 1)") for k in range(SIZE)})
    likelihood = Gaussian(peak, np.linalg.inv(covariance))

    monkeypatch.setattr(proposal, "_EFFICIENT", 1)  # So that it is tuned in any case.
    points, weights, (log_z, error) = draws(Target(likelihood, prior))
    step = 0.02
    shared = np.arange(-SHARED - 2, 2 - SHARED, step)
    centre = peak + shared[:, None]
    low, high = (-1 - centre) / OWN, (1 - centre) / OWN
    inside = norm.cdf(high) - norm.cdf(low)
    mass = norm.pdf(shared, scale=SHARED) * inside.prod(axis=1) * step
    mean = mass @ (centre + OWN * (norm.pdf(low) - norm.pdf(high)) / inside) / mass.sum()
    np.testing.assert_allclose(weights @ points, mean, atol=0.04)
    volume = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2 - SIZE * np.log(2)
    exact = np.log(mass.sum()) + volume + likelihood(peak[None])[0]
    assert abs(log_z - exact) < 4 * error < 0.1


@pytest.mark.slow
def test_drifts_that_are_wider_than_their_prior_do_not_starve_the_weights(monkeypatch):
    changes = LOOP | {"duration": "6 h", "ttl.linear": 1e-2, "ttl.drift": 1e-3}
    data, settings = compressed(changes), scenario(changes).fit
    tuned = draws(target_for(data, settings))[1]
    monkeypatch.setattr(proposal, "_TUNING_ROUNDS", 0)
    untuned = draws(target_for(data, settings))[1]
    assert tuned @ tuned < untuned @ untuned / 2
