"""A sensor that is not as stated: the fit stays honest, or says that it cannot be trusted."""

import numpy as np
import pytest
from support import (
    LOOP,
    NO_DRIFT,
    NO_MOSA_YAW,
    SHORT,
    assert_honest,
    chi2,
    fitted,
    fitted_columns,
    over_seeds,
    simulated,
    warns,
    width,
)

import bayesttl
from bayesttl.compression.pipeline import compress
from bayesttl.instrument.constellation import MOSAS
from bayesttl.simulation.calibration import drawn_world
from bayesttl.simulation.measurements import record

STATIC = {"model": "static", "channels": "all"}
OTHER_LOOPS = {"loops": {"spacecraft_pitch": 0.2, "mosa_yaw": {"bandwidth": 0.02, "order": 1}}}


@pytest.mark.parametrize("more", [{}, OTHER_LOOPS], ids=["one loop", "several"])
def test_closed_loops_are_learnt(more):
    results = over_seeds(3, LOOP | NO_DRIFT | more, **STATIC)
    assert_honest(*results)
    for result in results:
        sensor = result.record.sensor
        assert result.trusted and not result.warnings
        assert sensor.loop_found and not sensor.noise_differs
        assert len(sensor.responses) == (4 if more else 1)
    if not more:  # K = N·S*, from the loop's formula.
        s, found = 1j * np.array(sensor.frequency) / 0.1, sensor.responses[0]
        true = np.conj(1 / (1 + (1 + 3 * s) / (1 + s / 3) / (3 * s**2)))
        assert np.abs((found.real - true.real) / found.real_sd).max() < 4.5
        assert np.abs((found.imag - true.imag) / found.imag_sd).max() < 4.5


def test_a_loop_with_an_unknown_level():
    result = fitted(LOOP | NO_DRIFT | {"sensor.stated": 3.3e-11}, **STATIC)
    assert_honest(result)
    assert result.trusted and result.record.sensor.noise_differs
    assert result.record.sensor.asd.q50 == pytest.approx(2e-10, rel=0.2, abs=0)


@pytest.mark.parametrize("stated", [5e-10, 2e-9])
def test_a_wrong_level_is_learnt(stated):
    results = over_seeds(2, NO_DRIFT | {"noise.dws": 1e-9, "sensor.stated": stated}, **STATIC)
    assert_honest(*results)
    for result in results:
        level = result.record.sensor.level
        assert abs(level.mean - (1e-9 / stated) ** 2) < 4 * level.sd and result.trusted


@pytest.mark.parametrize(
    ("seed", "changes", "run"), [(3, {"sensor.stated": 2e-9}, 74), (7, {}, 141)]
)
def test_a_moving_direction_is_not_left_blind(seed, changes, run):
    """Runs of the calibration study, in which K could climb to the weakest direction's power."""
    world, truth, _ = drawn_world(
        "noisy_dws", [{"duration": "6 h", "fit.seed": seed}, changes], run
    )
    recording = record(world).recording()
    data = compress(recording, world.scenario.fit)
    assert data.dws.moving.innovations.all()
    assert np.abs(data.best.theta - np.pad(truth, (0, 30)))[:24].max() < 3e-4


def test_a_wrong_colour_is_learnt():
    changes = {"noise.dws": {"asd": 5e-9, "slope": 0.7}, "sensor.stated": {"asd": 1e-9}}
    results = over_seeds(2, NO_DRIFT | changes, **STATIC)
    assert_honest(*results)
    assert all(r.trusted and r.record.sensor.noise_differs for r in results)


@pytest.mark.parametrize("lag", [(0.01, -0.02, 0.001), (1.0, 1.0, 1.0)])
def test_each_spacecraft_has_its_lag(lag):
    result = fitted({"sensor.lag": lag})
    assert_honest(result)
    for found, true in zip(result.record.sensor.lag, lag, strict=True):
        assert abs(found.mean - true) < 4 * found.sd < 1.5e-3
    assert result.trusted and result.record.requirement.verdict == "met"


@pytest.mark.parametrize(
    "changes",
    [LOOP, {"sensor.lag": 0.01}, {"noise.dws": 1e-9, "sensor.stated": 3e-10, "duration": "12 h"}],
    ids=["loop", "lag", "level"],
)
def test_a_stated_sensor_that_is_wrong_is_not_trusted(changes):
    result = fitted(NO_DRIFT | changes, model="static", sensor="stated")
    assert chi2(result) > 1.7
    assert result.trusted is False and warns(result, "--sensor free")
    assert result.record.sensor is None and result.record.requirement.verdict != "met"


@pytest.mark.parametrize("stated", [5e-10, 1e-10])
def test_noise_above_the_stated_level_does_not_pass_for_jitter(stated):
    result = fitted(NO_MOSA_YAW | {"noise.dws": 1e-9, "sensor.stated": stated}, model="static")
    assert len(result.record.degenerate_directions) == 6
    assert_honest(result)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"lost_arm": "23"}, {}),
        ({"gaps": [{"start": 3000, "duration": 600}, {"start": 7000, "duration": 5}]}, {}),
        ({}, {"noise": "fixed"}),
        ({}, {"noise": "physical", "sampler": "emcee"}),
        ({"orbit.record_paa": True, "wavefront.defocus": 0.025}, {"model": "full"}),
    ],
    ids=["lost arm", "gaps", "fixed", "physical", "full"],
)
def test_a_late_sensor_in_a_loop_with_other_options(changes, options):
    options = STATIC | options
    result = fitted(LOOP | NO_DRIFT | {"sensor.lag": 0.05} | changes, **options)
    assert result.trusted and result.record.sensor.loop_found
    assert_honest(result)


def test_the_sensor_costs_little_width_and_enters_the_evidence():
    free, stated = (fitted({"duration": "6 h"}, sensor=sensor) for sensor in ("free", "stated"))
    assert 0.97 < width(free) / width(stated) < 1.06
    assert 2 < stated.record.log_evidence - free.record.log_evidence < 40


def test_advice_gives_the_width_of_all_channels():
    zeta, everything = (
        fitted(LOOP | NO_DRIFT, model="static", channels=c) for c in ("zeta", "all")
    )
    (advice,) = zeta.record.advice
    assert float(advice.split("about ")[1].split()[0]) == pytest.approx(width(everything), rel=0.1)
    assert everything.record.advice == []
    for result, channels in ((zeta, "zeta"), (everything, "all")):
        expected = bayesttl.forecast(
            "paper", changes=SHORT | LOOP | NO_DRIFT, model="static", channels=channels
        ).summary
        assert expected["rms_width"] * 1e6 == pytest.approx(width(result), rel=0.15)


def test_a_forecast_gives_the_bias_of_a_stated_sensor():
    changes, options = NO_DRIFT | {"sensor.lag": 0.005}, {"model": "static", "sensor": "stated"}
    bias = bayesttl.forecast("paper", changes=SHORT | changes, **options).summary["rms_bias"]
    assert bias == pytest.approx(fitted(changes, **options).record.truth.rms_error, rel=0.25)


def test_errors_of_scale_and_cross_talk_give_the_coefficients_of_the_measured_angles():
    simulation = simulated(NO_DRIFT)
    columns, truth = dict(simulation.columns), dict(simulation.truth)
    mixing = np.array([[1.1, 0.05], [-0.02, 0.9]])
    for mosa in MOSAS:
        names = [f"pitch_{mosa}", f"yaw_{mosa}"]
        columns.update(zip(names, mixing @ [columns[name] for name in names], strict=True))
        for side in ("rx_", "tx_"):
            values = np.linalg.solve(mixing.T, [truth[side + name] for name in names])
            truth.update(zip([side + name for name in names], values, strict=True))
    result = fitted_columns(columns, truth, **STATIC)
    assert result.trusted
    assert_honest(result)


def test_jitter_that_changes_in_time():
    """Angles and their TTL come from two simulations that share all noise but the jitter's size."""
    results = []
    for seed in range(2):
        base = NO_DRIFT | {"noise.dws": 5e-10, "seed": seed}
        quiet, loud = (simulated(base | {"jitter.mosa_yaw": level}) for level in (1e-9, 1e-8))
        share = np.clip((quiet.columns["t"] - 4000) / 3000, 0, 1) ** 2
        columns = {k: x + share * (loud.columns[k] - x) for k, x in quiet.columns.items()}
        results.append(fitted_columns(columns, quiet.truth, dws_asd=5e-10, channels="all"))
    assert_honest(*results)
