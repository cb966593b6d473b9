"""`track` with followed series and witnesses, and subtraction along it."""

import h5py
import numpy as np
import pytest
from scipy import signal

import bayesttl
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_coefficients, true_history

#: Slopes so steep that a history without them would be far off.
CHANGES = {"duration": "2 h", "ttl.seed": 0, "temperature.slope": 1e-4}
OPTIONS = {"workers": 1, "channels": "all", "model": "static", "follow": "temperature"}
OPTIONS["witness"] = ["tm_pitch", "tm_yaw"]


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("bayesttl.commands.track.report_track", lambda *_: None)


def pulls(summary, scenario):
    windows = [window for window in summary["windows"] if window["trusted"]]
    mean, sd = (np.array([w["middle"][key] for w in windows]) for key in ("mean", "sd"))
    return (mean - true_history(scenario, np.array([w["time"] for w in windows])).T) / sd


def test_slopes_and_witnesses_are_constants_of_a_linked_track(tmp_path):
    """The second file lies a day later, at another temperature."""
    later = CHANGES | {"start": "1 d", "seed": 1, "duration": "1 h"}
    files = [
        bayesttl.simulate("thermal", tmp_path / f"{k}.h5", changes=changes)
        for k, changes in enumerate([CHANGES, later])
    ]
    track = bayesttl.track(files, "1 h", tmp_path / "track", link=True, **OPTIONS)
    scenario, link = load_scenario("thermal", [CHANGES]), track.record.link
    truth = true_coefficients(scenario)
    z = [(constant.mean - truth[name]) / constant.sd for name, constant in link.constants.items()]
    assert len(z) == 48 and 0.45 < np.mean(np.square(z)) < 1.8
    z = pulls(track.summary, scenario)
    assert len(z) == 3 and np.abs(z).max() < 4 and link.walk.q50 < 1e-5 and not track.record.jumps
    assert "rx_yaw_12_per_temperature" in str(track) and track.summary["format_version"] == 3

    outcome = bayesttl.subtract(files[1], track, tmp_path / "clean.h5")
    assert outcome.summary["trusted"] and outcome.summary["requirement"]["verdict"] != "not met"
    without = {"ttl.linear": 0, "temperature.slope": 0, "test_mass_angles.coupling": 0}
    bare = bayesttl.simulate("thermal", tmp_path / "bare.h5", changes=later | without)
    with h5py.File(tmp_path / "clean.h5") as clean, h5py.File(bare) as file:
        f, psd = signal.welch((clean["eta_12"][:] - file["eta_12"][:])[200:-200])
    assert np.sqrt(psd[(f > 0.01) & (f < 0.3)].mean()) < 0.3e-12

    with h5py.File(bare, "r+") as file:
        for name in [name for name in file if name.startswith("tm_yaw")]:
            del file[name]
    with pytest.raises(bayesttl.InputError, match="'tm_yaw' is missing"):
        bayesttl.subtract(bare, track, tmp_path / "never.h5")


def test_a_separate_window_reports_the_couplings_at_its_own_temperature(tmp_path):
    data = bayesttl.simulate("thermal", tmp_path / "a.h5", changes=CHANGES)
    track = bayesttl.track(
        data, "2 h", tmp_path / "track", sampler="laplace", sensor="stated", **OPTIONS
    )
    z = pulls(track.summary, load_scenario("thermal", [CHANGES]))
    assert z.shape == (1, 24) and np.mean(z**2) < 2.2
    with pytest.raises(bayesttl.InputError, match="--link"):
        bayesttl.subtract(data, track, tmp_path / "clean.h5")
