"""Twelve readouts that each have their own noise, lag and filter."""

import h5py
import numpy as np
import pytest
from support import NO_DRIFT, SHORT, assert_honest, chi2, fitted, over_seeds, scenario, width

import bayesttl
from bayesttl import InputError
from bayesttl.instrument.constellation import READOUT_NAMES
from bayesttl.simulation.scenario import load_scenario

pytestmark = pytest.mark.slow

STATIC = {"model": "static", "channels": "all"}
OWN_RESPONSE = NO_DRIFT | {
    "sensor": {"own_lag": {"scatter": 5e-3}, "averaging": {"common": 1.0, "scatter": 0.02}}
}


def pulls(estimates, truth):
    """`truth` is (angle, MOSA), as the simulator keeps it."""
    return np.array([(e.mean - x) / e.sd for e, x in zip(estimates, truth.T.ravel(), strict=True)])


def mission_file(folder, text):
    (folder / "mission.toml").write_text(f'base = "tianqin"\n{text}')
    return folder / "mission.toml"


def test_each_readout_s_lag_and_response_are_found():
    result, truth = fitted(OWN_RESPONSE, **STATIC), scenario(OWN_RESPONSE).readouts
    assert_honest(result)
    assert result.trusted and not result.warnings and result.record.requirement.verdict == "met"
    sensor = result.record.sensor
    assert [readout.name for readout in sensor.readouts] == list(READOUT_NAMES)
    assert np.abs(pulls([r.lag for r in sensor.readouts], truth.lag)).max() < 4
    assert np.median([r.lag.sd for r in sensor.readouts]) < 1e-3
    gains = np.abs(truth.response(np.array(sensor.frequency))).T.reshape(-1, 12).T
    for readout, gain in zip(sensor.readouts, gains, strict=True):
        assert np.abs((readout.gain - gain) / readout.gain_sd).max() < 4.5
    assert chi2(fitted(OWN_RESPONSE, sensor="stated", **STATIC)) > 30


def test_all_effects_at_once_are_covered_reported_and_subtracted(tmp_path):
    changes = {"duration": "6 h"}
    data = bayesttl.simulate("as_built", tmp_path / "data.h5", changes=changes)
    result = bayesttl.fit(data, tmp_path / "fit", sampler="laplace", report=False, **STATIC)
    assert_honest(result)
    assert result.trusted and not result.warnings
    truth, readouts = load_scenario("as_built", changes).readouts, result.record.sensor.readouts
    stiffness = pulls([r.stiffness for r in readouts], truth.stiffness / 5e-3**2)
    assert np.abs(stiffness).max() < 4 and max(r.stiffness.sd for r in readouts) < 3e-5
    diode = [r.diode_correlation for r in readouts]
    assert np.abs(pulls(diode, truth.correlation)).max() < 4
    assert max(abs(estimate.mean) / estimate.sd for estimate in diode) > 3
    asd = np.array([r.asd.q50 for r in readouts])
    assert np.median(np.abs(np.log(asd / (2e-10 * truth.noise_factor.T.ravel())))) < 0.15
    assert min(r.asd.q05 for r in readouts) >= 0


def test_subtraction_takes_out_the_response_and_the_stiffness(tmp_path):
    """What is left is compared with the same noise, simulated without any coupling."""
    changes = SHORT | OWN_RESPONSE | {"sensor.stiffness": {"within": 1e-3}}
    without = SHORT | NO_DRIFT | {"ttl.linear": 0}
    for name, chosen in (("coupled", changes), ("clean", without)):
        data = bayesttl.simulate("paper", tmp_path / f"{name}.h5", changes=chosen)
        bayesttl.fit(data, tmp_path / name, sampler="laplace", report=False, **STATIC)
        bayesttl.subtract(data, tmp_path / name, tmp_path / f"{name}_out.h5")
    spectra = []
    for name in ("coupled", "clean"):
        with h5py.File(tmp_path / f"{name}_out.h5") as file:
            spectra.append(np.fft.rfft(file["X"][1000:-1000] * np.blackman(8800) ** 2))
    f = np.fft.rfftfreq(8800)
    for low, high in ((6e-3, 0.012), (0.012, 0.1), (0.1, 0.29)):
        coupled, clean = (x[(f > low) & (f < high)] for x in spectra)
        assert np.linalg.norm(coupled - clean) < 0.5 * np.linalg.norm(clean)


def test_one_far_noisier_readout_does_not_bias_three_hours():
    changes = NO_DRIFT | {"noise.dws": 1e-10, "sensor.noise_factor.values.yaw_23": 7}
    results = over_seeds(3, changes, **STATIC)
    assert_honest(*results)
    assert all(result.trusted for result in results)


def test_a_level_that_the_data_cannot_see_stays_as_stated():
    """Small couplings hide the noise. Its fitted level must not pass for a measurement."""
    for result in over_seeds(2, NO_DRIFT | {"noise.dws": 1e-9, "ttl.linear": 2e-4}, model="static"):
        level = result.record.sensor.level
        assert abs(level.mean - 1) < 4 * level.sd and not result.record.sensor.noise_differs


@pytest.mark.parametrize(
    "sensor",
    [
        {"low_pass": {"common": 0.3}, "poles": 2},
        {"low_pass": {"values": {"yaw_12": 0.2}}},
        {"low_pass": {"values": {"yaw_12": 0.5}}},
        {"lag_drift": {"scatter": 0.1}},
    ],
    ids=["two poles", "one slow readout", "a slower one", "drifting lags"],
)
def test_what_the_model_lacks_is_covered_or_not_trusted(sensor):
    result = fitted(NO_DRIFT | {"sensor": sensor}, **STATIC)
    assert not result.trusted or chi2(result) < 2.3  # Chance exceeds that once in 3,000 fits.


def test_stating_the_readouts_wins_the_width_back(tmp_path):
    changes = NO_DRIFT | {"noise.dws": 1e-9, "sensor.lag": 0.02, "sensor.averaging": 1.0}
    known = """
[sensor.readouts."*"]
level = 1e-9
level_sd = 1e-11
lag = 0.02
lag_sd = 1e-6
average = 1.0
filter_sd = 0
[sensor.widths]
noise = 0
mode_loops = 0
spacecraft_loops = 0
diode = 0
stiffness = [1e-8, 1e-7]
"""
    mission = str(mission_file(tmp_path, known))
    free, told = fitted(changes, **STATIC), fitted(changes, mission=mission, **STATIC)
    stated = fitted(changes, mission=mission, sensor="stated", **STATIC)
    for result in (free, told, stated):
        assert_honest(result)
        assert result.trusted and not result.warnings
    assert width(told) == pytest.approx(width(stated), rel=0.03)
    promised = free.record.sensor.width_if_known
    assert width(told) / width(free) == pytest.approx(promised, rel=0.1) and promised < 0.8
    costliest = min(free.record.sensor.groups, key=lambda group: group.width_if_known)
    assert costliest.name in ("noise", "levels", "added_levels")
    assert [group.name for group in told.record.sensor.groups] == ["stiffness"]


def test_a_readout_that_is_stated_wrongly_is_not_trusted(tmp_path):
    text = '[sensor.readouts."*"]\nlag_sd = 0.0\naverage = 1.0\nfilter_sd = 0.0'
    assert not fitted(OWN_RESPONSE, mission=str(mission_file(tmp_path, text)), **STATIC).trusted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sensor.readouts.yaw_14]\nlag = 0", "no readout is named 'yaw_14'"),
        ("[sensor.readouts.yaw_12]\nlevel = 0.2", "yaw_12.level"),
        ("[sensor.readouts.yaw_12]\nlag_sd = -1", "lag_sd"),
        ("[sensor.readouts.yaw_12]\naverage = 4", "filter that the mission states for yaw_12"),
        ("[sensor.widths]\ndiodes = 0", "unknown key 'sensor.widths.diodes'"),
        ("[sensor.widths]\nlags = [1e-2, 1e-3]", "0.01 must be below 0.001"),
    ],
)
def test_a_bad_sensor_table_is_named(tmp_path, links_file, text, message):
    with pytest.raises(InputError, match=message):
        bayesttl.fit(links_file, mission=mission_file(tmp_path, text))
