import arviz
import numpy as np
import pytest
import xarray
from scipy import signal

from bayesttl.parallel import THREADS
from bayesttl.priors.prior import Prior
from bayesttl.priors.syntax import parse_distribution
from bayesttl.samplers.diagnostics import diagnose
from bayesttl.samplers.driver import run_sampler
from bayesttl.samplers.target import Target
from bayesttl.simulation.forecasting import Gaussian


@pytest.mark.parametrize("length", [1500, 301])
def test_they_equal_those_of_arviz(length):
    """On chains that are independent, slow, antithetic, apart, skewed and full of copies."""
    noise = np.random.default_rng(0).normal(size=(5, 4, length))
    x = np.array([signal.lfilter([1], [1, -a], noise) for a in (0, 0.5, 0.995, -0.6)])
    x = x.reshape(-1, 4, length)
    x = np.concatenate([x, x + np.arange(4)[:, None], np.exp(x / 3), x.round()])
    found = diagnose(np.moveaxis(x, 0, -1) * 2.0**-70)
    draws = xarray.Dataset({"x": (("parameter", "chain", "draw"), x)})
    np.testing.assert_allclose(found.r_hat, arviz.rhat(draws).x, rtol=1e-6)
    np.testing.assert_allclose(found.ess_bulk, arviz.ess(draws, method="bulk").x, rtol=1e-6)
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95)).x
    np.testing.assert_allclose(found.ess_tail, tail, rtol=1e-6)


def test_stuck_chains_have_not_converged():
    assert not diagnose(np.ones((4, 1500, 1))).converged
    assert not diagnose(np.ones((4, 1500, 1)) * np.arange(4)[:, None, None]).converged


@pytest.mark.parametrize("sampler", ["emcee", "laplace"])
def test_draws_do_not_depend_on_the_threads(sampler):
    prior = Prior(dict.fromkeys("abc", parse_distribution("Uniform(-1, 9)")))
    found = []
    for threads in (1, 3):
        token = THREADS.set(threads)
        found.append(run_sampler(Target(Gaussian(np.ones(3), np.eye(3)), prior), sampler, 0, 1))
        THREADS.reset(token)
    np.testing.assert_array_equal(found[0].points, found[1].points)
