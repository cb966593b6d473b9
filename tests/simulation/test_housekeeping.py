"""Temperatures and test-mass angles are checked against the lengths that they change."""

import h5py
import numpy as np
import pytest
from scipy import signal
from support import NO_DRIFT, assert_honest, fitted, scenario

import bayesttl
from bayesttl.instrument.constellation import DAY
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_history

EXACT = {"duration": 2000, "noise.dws": 0}


def added(mode, changes):
    """The simulation with the changes, and what they add to the length that MOSA 12 receives."""
    plain, changed = (measure(scenario(EXACT | {"mode": mode} | c)) for c in ({}, changes))
    for name in ("pitch_12", "yaw_31"):
        np.testing.assert_array_equal(changed.columns[name], plain.columns[name])
    if mode == "links":
        return changed, changed.columns["eta_12"] - plain.columns["eta_12"]
    # The far laser is locked, so the beam brings back what MOSA 21 receives too. That is unchanged.
    return changed, (changed.columns["isi_12"] - plain.columns["isi_12"]) * 1064.5e-9


@pytest.mark.parametrize("mode", ["links", "raw"])
def test_a_slope_multiplies_the_change_of_temperature_since_the_first_sample(mode):
    slope = {"ttl.values.rx_yaw_12_per_temperature": 2e-5}
    found, length = added(mode, {"temperature": {"slope": 0, "every": 1}} | slope)
    kelvin = found.columns["temperature_12"]
    expected = 2e-5 * (kelvin - kelvin[0]) * found.columns["yaw_12"]
    np.testing.assert_allclose(length, expected, atol=1e-4 * np.abs(expected).max())
    assert found.truth["rx_yaw_12_per_temperature"] == 2e-5


@pytest.mark.parametrize("mode", ["links", "raw"])
def test_a_test_mass_angle_couples(mode):
    changes = {"test_mass_angles.coupling": 0, "ttl.values.rx_tm_pitch_12": 3e-4}
    found, length = added(mode, changes)
    expected = 3e-4 * found.columns["tm_pitch_12"]
    np.testing.assert_allclose(length, expected, atol=1e-4 * np.abs(expected).max())


def test_a_test_mass_shows_the_jitter_above_its_corner_and_its_own():
    columns = measure(scenario({"test_mass_angles.noise": 4e-9, "duration": "12 h"})).columns
    bench, mass, options = columns["yaw_13"], columns["tm_yaw_13"], {"window": ("kaiser", 14)}
    f, cross = signal.csd(bench, mass, nperseg=1024, **options)
    powers = [signal.welch(x, nperseg=1024, **options)[1] for x in (bench, mass)]
    share = cross.real / powers[0]
    assert share[18:24].mean() == pytest.approx(0.5, abs=0.05)
    assert share[f > 0.2].mean() == pytest.approx(1, abs=0.02)
    own = np.sqrt((powers[1] - share**2 * powers[0])[f > 0.05].mean())
    assert own == pytest.approx(5e-9, rel=0.03)


def test_the_file_holds_slow_rounded_readings_with_their_unit(tmp_path):
    changes = {"duration": "1 h", "temperature": {"resolution": 0.01, "noise": 0.05}}
    with h5py.File(bayesttl.simulate("thermal", tmp_path / "a.h5", changes=changes)) as file:
        kelvin, truth = file["temperature_32"][:], dict(file["truth"].attrs)
        assert (file["temperature_32"].attrs["units"], file["tm_yaw_21"].attrs["units"]) == (
            "K",
            "rad",
        )
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(kelvin)), np.arange(0, 3600, 60))
    np.testing.assert_allclose(kelvin[::60], kelvin[::60].round(2), atol=1e-12, rtol=0)
    true = load_scenario("thermal").temperature.at(0, np.arange(0, 3600, 60))[5]
    assert (kelvin[::60] - true).std() == pytest.approx(0.05, rel=0.3)
    assert len(truth) == 78 + 24 + 24 and truth["rx_tm_yaw_23"] == truth["tx_tm_yaw_23"] != 0


def test_temperatures_have_their_size_and_the_couplings_join_up_between_files():
    first, later = (
        load_scenario("thermal", {"ttl.seed": 1, "start": s, "seed": s}) for s in (0, 86_400)
    )
    t = np.arange(0, 30 * DAY, 1000.0)
    np.testing.assert_allclose(first.temperature.at(1, t).std(axis=1), 1, rtol=0.1)
    np.testing.assert_allclose(true_history(later, t), true_history(first, t), rtol=0, atol=1e-15)
    assert true_history(first, t).std(axis=1).mean() == pytest.approx(0.75e-5, rel=0.3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ttl.values.tx_tm_yaw_12": 1e-4}, r"needs the table \[test_mass_angles\]"),
        ({"ttl.values.tx_yaw_12_per_temperature": 1e-4}, r"needs the table \[temperature\]"),
        ({"temperature.periods": ["2 h", "1 h"]}, "the shortest first"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(bayesttl.InputError, match=message):
        scenario(changes)


@pytest.mark.slow
def test_witnesses_beside_a_noisy_sensor():
    changes = {"duration": "1 h", "noise.dws": 3e-10, "test_mass_angles.corner": 0.02}
    assert_honest(fitted(changes | NO_DRIFT, model="static", witness=["tm_pitch", "tm_yaw"]))
