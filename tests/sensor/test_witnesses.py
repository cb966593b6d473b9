"""Witnesses that see the true motion, on cross spectra without a noise realisation."""

from dataclasses import replace

import numpy as np
import pytest

from bayesttl.sensor.information import information
from bayesttl.sensor.learning import fit_freely
from bayesttl.sensor.witnesses import with_noise_in_witnesses
from bayesttl.simulation.expected import Experiment, expected_spectra
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_coefficients

pytestmark = pytest.mark.slow


def expected(name, changes, **options):
    options = {"witness": ["tm_yaw"], "channels": "all"} | options
    experiment = Experiment(load_scenario(name, {"test_mass_angles": changes}, options), None)
    theta = np.array([true_coefficients(experiment.scenario)[n] for n in experiment.terms.names])
    return expected_spectra(experiment, theta).spectra, experiment.noise, theta


def bias(fit, theta):
    """Of the witness's couplings, in σ."""
    sd = np.sqrt(information(fit, 3).covariance().diagonal())
    return np.abs((fit.theta - theta) / sd)[fit.posterior.spectra.terms.of_kind("witness")].max()


def test_a_loop_puts_the_readouts_noise_into_a_witness(monkeypatch):
    spectra, stated, theta = expected("closed_loop", {"jitter": {"asd": 5e-10}})
    without = fit_freely(spectra, stated, theta)
    fit = with_noise_in_witnesses(without)
    assert bias(fit, theta) < 0.7 and bias(without, theta) > 1.5

    monkeypatch.setattr("bayesttl.sensor.posterior._MOVE_ERROR", 0.0)
    posterior, rng = fit.posterior, np.random.default_rng(0)
    point = replace(fit.best.point, errors=rng.normal(0, 0.01, fit.best.point.errors.shape))
    step = rng.normal(size=point.errors.shape)
    ahead, back = (
        -posterior.counts
        @ np.linalg.slogdet(posterior.evaluate(replace(point, errors=point.errors + x)).noise)[1]
        for x in (1e-6 * step, -1e-6 * step)
    )
    slope = posterior.slope_and_fisher(posterior.evaluate(point))[0][:, posterior.errors]
    assert np.sum(slope * step) == pytest.approx((ahead - back) / 2e-6, rel=1e-3)


def test_a_stated_noise_is_allowed_for():
    for level, least, most in ((2e-9, 0, 0.5), (0.0, 3, np.inf)):
        spectra, stated, theta = expected("paper", {"noise": 2e-9}, witness_asd={"tm_yaw": level})
        fit = fit_freely(spectra, stated, theta)
        assert with_noise_in_witnesses(fit) is fit
        assert least <= bias(fit, theta) < most
