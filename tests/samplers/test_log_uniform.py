"""LogUniform priors over many decades, against direct integration."""

import numpy as np
import pytest
from scipy.special import logsumexp
from support import compressed, scenario

from bayesttl.commands.fit import target_for
from bayesttl.priors.prior import Prior
from bayesttl.priors.syntax import parse_distribution
from bayesttl.samplers.driver import run_sampler
from bayesttl.samplers.target import Target
from bayesttl.simulation.forecasting import Gaussian


def assert_matches(draws, columns, points, log_weights, log_z):
    """Against weighted `points`. 0.045 is p = 0.001 for one of 24 columns, at an ESS of 2,700."""
    assert draws.diagnostics.converged
    weights = np.exp(log_weights - logsumexp(log_weights))
    levels = np.linspace(0.02, 0.98, 25)
    quantiles = np.quantile(draws.points[..., columns], levels, axis=(0, 1))
    for level, row in zip(levels, quantiles, strict=True):
        assert np.abs(weights @ (points < row) - level).max() < 0.045
    if draws.log_evidence is not None:
        assert draws.log_evidence == pytest.approx(log_z, abs=0.02 + 4 * draws.log_evidence_error)


def integrated(likelihood, low, high, count):
    """Drifts from their prior, weighted by a Gaussian L integrated over the values' flat prior."""
    gradient, fisher = likelihood.quadratic(np.zeros(48))
    drifts = low * (high / low) ** np.random.default_rng(1).random((count, 24))
    values = np.linalg.solve(fisher[:24, :24], (gradient[:24] - drifts @ fisher[24:, :24]).T).T
    volume = -np.linalg.slogdet(fisher[:24, :24] / (2 * np.pi))[1] / 2 - 24 * np.log(0.02)
    log_weights = likelihood(np.hstack([values, drifts])) + volume
    return drifts, log_weights, logsumexp(log_weights) - np.log(count)


@pytest.mark.parametrize(("low", "high"), [(1e-9, 1e-5), (1e-7, 1e-4)])
def test_all_drifts(tmp_path, low, high):
    (tmp_path / "log.prior").write_text(f"*_drift = LogUniform({low}, {high})")
    settings = scenario(noise="fixed", prior=tmp_path / "log.prior").fit
    problem = target_for(compressed({"ttl.drift": 1e-5}, noise="fixed"), settings)
    direct = integrated(problem.likelihood, low, high, 50_000)
    for sampler in ("emcee", "laplace"):
        assert_matches(run_sampler(problem, sampler, 0, 200_000), slice(24, 48), *direct)


@pytest.mark.parametrize(
    ("sampler", "peak", "low"),
    [
        *((sampler, (2.5, 1.0), 1e-6) for sampler in ("emcee", "dynesty", "laplace")),
        ("laplace", (-20.0, 30.0), 1e-6),
        ("laplace", (140.0, 90.0), 1e-3),
        ("laplace", (0.0, 4.0), 1e-30),
    ],
)
def test_shelves_peaks_and_bounds_of_a_correlated_pair(sampler, peak, low):
    likelihood = Gaussian(np.array(peak), np.linalg.inv([[1, 0.6], [0.6, 1]]))
    prior = Prior(dict.fromkeys("ab", parse_distribution(f"LogUniform({low}, 100)")))
    edges = np.union1d(np.geomspace(low, 100, 300), 100 - np.geomspace(1e-4, 99.9, 300))
    edges = np.union1d(edges, [*np.geomspace(0.01, 5, 200), *np.linspace(5, 100, 1200)])
    middles, shares = np.sqrt(edges[1:] * edges[:-1]), np.diff(np.log(edges)) / np.log(100 / low)
    grid = np.stack(np.meshgrid(middles, middles), axis=-1).reshape(-1, 2)
    log_weights = likelihood(grid) + np.log(np.outer(shares, shares)).ravel()
    kept = log_weights > log_weights.max() - 20
    problem = Target(likelihood, prior)
    draws = run_sampler(problem, sampler, 0, 200_000)
    assert_matches(draws, slice(2), grid[kept], log_weights[kept], logsumexp(log_weights))
    points, density = problem.proposal.draw(200, np.random.default_rng(0), 10.0)
    np.testing.assert_allclose(problem.proposal.log_density(points, 10.0), density, atol=1e-6)
