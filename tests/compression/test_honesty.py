"""The error bars hold, over several seeds, where plain least squares would fail."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from support import (
    NO_DRIFT,
    NO_MOSA_YAW,
    assert_honest,
    chi2,
    fitted,
    over_seeds,
    scenario,
    simulated,
    warns,
    width,
)

from bayesttl import InputError
from bayesttl.commands.fit import fit_recording
from bayesttl.compression.pipeline import compress
from bayesttl.data import links
from bayesttl.instrument.constellation import MOSAS

WAVES = [{"strain": 1e-19, "frequency": 0.02}, {"strain": 3e-20, "frequency": 0.02, "merger": 9000}]


def test_a_tianqin_day_reaches_the_bounds():
    day = {"mode": "raw", "duration": "1 d"}
    zeta, everything = fitted(day), fitted(day, channels="all")
    assert width(zeta) == pytest.approx(2.25, rel=0.10)
    assert width(everything) == pytest.approx(0.79, rel=0.15)
    for result in (zeta, everything):
        assert_honest(result)
        assert result.warnings == [] and result.summary["data"]["share_used"] > 0.99


@pytest.mark.parametrize("noise", ["free", "fixed", "physical"])
@pytest.mark.parametrize("channels", ["zeta", "all"])
def test_noise_modes(noise, channels):
    results = over_seeds(3, noise=noise, channels=channels)
    assert_honest(*results)
    assert all(result.converged and not result.warnings for result in results)


def test_all_78_coefficients():
    changes = {
        "wavefront": {"defocus": 0.025, "astigmatism_45": 0.0125},
        "orbit.record_paa": True,
        "duration": "12 h",
    }
    results = over_seeds(3, changes, model="full")
    assert_honest(*results)
    for name, waves in (
        ("defocus_12", 0.025),
        ("astigmatism_0_23", 0),
        ("astigmatism_45_31", 0.0125),
    ):
        entry = results[0].summary["wavefront"][name]
        assert abs(entry["mean"] - waves * 1064.5e-9) < 4 * entry["sd"] < 1e-9


@pytest.mark.parametrize("model", ["quadratic", "full"])
def test_slow_sensing_noise_is_in_the_widths_of_large_wavefront_terms(model):
    changes = {"wavefront": {"defocus": 0.15, "astigmatism_45": 0.05}, "orbit.record_paa": True}
    assert_honest(*over_seeds(6, changes | {"duration": "6 h"}, model=model))


@pytest.mark.parametrize("mosa_yaw", [1e-8, 1e-9])
def test_conditioning_removes_the_bias_of_noisy_angles(mosa_yaw):
    changes = {"noise.dws": 1e-9, "jitter.mosa_yaw": mosa_yaw} | NO_DRIFT
    assert_honest(*over_seeds(6, changes, model="static"))
    assert chi2(*over_seeds(2, changes, model="static", condition_angles=False)) > 2


def test_sensing_noise_does_not_pass_for_information():
    result = fitted(NO_MOSA_YAW | {"duration": "1 d"}, model="static")
    a, b = (result.samples[:, result.names.index(name)] for name in ("rx_yaw_12", "rx_yaw_13"))
    ridge = 0.02 - abs(np.mean(a - b))
    assert a.std() == pytest.approx(ridge / 12**0.5, rel=0.06)


@pytest.mark.parametrize(
    "wrong",
    [
        {"noise.isi": 1.75e-12},
        {"noise.isi": {"asd": 2e-13, "slope": -0.7}},
        {"lines": [{"frequency": 0.1, "amplitude": 1e-12}]},
        {"noise_steps": [{"start": "1.5 h", "factor": 2}]},
        {"noise_steps": [{"start": 0, "factor": 2}, {"start": "1.5 h", "factor": 0.5}]},
    ],
    ids=["three times", "slope", "line", "doubling", "halving"],
)
def test_wrong_noise_models(wrong):
    results = over_seeds(6, wrong)
    assert_honest(*results)
    assert all(result.trusted for result in results)
    assert warns(fitted(wrong, noise="fixed"), "use --noise free")


def test_gravitational_waves_leave_zeta_in_place_and_show_in_the_others():
    # A free sensor is learnt from the other channels too, where the waves are more noise.
    for sensor, most in (("stated", 0.2), ("free", 0.5)):
        quiet, loud = fitted(sensor=sensor), fitted({"waves": WAVES}, sensor=sensor)
        assert np.abs((loud.mean - quiet.mean) / quiet.sd).max() < most
        assert loud.warnings == [] and loud.trusted
    for channels in ("all", "X"):
        loud = fitted({"waves": WAVES}, channels=channels)
        assert loud.warnings == [] and loud.trusted
        assert any("times the power of ζ" in note for note in loud.record.advice)


def test_spectra_show_the_mean_noise_when_segments_are_weighted():
    steps = {"noise_steps": [{"start": "1.5 h", "factor": 5}]}
    weighted, plain = fitted(steps), fitted(steps, noise="fixed")
    assert np.median(weighted.spectra.after / plain.spectra.after) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("band", [(0.1, 0.2), (0.15, 0.3), None])
def test_segments_are_weighted_only_if_all_bands_change_together(band):
    """Noise in the last hour. Weights that suit one band overstate what the others know."""
    simulation = simulated()
    noise = 5e-12 * np.random.default_rng(0).normal(size=(6, 3600))
    if band:
        noise = signal.sosfilt(signal.butter(6, band, "bandpass", fs=1, output="sos"), 4 * noise)
    for mosa, row in zip(MOSAS, noise, strict=True):
        simulation.columns[f"eta_{mosa}"][-3600:] += row * np.minimum(np.arange(3600) / 600, 1)
    data = compress(simulation.recording(), scenario(channels="all", cut_glitches=False).fit)
    assert data.scope.noise_scale is not None and data.scope.weighted == (band is None)
    assert data.best.coherence.chi2.sum() / data.best.coherence.dof.sum() < 1.1


def test_a_foreground_is_just_more_noise():
    rng = np.random.default_rng(0)
    sources = [
        {
            "strain": 3e-21,
            "frequency": f,
            "longitude": rng.uniform(0, 6),
            "latitude": rng.uniform(-1, 1),
        }
        for f in rng.uniform(0.01, 0.1, 60)
    ]
    assert_honest(*over_seeds(3, {"waves": sources}, channels="all"))


def test_warning_when_the_stated_sensing_noise_is_too_high():
    assert warns(
        fitted(NO_MOSA_YAW, model="static", dws_asd=1e-10, sensor="stated"),
        "above what the angles show",
    )
    assert not fitted(NO_MOSA_YAW, model="static").warnings


@pytest.mark.parametrize(
    ("spoil", "phrase"),
    [
        (
            lambda c: {"d_12": c["d_21"], "d_21": c["d_12"]},
            "laser noise has probably not cancelled",
        ),
        (
            lambda c: {"eta_12": c["eta_13"], "eta_13": c["eta_12"]},
            "laser noise has probably not cancelled",
        ),
        (
            lambda c: {n: x * 1e3 for n, x in c.items() if "eta" in n},
            "laser noise has probably not cancelled",
        ),
        (
            lambda c: {n: x * 1e9 for n, x in c.items() if n[:3] in ("yaw", "pit")},
            "may not be in radians",
        ),
    ],
    ids=["delays", "labels", "millimetres", "nanoradians"],
)
def test_mistakes_in_the_data_are_not_silent(spoil, phrase):
    columns = simulated().columns
    assert warns(
        fit_recording(links.from_columns("test", columns | spoil(columns)), scenario().fit), phrase
    )


def test_lengths_in_cycles_are_refused_for_their_unit():
    columns = simulated().columns
    cycles = {name: x / 1064e-9 for name, x in columns.items() if "eta" in name}
    with pytest.raises(InputError, match="check their unit"):
        fit_recording(links.from_columns("test", columns | cycles), scenario().fit)


def test_too_small_a_model_is_flagged_and_does_not_vouch_for_itself():
    result = fitted({"ttl.drift": 1e-3, "duration": "6 h"}, model="static")
    assert warns(result, "fit much better")
    requirement, truth = result.summary["requirement"], result.summary["truth"]["leftover"]
    assert requirement["probability_met"] < 0.05
    assert requirement["worst_ratio"]["q50"] == pytest.approx(truth["worst_ratio"], rel=0.2)


def test_offsets_and_trends_change_nothing():
    simulation = simulated()
    t, settings = simulation.columns["t"], scenario().fit
    shifted = {n: x + 1e-4 for n, x in simulation.columns.items() if "yaw" in n}
    shifted |= {"eta_12": simulation.columns["eta_12"] + 1e-4 * t + 1e-9 * t**2, "t": t + 1.4e9}
    plain = fit_recording(simulation.recording(), settings)
    moved = fit_recording(
        replace(simulation, columns=simulation.columns | shifted).recording(), settings
    )
    assert np.abs((moved.mean - plain.mean) / plain.sd).max() < 0.1
