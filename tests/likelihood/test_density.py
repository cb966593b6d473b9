"""The compressed likelihood against plain sums over bins."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from support import FULL, NAMES

import bayesttl
from bayesttl.compression.pilot import find_pilot
from bayesttl.compression.setup import set_up
from bayesttl.likelihood.density import Likelihood, quick_fit
from bayesttl.likelihood.gram import Gram
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario


def random_problem(channels, size=5, bins=90):
    rng = np.random.default_rng(channels)
    z = rng.normal(size=(channels, size + 1, bins, 2)) @ [1, 1j]
    edges = np.array([0, 40, bins])
    matrices = np.array([np.einsum("cpf,dqf->cpdq", x, x.conj()) for x in np.split(z, [40], -1)])
    counts, shares = np.diff(edges).astype(float), {}
    for group in ("oms", "test_mass", "dws"):
        root = rng.normal(size=(2, channels, channels, 2)) @ [1, 1j]
        shares[group] = root @ root.conj().swapaxes(1, 2) * counts[:, None, None]
    return z, Gram(FULL.select(NAMES[:size]), edges, matrices, counts, np.zeros(2), shares), rng


def normal_log_density(residual, covariance):
    """Of complex (channels, bins), by way of scipy's real normal."""
    real = np.block([[covariance.real, -covariance.imag], [covariance.imag, covariance.real]]) / 2
    return (
        stats.multivariate_normal(cov=real)
        .logpdf(np.vstack([residual.real, residual.imag]).T)
        .sum()
    )


@pytest.mark.parametrize("noise", ["fixed", "physical"])
@pytest.mark.parametrize("channels", [1, 3])
def test_gaussian_modes_with_their_constants(channels, noise):
    z, gram, rng = random_problem(channels)
    likelihood = Likelihood(gram, noise)
    points = rng.normal(size=(4, len(likelihood.names))) * 0.3
    for point, value in zip(points, likelihood(points), strict=True):
        residual = z[:, -1] - point[:5] @ z[:, :-1]
        factors = np.append(100 ** point[5:], 1) if noise == "physical" else np.ones(3)
        covariance = (
            np.tensordot(factors, list(gram.shares.values()), 1) / gram.counts[:, None, None]
        )
        expected = sum(map(normal_log_density, np.split(residual, [40], axis=1), covariance))
        assert value == pytest.approx(expected, abs=1e-8)


def test_free_noise_is_the_integral_over_each_level():
    z, gram, rng = random_problem(1)
    theta = rng.normal(size=5) * 0.3
    log_level, expected = np.linspace(-5, 6, 4000), 0
    for residual in np.split(z[0, -1] - theta @ z[0, :-1], [40]):
        level = np.exp(log_level)
        log_density = -np.sum(np.abs(residual) ** 2) / level - len(residual) * np.log(np.pi * level)
        log_density += stats.invgamma(0.01, scale=0.01).logpdf(level) + log_level
        expected += log_density.max() + np.log(
            integrate.trapezoid(np.exp(log_density - log_density.max()), log_level)
        )
    assert Likelihood(gram, "free")(theta) == pytest.approx(expected, abs=1e-6)


def test_free_noise_in_three_channels_is_a_log_determinant():
    z, gram, rng = random_problem(3)
    points = rng.normal(size=(3, 5))

    def plain(theta):
        bands = np.split(z[:, -1] - theta @ z[:, :-1], [40], axis=1)
        return -sum(
            (r.shape[1] + 2.01) * np.linalg.slogdet(r @ r.conj().T + 0.01 * np.eye(3))[1]
            for r in bands
        )

    np.testing.assert_allclose(
        np.diff(Likelihood(gram, "free")(points)), np.diff([plain(p) for p in points])
    )


@pytest.mark.parametrize("noise", ["free", "fixed", "physical"])
def test_gradient(noise):
    _, gram, rng = random_problem(3)
    likelihood = Likelihood(gram, noise)
    point = rng.normal(size=len(likelihood.names)) * 0.3
    steps = 1e-6 * np.eye(len(point))
    numerical = (likelihood(point + steps) - likelihood(point - steps)) / 2e-6
    np.testing.assert_allclose(likelihood.quadratic(point)[0], numerical, rtol=1e-5)


def test_noise_draws_have_the_inverse_wishart_mean():
    _, gram, rng = random_problem(3)
    theta = rng.normal(size=5)
    draws = Likelihood(gram, "free").draw_levels(np.tile(theta, (4000, 1)), rng)
    expected = gram.power(theta) / (gram.counts + 2.01 - 3)[:, None, None]
    np.testing.assert_allclose(draws.mean(axis=0), expected, atol=0.01 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("name", "loss"), [("paper", 0.002), ("closed_loop", 0.01), ("lisa", 0.08)]
)
@pytest.mark.slow
def test_cross_spectra_of_data_equal_a_sum_over_bins(name, loss):
    """A pass that is centred on a point sums that point's residual bin by bin.

    Away from the centre, the cross spectra lack what the window leaks to the zeros of LISA's
    channels. That may lose information, but must never add any.
    """
    loaded = load_scenario(name, {"duration": "2 h", "mode": "links"})
    pilot = find_pilot(set_up(measure(loaded).recording(), loaded.fit))
    spectra, centre = pilot.output.spectra, pilot.output.centre
    gram = spectra.gram(centre.gains, pilot.fit.theta, centre.extra_weights)
    at_centre = np.einsum("bcc->", spectra.power).real
    assert np.einsum("bcc->", gram.power(centre.theta)).real == pytest.approx(at_centre, rel=1e-8)
    covariance = quick_fit(gram)[1]
    sd = np.sqrt(covariance.diagonal())
    for z in np.random.default_rng(0).multivariate_normal(0 * sd, covariance / np.outer(sd, sd), 3):
        points = [centre.theta + sign * 2 * sd * z for sign in (-1, 1)]
        passes = [pilot.passes.run(pilot.segments, replace(centre, theta=p)) for p in points]
        exact = np.einsum("pbcc->p", [found.spectra.power for found in passes]).real - at_centre
        ours = np.einsum("pbcc->p", [gram.power(point) for point in points]).real - at_centre
        assert 1 - loss < ours.sum() / exact.sum() <= 1
        # The slope scatters by 2·√(curvature) from noise, of which the lost part has its share.
        assert abs(np.diff(ours - exact)[0]) < 3 * 2 * np.sqrt(loss * exact.sum())


@pytest.mark.slow
def test_public_likelihood_is_vectorised(links_file, result_folder):
    likelihood, result = bayesttl.build_likelihood(links_file), bayesttl.load_result(result_folder)
    assert likelihood.names == result.names
    points = result.samples[:600].reshape(2, 300, 48)
    values = likelihood(points) + bayesttl.load_prior("default", likelihood.names).log_prob(points)
    np.testing.assert_allclose(
        values.ravel(), result.groups["sample_stats"]["lp"][1].ravel()[:600], atol=1e-4, rtol=0
    )
    assert likelihood(points[1, 7]) == pytest.approx(likelihood(points)[1, 7], abs=1e-4)
    with pytest.raises(bayesttl.InputError, match="48 parameters"):
        likelihood(np.zeros(24))
