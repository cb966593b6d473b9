"""Wrong data are not trusted, and the usual mistakes are named."""

import numpy as np
import pytest
from calibration_study import drawn_case
from scipy import signal
from support import NO_DRIFT, assert_honest, fitted, fitted_columns, simulated, warns

from bayesttl.commands.fit import fit_recording
from bayesttl.instrument.constellation import MOSAS, series_names
from bayesttl.simulation.measurements import measure, record
from bayesttl.simulation.scenario import load_scenario


@pytest.fixture(scope="module")
def columns():
    return simulated(NO_DRIFT | {"duration": "2 h"}).columns


def swapped(*pairs):
    return lambda c: {a: c[b] for pair in pairs for a, b in (pair, pair[::-1])}


def changed(names, function):
    return lambda c: {name: function(c[name]) for name in names}


ANGLES = series_names("pitch", "yaw")
MISTAKES = {
    "yaw_12 and yaw_21 are swapped": swapped(("yaw_12", "yaw_21")),
    "pitch_23 and pitch_32 are swapped": swapped(("pitch_23", "pitch_32")),
    "yaw_31 and yaw_32 are swapped": swapped(("yaw_31", "yaw_32")),
    "pitch_13 and yaw_21 are swapped": swapped(("pitch_13", "yaw_21")),
    "angles are swapped, ij ↔ ji": swapped(*((name, name[:-2] + name[:-3:-1]) for name in ANGLES)),
    "pitch and yaw are swapped on MOSA 23": swapped(("pitch_23", "yaw_23")),
    "the angles are rates": changed(ANGLES, np.gradient),
    "yaw_32 holds rates": changed(["yaw_32"], np.gradient),
    "the lengths are rates": changed(series_names("eta"), np.gradient),
    "unit of the lengths": changed(series_names("eta"), lambda x: x / 1000),
    "unit of eta_23": changed(["eta_23"], lambda x: x / 1000),
    "unit of pitch_31": changed(["pitch_31"], np.degrees),
    "unit of yaw_13": changed(["yaw_13"], lambda x: x / 1000),
    "unit of the angles": changed(ANGLES, lambda x: x / 1000),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_the_usual_mistakes_are_named(columns, cause):
    result = fitted_columns(columns | MISTAKES[cause](columns), model="static", budget=1)
    assert result.trusted is False and result.record.requirement.verdict != "met"
    assert cause in result.record.check.likely_cause and warns(result, cause)


@pytest.mark.parametrize(
    "rate", [np.gradient, lambda x: np.diff(x, prepend=x[0])], ids=["central", "backward"]
)
def test_rates_are_named_before_the_free_sensor_can_undo_them(rate):
    columns = simulated({"seed": 1}).columns
    result = fitted_columns(columns | changed(ANGLES, rate)(columns), model="static", budget=1)
    assert result.trusted is False and result.record.sensor is None
    assert "the angles are rates" in result.record.check.likely_cause


@pytest.mark.parametrize("sensor", ["free", "stated"])
def test_a_sensor_that_drowns_the_jitter_is_among_the_causes(sensor):
    result = fitted(NO_DRIFT | {"noise.dws": 1e-7}, model="static", sensor=sensor, budget=1)
    assert result.trusted is False and warns(result, "too noisy to see the jitter")


def test_a_coupling_that_depends_on_frequency_fits_no_usual_mistake(columns):
    smoothed = signal.lfilter([0.5], [1, -0.5], columns["yaw_12"])
    result = fitted_columns(columns | {"yaw_12": smoothed}, model="static", budget=1)
    assert result.trusted is False and warns(result, "a sensor far beyond its prior")
    assert result.record.check.likely_cause is None


def test_other_noise_that_is_correlated_with_an_angle_is_noticed(columns):
    leak = {"eta_23": columns["eta_23"] + 2e-4 * columns["yaw_12"]}
    assert fitted_columns(columns | leak, model="static", budget=1).trusted is False


def test_laser_noise_at_the_top_of_the_band_raises_no_alarm():
    result = fitted(channels="all", band=(0.005, 0.37))
    after, model = result.spectra.after, result.spectra.model
    assert (after / model).max() > 10
    assert result.trusted and result.warnings == []


@pytest.mark.parametrize(
    "changes",
    [
        {"ttl.walk": 1e-4},
        {"swings": [{"amplitude": 2e-5, "period": "1 h"}]},
        {"jumps": [{"start": "1 h", "coefficient": f"rx_yaw_{MOSAS[2]}", "size": 1e-4}]},
    ],
    ids=["walk", "swing", "step"],
)
def test_wander_is_noticed(changes):
    result = fitted(changes)
    assert result.trusted is False and warns(result, "track --link")


def test_kicks_behind_a_loop_do_not_pass_for_harmful_wander():
    """They move each segment's couplings a little, beside far louder sensing noise."""
    world = drawn_case("kicks_in_loop", 4)[0]
    settings = world.scenario.fit.model_copy(update={"sampler": "laplace", "channels": "all"})
    result = fit_recording(record(world).recording(), settings, world.coefficients)
    assert result.trusted and any("less than their error" in x for x in result.summary["advice"])
    assert_honest(result)


def test_wander_below_the_error_bars_is_only_noted():
    """On this day the point-ahead angles take the couplings 1 µm/rad off the model's parabola."""
    changes = {"mode": "links", "start": "47 d"}
    loaded = load_scenario("pointing_calm", [changes], {"sampler": "laplace"})
    simulation = measure(loaded)
    result = fit_recording(simulation.recording(), loaded.fit, simulation.truth)
    assert result.trusted and "less than their error" in result.summary["advice"][-1]
    assert_honest(result)
