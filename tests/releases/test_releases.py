"""What a release stored opens whole, and what was written against it runs.

Each folder beside this file belongs to one release, and never changes.
"""

import json
import runpy
import shutil
from pathlib import Path

import click
import h5py
import numpy as np
import pytest

import bayesttl
from bayesttl.cli.commands import cli
from bayesttl.data.opening import open_recording
from bayesttl.results.calibration import Calibration
from bayesttl.results.track import Track

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/flags.json"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release / "stored", tmp_path / "stored"))


def content(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def assert_holds(new, old):
    """All of `old` is in `new`, which may have gained keys."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == old


def test_its_program_runs(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(release / "use_api.py"))["result"].converged


def test_its_flags_remain(release):
    for name, old in content(release / "flags.json").items():
        parameters = cli.commands[name].params
        assert [p.name for p in parameters if isinstance(p, click.Argument)] == old["arguments"]
        options = {flag: p for p in parameters if isinstance(p, click.Option) for flag in p.opts}
        assert all(set(p.opts) <= set(old["flags"]) for p in options.values() if p.required)
        for flag, takes in old["flags"].items():
            if isinstance(takes, list):
                assert set(takes) <= set(options[flag].type.choices)
            else:
                assert takes == (0 if options[flag].is_flag else options[flag].nargs)


def test_its_result_opens_reports_and_subtracts(stored):
    result = bayesttl.load_result("result")
    assert_holds(result.summary, content("result/summary.json"))
    with h5py.File("result/posterior.nc") as file:
        for label, group in file.items():
            for name, node in group.items():
                if not node.is_scale:
                    np.testing.assert_array_equal(result.groups[label][name][1], node)
    assert "rx_yaw_12" in bayesttl.report("result").read_text(encoding="utf-8")
    assert bayesttl.compare("result", "result").summary["results"][1]["log_bayes_factor"] == 0
    bayesttl.subtract("links.h5", "result", "again.h5")
    with h5py.File("cleaned.h5") as old, h5py.File("again.h5") as new:
        assert set(old) <= set(new) and set(old.attrs) <= set(new.attrs)
        assert np.nanstd(new["eta_12"][:] - old["eta_12"][:]) < 1e-13


def test_its_campaigns_open(stored):
    for kind, path in ((Track, "track/track.json"), (Calibration, "calibration/calibration.json")):
        assert_holds(kind.read(Path(path), 1).as_dict(), content(path))


@pytest.mark.parametrize("name", ["links.h5", "cleaned.h5"])
def test_its_link_tables_open_whole(stored, name):
    with open_recording(name) as recording, h5py.File(name) as file:
        assert len(recording.series) == 24
        for key in recording.series:
            np.testing.assert_array_equal(recording.read([key], 0, 3600)[0], file[key])


def test_its_raw_data_prior_and_mission_fit(stored):
    options = {"model": "static", "prior": "mine.prior", "mission": "mission.toml"}
    result = bayesttl.fit("raw.h5", sampler="laplace", **options)
    old = content("result/summary.json")
    assert result.summary["prior"].items() <= old["prior"].items()
    assert_holds(result.summary["data"]["mission"], old["data"]["mission"])
    assert result.summary["truth"]["chi2_per_dof"] < 2.2


@pytest.mark.parametrize(
    ("name", "changes"), [("links.h5", {}), ("raw.h5", {"mode": "raw", "duration": "30 min"})]
)
def test_its_scenario_gives_the_same_data(stored, name, changes):
    bayesttl.simulate("scenario.toml", "again.h5", changes=changes)
    with h5py.File(name) as old, h5py.File("again.h5") as new:
        # Versions of NumPy and SciPy differ in the last digits.
        assert dict(new["truth"].attrs) == pytest.approx(dict(old["truth"].attrs), rel=1e-10, abs=0)
        for key in set(old) - {"truth"}:
            # The orbit's integrator rounds differently from one processor to the next.
            np.testing.assert_allclose(new[key], old[key], atol=1e-6 * np.abs(old[key]).max())
