"""Each sampler against distributions that are known in closed form."""

import numpy as np
import pytest
from scipy import stats
from support import NO_MOSA_YAW, assert_honest, compressed, fitted, scenario, warns

from bayesttl.commands.fit import target_for
from bayesttl.priors.prior import Prior
from bayesttl.priors.syntax import parse_distribution
from bayesttl.samplers.driver import run_sampler
from bayesttl.samplers.proposal import Proposal
from bayesttl.samplers.target import Target
from bayesttl.simulation.forecasting import Gaussian

SAMPLERS = ["emcee", "dynesty", "laplace"]


def target(peak, fisher, *lines):
    prior = Prior({f"x{k}": parse_distribution(line) for k, line in enumerate(lines)})
    return Target(Gaussian(np.array(peak, dtype=float), np.array(fisher, dtype=float)), prior)


def draws_of(problem, sampler):
    draws = run_sampler(problem, sampler, 0, 2_000_000)
    assert draws.diagnostics.converged
    return problem.expand(draws.points).reshape(-1, len(problem.free)), draws


def assert_follows(values, distribution):
    assert stats.kstest(values, distribution.cdf).statistic < 0.035  # p = 0.001 at an ESS of 3000


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_every_kind_of_prior(sampler):
    lines = [
        "Uniform(-1, 3)",
        "Gaussian(1, 1)",
        "TruncatedNormal(0, 2, 1, 5)",
        "LogUniform(1, 10)",
        "0.25",
        "Uniform(0, 9)",
    ]
    problem = target([0, 3, 0, 0, 0, -40], np.diag([0, 1, 0, 0, 4, 1]), *lines)
    x, draws = draws_of(problem, sampler)
    assert_follows(x[:, 0], stats.uniform(-1, 4))
    assert_follows(x[:, 1], stats.norm(2, 0.5**0.5))
    assert_follows(x[:, 2], stats.truncnorm(0.5, 2.5, 0, 2))
    assert_follows(x[:, 3], stats.loguniform(1, 10))
    assert np.all(x[:, 4] == 0.25)
    assert_follows(x[:, 5], stats.truncnorm(40, 49, -40, 1))
    assert problem.pressed() == ["x5"]
    if sampler != "emcee":
        expected = (
            np.log(0.5**0.5) - 1 - 0.125 + stats.norm.logsf(40) + np.log(np.sqrt(2 * np.pi) / 9)
        )
        assert draws.log_evidence == pytest.approx(
            expected, abs=max(4 * draws.log_evidence_error, 0.01)
        )


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_short_ridge_is_filled_evenly(sampler):
    problem = target([0.9, -0.9], 1e8 * np.array([[1, -1], [-1, 1]]), *["Uniform(-1, 1)"] * 2)
    x, _ = draws_of(problem, sampler)
    assert_follows(x[:, 0], stats.uniform(0.8, 0.2))
    assert_follows(x[:, 0] - x[:, 1], stats.norm(1.8, 1e-4))
    assert problem.pressed() == []


class TwoSources:
    """One power is measured; a weak source has a small share of it, and is also seen on its own."""

    bins = np.array([3000.0, 300.0])
    shares = np.array([[0.9, 0.1], [0.8, 0.2]])

    def __call__(self, points):
        level = 100.0**points @ self.shares.T
        return -(np.log(level) + 1 / level) @ self.bins

    def quadratic(self, point):
        level = self.shares @ 100.0**point
        slopes = np.log(100) * self.shares * 100.0**point / level[:, None]
        return (self.bins * (1 / level - 1)) @ slopes, slopes.T * self.bins @ slopes


@pytest.mark.parametrize("weak", ["Gaussian(0, 0.5)", "Uniform(-2, 0.3)"])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_shelf_of_a_weak_noise_source_matches_quadrature(sampler, weak):
    lines = {"log10_noise_oms": "Gaussian(0, 0.5)", "log10_noise_sideband": weak}
    problem = Target(TwoSources(), Prior({k: parse_distribution(v) for k, v in lines.items()}))
    axes = np.linspace(-0.6, 0.1, 700), np.linspace(-2.5, 0.6, 1000)
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = problem.log_prob(grid.reshape(-1, 2)).reshape(grid.shape[:2])
    mass = np.exp(values - values.max()).sum(axis=0)
    x, draws = draws_of(problem, sampler)
    cumulative = np.cumsum(mass) / mass.sum()
    assert_follows(np.interp(x[:, 1], axes[1], cumulative), stats.uniform())
    assert draws.calls < 200_000
    if sampler != "emcee":
        log_z = values.max() + np.log(mass.sum() * np.prod([a[1] - a[0] for a in axes]))
        assert draws.log_evidence == pytest.approx(log_z, abs=0.1)
    points, density = problem.proposal.draw(500, np.random.default_rng(0), 10.0)
    np.testing.assert_allclose(problem.proposal.log_density(points, 10.0), density, atol=1e-6)


@pytest.mark.parametrize("mission", [{}, {"mission": "lisa", "sampling_rate": 4}])
def test_physical_noise_converges_on_raw_data_in_all_channels(mission):
    changes = {"mode": "raw", "duration": "3 h"} | mission
    assert fitted(changes, channels="all", noise="physical", sampler="emcee").converged


def test_a_wrong_approximation_costs_emcee_time_and_not_correctness():
    problem = target([0, 0], np.eye(2), *["Uniform(-50, 50)"] * 2)
    bounds = np.full(2, 50.0)
    problem.proposal = Proposal(
        np.array([1.0, 0.0]), np.diag([4.0, 1.0]), np.zeros(2), -bounds, bounds
    )
    x, draws = draws_of(problem, "emcee")
    assert_follows(x[:, 0], stats.norm())
    assert (
        draws.calls
        > run_sampler(target([0, 0], np.eye(2), *["Uniform(-50, 50)"] * 2), "emcee", 0, 1).calls
    )
    assert not run_sampler(problem, "emcee", 0, budget=1).diagnostics.converged


def test_evidence_and_posterior_of_real_data_match_the_closed_form(tmp_path):
    (tmp_path / "gauss.prior").write_text("* = Gaussian(0, 2e-3)\n*_drift = Gaussian(0, 1e-4)\n")
    settings = scenario(noise="fixed", prior=tmp_path / "gauss.prior").fit
    problem = target_for(compressed(noise="fixed"), settings)
    sigma = np.repeat([2e-3, 1e-4], 24)
    # Read the quadratic form off the likelihood's values, not off its own derivatives.
    steps, ln_l = np.diag(sigma), problem.likelihood
    slope = (ln_l(steps) - ln_l(-steps)) / 2
    precision = np.eye(48) - (
        ln_l(steps[:, None] + steps) - ln_l(steps)[:, None] - ln_l(steps) + ln_l(0 * sigma)
    )
    mean = np.linalg.solve(precision, slope)
    sd = np.sqrt(np.linalg.inv(precision).diagonal())
    log_z = ln_l(mean * sigma) - mean @ mean / 2 - np.linalg.slogdet(precision)[1] / 2
    found = {}
    for sampler in SAMPLERS:
        x, draws = draws_of(problem, sampler)
        found[sampler] = x / sigma
        assert np.abs((found[sampler].mean(axis=0) - mean) / sd).max() < 0.1
        np.testing.assert_allclose(found[sampler].std(axis=0), sd, rtol=0.05)
        assert draws.log_evidence == (None if sampler == "emcee" else pytest.approx(log_z, abs=0.1))


@pytest.mark.parametrize(
    ("sampler", "model"), [("emcee", "static"), ("emcee", "drift"), ("dynesty", "drift")]
)
def test_the_yaw_ridge(sampler, model):
    result = fitted(NO_MOSA_YAW, sampler=sampler, model=model)
    assert result.converged and not result.warnings
    assert_honest(result)
    a, b = (result.samples[:, result.names.index(name)] for name in ("tx_yaw_23", "tx_yaw_21"))
    assert max(a.max(), b.max()) > 0.0099 and min(a.min(), b.min()) < -0.0099


def test_a_posterior_against_its_bound_is_flagged():
    result = fitted({"ttl.values": {"rx_pitch_12": 3.02e-3}}, prior="paper", sampler="emcee")
    assert result.converged
    assert warns(result, "presses on the prior's bound for rx_pitch_12")
    assert result.samples[:, 0].max() <= 3e-3


@pytest.mark.parametrize("sampler", ["emcee", "laplace"])
def test_one_seed_gives_one_result(sampler):
    first, again, other = (fitted(sampler=sampler, seed=seed).samples for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
