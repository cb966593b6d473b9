"""The parts of the sensor's fit, each against a slow and obvious version."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax
from support import scenario

from bayesttl.sensor.learning import fit_as_stated
from bayesttl.sensor.parameters import PLACES
from bayesttl.sensor.posterior import JointPosterior, Point
from bayesttl.sensor.prior import Group, SensorPrior, sensor_prior
from bayesttl.sensor.widths import averaged_over_widths, group_odds
from bayesttl.simulation.expected import Experiment, expected_spectra
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_coefficients


@pytest.fixture(scope="module")
def posterior_and_point():
    """Expected cross spectra of `as_built`, and a point at which every parameter is at work."""
    loaded = load_scenario("as_built", {"ttl.drift": 1e-4, "wavefront.defocus": 0.025})
    experiment, rng = Experiment(loaded, None), np.random.default_rng(0)
    theta = np.array([true_coefficients(loaded)[name] for name in experiment.terms.names])
    spectra = expected_spectra(experiment, theta).spectra
    stated = fit_as_stated(spectra, experiment.noise, theta).posterior
    prior = sensor_prior(experiment.noise, free=True)
    posterior = JointPosterior(spectra, stated.matrix, stated.moving, experiment.noise, prior)
    start = posterior.start(theta, 0.02 * rng.normal(0, prior.rms_widths[prior.group_of]))
    return posterior, replace(start, errors=rng.normal(0, 0.01, start.errors.shape))


def test_each_group_s_slope_is_that_of_finite_differences(posterior_and_point, monkeypatch):
    monkeypatch.setattr("bayesttl.sensor.posterior._MOVE_ERROR", 0.0)
    (posterior, point), rng = posterior_and_point, np.random.default_rng(1)
    prior, bounds = posterior.prior, posterior.spectra.terms.default_bounds
    slope = posterior.slope_and_fisher(posterior.evaluate(point))[0]
    nothing = Point(0 * point.theta, 0 * point.amplitudes, 0 * point.errors)
    amplitudes = rng.normal(0, prior.rms_widths[prior.group_of])
    directions = [
        replace(nothing, amplitudes=amplitudes * prior.among(g.name)) for g in prior.groups
    ]
    directions.append(replace(nothing, theta=rng.normal(0, bounds)))
    directions.append(replace(nothing, errors=rng.normal(size=point.errors.shape)))

    def log_likelihood(direction, size):
        moved = Point(
            *(
                x + size * d
                for x, d in zip(*(vars(p).values() for p in (point, direction)), strict=True)
            )
        )
        return -posterior.counts @ np.linalg.slogdet(posterior.evaluate(moved).noise)[1]

    for direction in directions:
        parameters = prior.parameters(direction.amplitudes) - prior.mean
        rows = np.hstack([direction.theta[posterior.members], parameters, direction.errors])
        numerical = (log_likelihood(direction, 1e-6) - log_likelihood(direction, -1e-6)) / 2e-6
        assert np.sum(slope * rows) == pytest.approx(numerical, rel=1e-3)


@pytest.mark.parametrize("signal", [0.0, 0.5, 1.0, 3.0, 30.0])
def test_the_rms_widths_give_the_average_over_all_widths(signal):
    """Two groups bias one quantity, and the data hardly tell them apart."""
    grid = np.geomspace(0.01, 100, 60)
    groups = tuple(Group(name, np.zeros((1, 12)), grid, np.full(60, -np.log(60))) for name in "ab")
    prior, ratios, pulls = SensorPrior(np.zeros((1, 1)), groups), [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        design = rng.normal(size=(40, 24)) / 40**0.5
        design[:, 12:] += design[:, :12]
        data = design[:, :12] @ rng.normal(0, signal, 12) + rng.normal(size=40)
        precision, vector, effect = design.T @ design, data @ design, rng.normal(size=24)

        widths = np.repeat(np.stack(np.meshgrid(grid, grid), -1).reshape(-1, 2), 12, axis=1)
        covariances = np.linalg.inv(precision + np.eye(24) / widths[..., None] ** 2)
        means = covariances @ vector
        weights = softmax(
            (means @ vector + np.linalg.slogdet(covariances)[1]) / 2 - np.log(widths).sum(axis=1)
        )
        mean = weights @ means @ effect
        variance = weights @ (covariances @ effect @ effect + (means @ effect - mean) ** 2)

        found = averaged_over_widths(prior, precision, vector, prior.rms_widths)
        ratios.append((effect @ found.covariance @ effect / variance) ** 0.5)
        pulls.append((found.mean @ effect - mean) / variance**0.5)
        assert (group_odds(prior, found)["a"] > 5) <= (signal >= 3)
    assert 0.85 < min(ratios) <= max(ratios) < 1.3 and np.abs(pulls).max() < 0.5


def stated(sensor):
    loaded = scenario()
    mission = type(loaded.instrument).model_validate(
        loaded.instrument.model_dump() | {"sensor": sensor}
    )
    return replace(Experiment(loaded, None).noise, mission=mission)


def test_a_value_with_an_uncertainty_replaces_its_groups():
    readouts = {
        "*": {"lag": 0.002},
        "yaw_*": {"lag_sd": 1e-5, "level": 1e-10, "level_sd": 1e-11},
        "yaw_13": {"lag": -0.001, "filter_sd": 0.0},
    }
    noise = stated({"readouts": readouts, "widths": {"stiffness": 0, "diode": 0.05}})
    prior = sensor_prior(noise, free=True)
    sd = np.linalg.norm(prior.columns * prior.rms_widths[prior.group_of], axis=1).reshape(3, -1)
    lag, level = PLACES["phase"][:, 0], PLACES["level"]
    assert prior.mean[0, lag] == pytest.approx([0.002, 0.002, 0.002, -0.001])
    assert sd[:, lag[1::2]] == pytest.approx(1e-5) and (sd[:, lag[::2]] > 0.09).all()
    assert prior.mean[:, level[1::2]] == pytest.approx((1e-10 / noise.levels[0]) ** 2)
    assert (sd / (prior.mean + 1e-300))[:, level[1::2]] == pytest.approx(0.2)
    assert not sd[:, PLACES["excess"][1::2]].any()
    assert not sd[0, PLACES["roll_off"][3]].any() and sd[0, PLACES["roll_off"][1]].all()
    assert not sd[:, PLACES["stiffness"]].any() and sd[:, PLACES["diode"]] == pytest.approx(0.05)
