"""Several files in one fit, and a result as the prior of later data."""

import json
import shutil

import h5py
import numpy as np
import pytest
from scipy import stats
from support import FULL, NAMES, NO_MOSA_YAW, SHORT, simulated, write_hdf5

import bayesttl
from bayesttl.priors.carried import EarlierLikelihood
from bayesttl.priors.prior import Prior
from bayesttl.priors.syntax import parse_distribution
from bayesttl.provenance.origin import common_truth
from bayesttl.samplers.carried import CarriedTarget, carried_prior
from bayesttl.samplers.driver import run_sampler
from bayesttl.simulation.forecasting import Gaussian

QUICK = {"sampler": "laplace", "report": False, "sensor": "stated"}
HOURS = 3


def three_files(folder, changes):
    """With gaps between them: at a seamless joint, one fit of both would use more of the data."""
    columns, size = simulated({"duration": f"{3 * HOURS} h"} | changes).columns, HOURS * 3600
    return [
        write_hdf5(
            folder / f"{k}.h5", {n: x[k * size : (k + 1) * size - 900] for n, x in columns.items()}
        )
        for k in range(3)
    ]


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Three files in a row, and the result of the first."""
    folder = tmp_path_factory.mktemp("days")
    files = three_files(folder, {"ttl.drift": 9e-4})
    bayesttl.fit(files[0], folder / "first", **QUICK)
    return *files, folder / "first"


def assert_same_posterior(later, together, hours, blind=False):
    carried = together.samples @ together.terms.shift_matrix(hours / 24).T
    sd = carried.std(axis=0)
    assert np.abs((later.mean - carried.mean(axis=0)) / sd).max() < (1 if blind else 0.5)
    np.testing.assert_allclose(later.sd, sd, rtol=0.1)
    if not blind:
        assert np.abs(np.corrcoef(later.samples.T) - np.corrcoef(carried.T)).max() < 0.12


def test_the_shift_keeps_the_couplings():
    theta = np.random.default_rng(0).normal(size=78)
    later = FULL.shift_matrix(2.5) @ theta
    np.testing.assert_allclose(FULL.linearisation(0.7) @ later, FULL.linearisation(3.2) @ theta)


def test_a_chain_of_results_gives_the_posterior_of_all_days(days, tmp_path):
    one, two, three, first = days
    second = bayesttl.fit(two, tmp_path / "second", prior=first, **QUICK | {"sampler": "emcee"})
    assert second.converged
    assert_same_posterior(second, bayesttl.fit([one, two], **QUICK), HOURS)
    third = bayesttl.fit(three, prior=tmp_path / "second", **QUICK)
    assert_same_posterior(third, bayesttl.fit([three, one, two], **QUICK), 2 * HOURS)
    assert third.summary["lineage"]["spans"] == [[t, t + 9900] for t in (0, 10_800, 21_600)]
    with h5py.File(one) as file:  # Other bytes, the same times, and two results ago.
        part = write_hdf5(tmp_path / "part.h5", {name: x[2000:] for name, x in file.items()})
    with pytest.raises(bayesttl.InputError, match="already seen the data from t = 2000 to 9900"):
        bayesttl.fit(part, prior=tmp_path / "second", **QUICK)


def test_blind_directions_stay_blind_and_models_may_differ(tmp_path):
    one, two, _ = three_files(tmp_path, NO_MOSA_YAW)
    for before, after in (("static", "drift"), ("drift", "static")):
        bayesttl.fit(one, tmp_path / before, model=before, **QUICK)
        later = bayesttl.fit(two, prior=tmp_path / before, model=after, **QUICK)
        together = bayesttl.fit([one, two], model=after, **QUICK)
        assert later.converged
        # Each fit finds the blind directions from its own angles, and so tilts them a little.
        assert_same_posterior(later, together, HOURS, blind=True)
        counts = [len(x.summary["degenerate_directions"]) for x in (later, together)]
        assert counts[0] == counts[1] >= 6


@pytest.mark.parametrize("sampler", ["emcee", "dynesty", "laplace"])
def test_bounds_hold_at_their_own_time_and_the_evidence_is_that_of_the_new_data(sampler):
    """A value that nothing measures, its drift, and a fixed parameter."""
    lines = {"value": "Uniform(-1, 1)", "drift": "Uniform(-9, 9)", "fixed": "2"}
    first = Prior({name: parse_distribution(line) for name, line in lines.items()})
    yesterday = EarlierLikelihood(np.array([0, 1.0]), np.zeros(2), np.diag([0, 4.0]))
    shift = np.array([[1, 3, 0.5], [0, 1, 0], [0, 0, 1]])
    prior = carried_prior(first, yesterday, shift, "")
    problem = CarriedTarget(Gaussian(np.array([0, 2.0, 0]), np.diag([0, 4.0, 0])), prior)
    draws = run_sampler(problem, sampler, 0, 200_000)
    value, drift = draws.points.reshape(-1, 2).T
    assert draws.diagnostics.converged
    assert stats.kstest(drift, stats.norm(1.5, 8**-0.5).cdf).statistic < 0.035
    assert stats.kstest(value - 3 * drift - 1, stats.uniform(-1, 2).cdf).statistic < 0.035
    if sampler != "emcee":
        assert draws.log_evidence == pytest.approx(-1 - np.log(2) / 2, abs=0.05)
    expected = [stats.norm(1, 0.5).logpdf(1.2) - np.log(2), -np.inf, -np.inf]
    points = [[5.5, 1.2, 2], [5.7, 1.2, 2], [5.5, 1.2, 3]]
    np.testing.assert_allclose(prior.log_prob(points), expected, atol=0.01)


def test_a_sampler_of_ones_own_gets_the_same_prior(days, tmp_path):
    one, two, three, first = days
    both = bayesttl.fit([one, two], tmp_path, **QUICK)
    prior = bayesttl.load_prior(tmp_path, both.names, data=three)
    carried = both.samples @ FULL.for_model("drift").shift_matrix(2 * HOURS / 24).T
    normal = stats.multivariate_normal(0 * both.mean, np.cov(carried.T) * 1e12)
    expected = normal.logpdf((carried - carried.mean(axis=0)) * 1e6) + 48 * np.log(1e6)
    assert np.mean(prior.log_prob(carried) - expected) == pytest.approx(0, abs=0.4)
    with pytest.raises(bayesttl.InputError, match="pass data="):
        bayesttl.load_prior(first, both.names)
    with pytest.raises(bayesttl.InputError, match="already seen"):
        bayesttl.load_prior(first, both.names, data=one)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"converged": False}, {}, "did not converge"),
        ({"trusted": False}, {}, "is not trusted"),
        ({"lineage": None}, {}, "fit its data again"),
        ({}, {"model": "full"}, "says nothing of the further coefficients"),
        ({}, {"model": "static"}, "need coefficients that this model lacks"),
    ],
)
def test_results_that_cannot_be_the_prior(days, tmp_path, change, options, message):
    summary = shutil.copytree(days[3], tmp_path / "first") / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_bytes()) | change))
    with pytest.raises(bayesttl.InputError, match=message):
        bayesttl.fit(days[1], prior=summary.parent, **QUICK | options)


def test_commands_without_a_first_sample_refuse_a_result(days):
    with pytest.raises(bayesttl.InputError, match="only fit, run and load_prior"):
        bayesttl.forecast("paper", prior=days[3])


def test_the_order_of_files_changes_nothing(days):
    forward, backward = (bayesttl.fit(files, **QUICK) for files in (days[:2], days[1::-1]))
    assert forward.summary == backward.summary
    assert forward.summary["input"]["files"] == ["0.h5", "1.h5"]
    assert bayesttl.load_result(days[3]).summary["input"]["files"] == []


def test_a_truth_is_shown_only_if_it_holds_for_all_files(tmp_path):
    def file(start, value):
        values = {"rx_yaw_12": value, "rx_yaw_12_drift": 1e-4}
        ttl = {"linear": 0, "drift": 0, "values": values}
        changes = SHORT | {"duration": 1000, "start": start, "ttl": ttl}
        return bayesttl.simulate("paper", tmp_path / f"{start}-{value}.h5", changes=changes)

    def start_of(path):
        with h5py.File(path) as stored:
            return stored["t"][0]

    early = file(0, 1e-3)
    truth = common_truth([file(86_400, 1.1e-3), early], start_of)
    assert truth["rx_yaw_12"] == 1e-3 and set(truth) <= set(NAMES)
    assert common_truth([file(86_400, 1e-3), early], start_of) == {}
