"""The kinds of file that the second release added: linked tracks, layouts, Mojito files, priors."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import bayesttl
from bayesttl.cli.commands import execute
from bayesttl.data.opening import open_recording
from bayesttl.instrument.constellation import MOSAS
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_history


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).parent / "2" / "stored", tmp_path / "stored"))


def content(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def day(k):
    changes = {"seed": k, "start": f"{k} d"}
    return bayesttl.simulate("mission_days.toml", f"again{k}.h5", changes=changes)


def couplings(summary, statistic):
    return np.array([window["middle"][statistic] for window in summary["windows"]])


def test_its_linked_track_grows_although_its_data_were_deleted(monkeypatch):
    monkeypatch.setattr("bayesttl.commands.track.report_track", lambda *_: None)
    old = content("linked/track.json")
    deleted = [file["path"] for file in content("linked/files.json")["files"]]
    options = {"link": True, "channels": "all", "workers": 1}

    flags = ["--window", "2h", "--link", "--channels", "all", "-o", "linked"]
    assert execute(["track", *deleted, *flags]) == 0
    same = content("linked/track.json")
    change = couplings(same, "mean") - couplings(old, "mean")
    assert np.abs(change / couplings(old, "sd")).max() < 0.01

    monkeypatch.setattr("bayesttl.commands.track.__version__", "99.0")
    grown = bayesttl.track(day(2), "2 h", "linked", **options).summary
    used = [k for k, window in enumerate(grown["windows"]) if window["trusted"]]
    assert used == [0, 12, 24]
    mean, sd = (couplings(grown, statistic)[used] for statistic in ("mean", "sd"))
    assert np.all(sd[:2] < 1.2 * couplings(old, "sd")[[0, 12]])
    times = np.array([grown["windows"][k]["time"] for k in used])
    truth = true_history(load_scenario("mission_days.toml"), times).T
    assert np.abs((mean - truth) / sd).max() < 4


def test_its_linked_track_reports_and_subtracts():
    assert "Linked 2 of 13 windows" in bayesttl.report("linked").read_text(encoding="utf-8")
    assert bayesttl.subtract(day(1), "linked", "along.h5").summary["trusted"]
    with h5py.File("along.h5") as file:
        assert file.attrs["result_id"] == content("linked/track.json")["link"]["result_id"]


def test_its_result_serves_as_a_prior():
    later = bayesttl.simulate("scenario.toml", "later.h5", changes={"start": "3 h"})
    options = {"model": "static", "noise": "physical", "mission": "mission.toml"}
    result = bayesttl.fit(later, prior="result", sampler="laplace", **options)
    earlier = bayesttl.load_result("result")
    assert result.summary["lineage"]["results"] == [earlier.summary["result_id"]]
    assert np.linalg.norm(result.sd) < 0.9 * np.linalg.norm(earlier.sd)


def test_its_layout_reads_another_teams_file():
    with h5py.File("links.h5") as ours, h5py.File("theirs.h5", "w") as theirs:
        theirs["time"] = ours["t"][:] * 1e3
        for ij in MOSAS:
            theirs[f"ltt/{ij}"] = ours[f"d_{ij}"][:]
            theirs[f"length/{ij}"] = ours[f"eta_{ij}"][:] * 1e9
            theirs[f"dws/phi_{ij}"] = ours[f"yaw_{ij}"][:] * -1e6
            theirs[f"dws/eta_{ij}"] = ours[f"pitch_{ij}"][:] * 1e6
    with open_recording("theirs.h5", "layout.toml") as recording, h5py.File("links.h5") as ours:
        assert recording.time.start == 7200 and len(recording.series) == 24
        for name in recording.series:
            np.testing.assert_allclose(recording.read([name], 0, 3600)[0], ours[name], rtol=1e-12)


def test_a_mojito_file_still_holds_what_it_held():
    """Its NaN orbits are the exception: they held nothing."""
    bayesttl.subtract("links.h5", "result", "again.h5", format="mojito")
    with h5py.File("mojito.h5") as old, h5py.File("again.h5") as new:
        assert set(old.attrs) <= set(new.attrs)
        for group in ("tdis", "ltts", "noise_estimates"):
            assert set(old[group]) <= set(new[group])
        before, after = old["tdis/eta_12"][:], new["tdis/eta_12"][:]
    assert np.nanstd(after - before) < 1e-6  # Hz, which is 1 pm/s.
