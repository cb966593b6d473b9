"""The table of terms, against the meaning of each coefficient's name."""

import re

import numpy as np
import pytest
from pytdi import dsp
from support import simulated, write_hdf5

import bayesttl
from bayesttl.instrument import terms as table
from bayesttl.instrument.constellation import DAY, INDEX, MOSAS, far
from bayesttl.instrument.series import RecordedSeries
from bayesttl.instrument.terms import Term, Terms, angle_products

CUBIC = Term("cubic", "full", "{side}_{signal}_{mosa}_cubic", "m/rad/day³", 3.0, ("tx",), power=3)
SERIES = [("heat", "followed"), ("cold", "followed"), ("mass", "witness"), ("beam", "witness")]
EVERYTHING = Terms.of(extra=[CUBIC, *(RecordedSeries(*series).term for series in SERIES)])


def paths(terms, theta, angles, witnesses, tau, followed):
    signals, slow = terms.signals(angles, witnesses), terms.slow_factors(tau, followed)
    return terms.port_series(theta, terms.regressors(signals, slow, angle_products(angles, angles)))


@pytest.fixture
def state():
    """Coefficients, angles, witnesses, τ and followed series, at five instants."""
    rng = np.random.default_rng(0)
    return [rng.normal(size=n) for n in (EVERYTHING.size, (6, 2, 5), (2, 6, 5), 5, (2, 6, 5))]


def test_the_four_models_have_their_sizes():
    assert [Terms.of(model).size for model in table.MODEL_NAMES] == [24, 48, 66, 78]
    assert Terms.of() == Terms.of() and len({Terms.of(), Terms.of(), EVERYTHING}) == 2


def test_each_coefficient_does_what_its_name_says(state):
    _, angles, witnesses, tau, followed = state
    signals = {
        "pitch": angles[:, 0],
        "yaw": angles[:, 1],
        "mass": witnesses[0],
        "beam": witnesses[1],
    }
    for name, theta in zip(EVERYTHING.names, np.eye(EVERYTHING.size), strict=True):
        side, signal, mosa, suffix = re.fullmatch(r"(\w\w+?)_(\D+)_(\d\d)_?(\w*)", name).groups()
        k = INDEX[mosa]
        slow = {"": 1, "drift": tau, "curve": tau**2, "cubic": tau**3}
        slow |= {"per_heat": followed[0, k], "per_cold": followed[1, k]}
        expected = np.zeros((12, 5))
        factors = [signals[factor][k] for factor in signal.split("_")]
        expected[k + 6 * (side != "rx")] = slow[suffix] * np.prod(factors, axis=0)
        np.testing.assert_allclose(paths(EVERYTHING, theta, *state[1:]), expected, err_msg=name)


def test_the_couplings_at_an_instant_are_the_slopes_of_the_paths(state):
    theta, *series = state
    tilt, witnesses, tau, followed = (x[..., :1] for x in series)
    couplings = EVERYTHING.to_couplings(tau[0], tilt[..., 0], followed[..., 0]) @ theta
    for coupling, place in zip(couplings, EVERYTHING.couplings, strict=True):
        c, steps = EVERYTHING.coefficients[place], np.zeros((4, 6, 1))
        steps[("pitch", "yaw", "mass", "beam").index(c.angle), INDEX[c.mosa]] = 1e-3
        ahead, back = (
            paths(EVERYTHING, theta, tilt + x[:2].swapaxes(0, 1), witnesses + x[2:], tau, followed)
            for x in (steps, -steps)
        )
        assert (ahead - back)[EVERYTHING.link_port[place], 0] / 2e-3 == pytest.approx(coupling)


def test_another_first_sample_gives_the_same_paths(state):
    theta, angles, witnesses, tau, followed = state
    later = EVERYTHING.shift_matrix(tau[2], followed[..., 2]) @ theta
    since = tau - tau[2], followed - followed[..., 2:3]
    np.testing.assert_allclose(
        paths(EVERYTHING, later, angles, witnesses, *since), paths(EVERYTHING, *state)
    )


def test_a_model_is_a_selection_by_name(state):
    model = EVERYTHING.for_model("static").without(["heat", "beam"])
    assert model.size == 24 + 24 + 12 and model.names[24] == "rx_pitch_12_per_cold"
    theta = state[0][: model.size]
    np.testing.assert_allclose(
        paths(model, theta, *state[1:]),
        paths(EVERYTHING, EVERYTHING.embed(model.names, theta), *state[1:]),
    )


@pytest.mark.slow
def test_a_new_row_is_all_that_a_new_term_needs(monkeypatch, tmp_path):
    monkeypatch.setattr(table, "TABLE", (*table.TABLE, CUBIC))
    simulation = simulated({"ttl.drift": 0})
    columns, cubic = dict(simulation.columns), dict(zip(MOSAS, np.linspace(-1, 1, 6), strict=True))
    tau = columns["t"] / DAY
    for mosa, value in cubic.items():
        path, link = value * tau**3 * columns[f"yaw_{mosa}"], far(mosa)
        columns[f"eta_{link}"] = columns[f"eta_{link}"] + dsp.timeshift(path, -columns[f"d_{link}"])
    truth = simulation.truth | {f"tx_yaw_{mosa}_cubic": value for mosa, value in cubic.items()}

    options = {"model": "full", "channels": "all", "sampler": "laplace"}
    result = bayesttl.fit(write_hdf5(tmp_path / "data.h5", columns), **options)
    places, truth = result.terms.of_kind("cubic"), [truth.get(name, 0) for name in result.names]
    assert len(places) == 12 and result.trusted
    assert result.sd[places].max() < 0.05  # A quarter of the smallest value.
    assert np.abs((result.mean - truth) / result.sd).max() < 4
    assert result.summary["coefficients"]["tx_yaw_12_cubic"]["unit"] == "m/rad/day³"
