"""Each effect of a readout is measured back from the simulated series."""

import numpy as np
import pytest
from scipy import signal
from support import LOOP, scenario

from bayesttl import InputError
from bayesttl.instrument.constellation import ANGLES, DAY, FAR, INDEX, MOSAS
from bayesttl.simulation.measurements import measure, sensed_angles
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import World

STILL = {"jitter": dict.fromkeys(LOOP["jitter"], 0)}
UNCOUPLED = {"ttl": {"linear": 0, "drift": 0}}


def transfer(x, y, length=512):
    """From x to y, between 20 mHz and 0.3 Hz."""
    options = {"nperseg": length, "window": ("kaiser", 30)}
    f, cross = signal.csd(x[..., 300:-300], y[..., 300:-300], **options)
    band = (f > 0.02) & (f < 0.3)
    return f[band], (cross / signal.welch(x[..., 300:-300], **options)[1])[..., band]


def test_values_are_drawn_anew_with_their_scatter_and_do_not_disturb_each_other():
    drawn = [load_scenario("as_built", {"seed": seed}).readouts for seed in range(40)]
    assert np.log([r.noise_factor for r in drawn]).std() == pytest.approx(0.5, rel=0.1)
    assert np.std([r.lag for r in drawn]) == pytest.approx(2e-3, rel=0.1)
    assert np.mean([r.averaging for r in drawn]) == pytest.approx(0.5, rel=0.01)
    assert set(np.ravel([r.correlation for r in drawn])) == {-0.1, 0.1}
    assert np.abs([r.stiffness for r in drawn]).max() == pytest.approx(1e-3 * 2e-3**2, rel=0.02)
    changes = {"sensor.own_lag.values": {"yaw_13": 0.1}, "sensor.noise_factor": 2}
    other = load_scenario("as_built", changes | {"seed": 9, "ttl.seed": 0}).readouts
    assert other.lag[1, INDEX["13"]] == 0.1 and (other.lag == drawn[0].lag).sum() == 11
    assert (other.noise_factor == 2).all() and (other.stiffness == drawn[0].stiffness).all()


def test_an_effect_leaves_the_other_series_as_they_were():
    plain = measure(scenario({"duration": 600})).columns
    one = {"values": {"yaw_23": 0.1}}
    changed = measure(scenario({"duration": 600, "sensor": {"own_lag": one, "noise_factor": one}}))
    assert [k for k in plain if (plain[k] != changed.columns[k]).any()] == ["yaw_23"]


def test_the_loop_acts_on_each_readouts_own_noise():
    world = World(scenario(LOOP | STILL | {"sensor.noise_factor.scatter": 1.0}))
    unit = World(scenario(STILL | {"noise.dws": 2e-10}))
    for row, angle in enumerate(ANGLES):
        noise = sensed_angles(unit, "dws")[angle] * world.readouts.noise_factor[row, :, None]
        f, found = transfer(noise, sensed_angles(world, "dws")[angle], 2048)
        s = 1j * f / 0.1
        sensitivity = 1 / (1 + (1 + 3 * s) / (1 + s / 3) / (3 * s**2))
        np.testing.assert_allclose(found - sensitivity, 0, atol=0.02)


@pytest.mark.parametrize("poles", [1, 2])
def test_each_readout_has_its_lag_and_filter(poles):
    sensor = {
        "lag": [0.1, 0, 0],
        "own_lag": {"scatter": 0.05},
        "averaging": {"common": 1, "scatter": 0.1},
        "low_pass": {"common": 0.3, "scatter": 0.05},
        "poles": poles,
    }
    world = World(scenario({"sensor": sensor, "noise.dws": 0}))
    true = world.readouts
    for k, row in np.ndindex(6, 2):
        angle = ANGLES[row]
        f, found = transfer(world.angles[angle][k], sensed_angles(world, "dws")[angle][k])
        butterworth = signal.butter(poles, 1 / true.low_pass[row, k], analog=True)
        offsets = (np.arange(100) - 49.5) / 100 * true.averaging[row, k] + true.lag[row, k]
        mean = np.exp(-2j * np.pi * np.outer(f, offsets)).mean(axis=1)
        expected = signal.freqs(*butterworth, 2 * np.pi * f)[1] * mean
        np.testing.assert_allclose(found, expected, atol=4e-3)
        np.testing.assert_allclose(true.response(f)[row, k], expected, atol=1e-4)


def test_a_filter_does_not_ring_at_the_ends():
    world = World(scenario({"duration": 2000}))
    slow = np.sin(2 * np.pi * 1e-3 * world.t + 1)
    error = world.filtered(slow, np.sinc(world.f)) - np.sinc(1e-3) * slow
    assert np.abs(error[world.margin : -world.margin]).max() < 1e-9


def test_a_lag_drifts():
    world = World(scenario({"sensor.lag_drift": 0.8, "noise.dws": 0}))
    true, measured = world.angles["yaw"][0], sensed_angles(world, "dws")["yaw"][0]
    for rows in (slice(0, 2000), slice(-2000, None)):
        f, found = transfer(true[rows], measured[rows], 128)
        lag = -np.angle(found).sum() / (2 * np.pi * f.sum())
        assert lag == pytest.approx(0.8 * world.t[rows].mean() / DAY, abs=2e-3)


def test_a_diode_shares_its_noise_and_keeps_its_level():
    world = World(scenario({"sensor.correlation.plus_minus": 0.5, "noise.optical": 0}))
    length = np.diff(world.readout("isi"), 2)  # Differences take out the slow noise.
    for row, angle in enumerate(ANGLES):
        noise = np.diff(world.sensor_noise(angle), 2)
        found = np.corrcoef(length, noise)[:6, 6:]
        np.testing.assert_allclose(found, np.diag(world.readouts.correlation[row]), atol=0.06)
    assert length.std() == pytest.approx(0.5e-12 * np.sqrt(6 / 2), rel=0.02)


@pytest.mark.parametrize("mode", ["links", "raw"])
def test_stiffness_enters_both_links_of_its_arm(mode):
    common = {"mode": mode} | UNCOUPLED
    stiff = scenario(common | {"sensor.stiffness.values.yaw_12": 1e-3})
    with_it, without = measure(stiff).columns, measure(scenario(common)).columns
    change = {key: values - without[key] for key, values in with_it.items()}
    if mode == "links":
        assert not any(change[f"eta_{mosa}"].any() for mosa in set(MOSAS) - {"12", "21"})
        near, far = change["eta_12"], change[f"eta_{MOSAS[FAR[0]]}"]
        f, delay = transfer(near, far, 2048)
        np.testing.assert_allclose(delay, np.exp(-2j * np.pi * f * with_it["d_21"][0]), atol=0.03)
    else:  # η takes half of the RFI less the TMI.
        near = (change["rfi_12"] - change["tmi_12"]) / 2 * stiff.instrument.wavelength
    f, found = transfer(with_it["yaw_12"], near, 2048)
    np.testing.assert_allclose(found, 1e-3 * (5e-3 / f) ** 2, rtol=0.05)


@pytest.mark.parametrize("mode", ["links", "raw"])
def test_a_kick_is_in_the_lengths_and_a_glitch_is_not(mode):
    common, event = {"mode": mode, "duration": 600}, {"start": 300, "amplitude": 3e-7}
    plain, kicked, glitched = (
        measure(scenario(common | changes)).columns
        for changes in (
            {},
            {"kicks": [event | {"spacecraft": 1, "axis": "yaw"}]},
            {"glitches": [event | {"series": "yaw_12"}]},
        )
    )
    assert [key for key in plain if (plain[key] != glitched[key]).any()] == ["yaw_12"]
    for key in ("yaw_12", "yaw_13"):
        np.testing.assert_allclose(
            kicked[key] - plain[key], glitched["yaw_12"] - plain["yaw_12"], atol=1e-18
        )
    length = "eta_12" if mode == "links" else "isi_12"
    assert np.argmax(np.abs(kicked[length] - plain[length])) in (300, 301)


def test_kicks_take_every_direction():
    kicks = [{"start": 50, "amplitude": 3e-7, "count": 30, "every": 100}]
    world = World(scenario(STILL | {"duration": 3000, "kicks": kicks}))
    peaks = np.array(list(world.angles.values()))[..., world.margin + 50 :: 100][..., :30]
    assert np.linalg.matrix_rank(peaks.reshape(12, -1) * 1e7, 1e-3) == 9
    assert np.abs(peaks).max() <= 3e-7 and ((np.abs(peaks).sum(axis=0) > 0).sum(axis=0) == 2).all()


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        ({"own_lag": {"values": {"jaw_12": 1}}}, "unknown readout 'jaw_12'"),
        ({"own_lag": {"scatter": 5}}, "'sensor.own_lag' makes a readout reach"),
        ({"lag_drift": 100}, "'sensor.lag_drift' makes a readout reach"),
        ({"averaging": 10}, "'sensor.averaging' makes a readout reach"),
        ({"averaging": "long"}, "should be a valid number"),
        ({"correlation": 0.8}, "add up to more than 1"),
        ({"noise_factor": -1}, "'sensor.noise_factor.common' = -1"),
        ({"noise_factor": {"scatter": 1e6}}, "that of a logarithm"),
    ],
)
def test_impossible_readouts_are_named(sensor, message):
    with pytest.raises(InputError, match=message):
        World(scenario({"sensor": sensor}))
