"""Cleaned data say which samples are bad, and bad samples spoil no good one."""

import json
import shutil

import h5py
import numpy as np
import pytest
from support import NO_DRIFT, simulated, write_hdf5

import bayesttl
from bayesttl.data.faults import Fault
from bayesttl.data.opening import open_recording
from bayesttl.subtraction.flags import Reason

pytestmark = pytest.mark.slow
QUICK = {"sampler": "laplace", "model": "static", "report": False}
LEFT_OUT = (4000, 4600)


@pytest.fixture(scope="module")
def columns():
    return simulated(NO_DRIFT).columns


def cleaned(data, result, path):
    summary = bayesttl.subtract(data, result, path).summary
    with h5py.File(path) as file:
        return summary, {name: file[name][:] for name in ("t", "flags", "X", "eta_12")}


def rough(x):
    """Without the slow part, which the ends of a piece change a little."""
    return np.diff(x, 2, prepend=np.nan, append=np.nan)


def test_no_two_reasons_share_a_bit():
    bits = [*map(int, Fault), *map(int, Reason)]
    assert np.bitwise_or.reduce(bits) == sum(bits) < 256


def test_each_bad_sample_has_its_reason_and_spoils_no_other(tmp_path, columns):
    spoilt = {name: x.copy() for name, x in columns.items()}
    rows, rng = slice(LEFT_OUT[0], LEFT_OUT[1] + 1), np.random.default_rng(0)
    for name, size in (("eta_12", 1e-8), ("yaw_21", 1e-4), ("d_23", 1e-4)):
        spoilt[name][rows] += size * rng.normal(size=601)
    spoilt["eta_13"][7000] += 1e-9
    spoilt["pitch_32"][9000:9010] = np.nan
    data = write_hdf5(tmp_path / "spoilt.h5", spoilt)
    result = bayesttl.fit(data, exclude=[LEFT_OUT], **QUICK)
    summary, series = cleaned(data, result, tmp_path / "clean.h5")
    flags = series["flags"]

    np.testing.assert_array_equal(np.flatnonzero(flags & Reason.EXCLUDED), np.r_[rows])
    np.testing.assert_array_equal(np.flatnonzero(flags & Fault.MISSING), np.r_[9000:9010])
    assert flags[7000] == Reason.GLITCH
    assert set(flags[[0, 3999, 4601, 8999, 9010, -1]]) == {Reason.EDGE}
    assert summary["trusted"] and 0.8 < summary["share_cleaned"] == np.mean(flags == 0)
    assert np.isfinite(series["X"][200:8800]).all(), "what was set aside is cleaned too"

    twin = cleaned(write_hdf5(tmp_path / "twin.h5", columns), result, tmp_path / "clean-twin.h5")
    assert "not the data of the fit" in twin[0]["warnings"][-1]
    assert twin[1]["flags"][4300] == Reason.EXCLUDED
    good, noise = flags == 0, np.nanstd(rough(twin[1]["X"]))
    assert np.isfinite(series["X"][good]).all()
    inside = np.convolve(good, np.ones(3), "same") == 3
    assert np.abs(rough(series["X"] - twin[1]["X"])[inside]).max() < 0.5 * noise
    assert np.nanmax(np.abs(rough(twin[1]["X"]))) < 5.5 * noise, "no step where pieces meet"


def test_one_file_of_several_is_read_as_the_fit_read_it(tmp_path, monkeypatch, columns):
    theirs = {name.replace("yaw", "phi"): x for name, x in columns.items()}
    here, there = tmp_path / "here", tmp_path / "there"
    for folder, name in ((here, "phi"), (there, "pitch")):
        folder.mkdir()
        (folder / "layout.toml").write_text(f'yaw = "{name}_{{ij}}"\npitch = "{name}_{{ji}}"')
    (here / "layout.toml").write_text('yaw = "phi_{ij}"')
    files = [
        write_hdf5(here / f"{k}.h5", {name: x[rows] for name, x in theirs.items()})
        for k, rows in enumerate((slice(7000), slice(7000, None)))
    ]
    monkeypatch.chdir(here)
    bayesttl.fit(files, "fit", layout="layout.toml", exclude=[LEFT_OUT, (9000, 9100)], **QUICK)

    # A result of an earlier release has neither the checksums nor the layout's text.
    old = shutil.copytree(here / "fit", here / "old")
    content = json.loads((old / "summary.json").read_text(encoding="utf-8"))
    del content["input"]["checksums"], content["input"]["layout"]
    (old / "summary.json").write_text(json.dumps(content))
    monkeypatch.chdir(there)
    assert cleaned(files[0], old, there / "old.h5")[0]["warnings"] == []
    (here / "layout.toml").unlink()
    with pytest.raises(bayesttl.InputError, match="not here or has changed"):
        bayesttl.subtract(files[0], old, there / "lost.h5")

    summary, series = cleaned(files[0], here / "fit", there / "clean.h5")
    assert summary["trusted"] and summary["warnings"] == []
    assert np.count_nonzero(series["flags"] & Reason.EXCLUDED) == 601


def test_dated_series_in_files_of_their_own(tmp_path, columns):
    """Delays every 10 s, and a flag beside the lengths. The cleaned file is read as it is meant."""
    unit, bad = "seconds since 2035-01-02 TCB", np.zeros(len(columns["t"]))
    bad[5000:5020] = 1
    files = []
    for kinds, step, more in (
        (("eta",), 1, {"bad": bad}),
        (("pitch", "yaw"), 1, {}),
        (("d_",), 10, {}),
    ):
        series = {n: x[::step] for n, x in columns.items() if n == "t" or n.startswith(kinds)}
        files.append(write_hdf5(tmp_path / f"{kinds[0]}.h5", series | more))
        with h5py.File(files[-1], "r+") as file:
            file["t"].attrs["units"] = unit
    (tmp_path / "layout.toml").write_text('flag = "bad"')
    result = bayesttl.fit(files, layout=tmp_path / "layout.toml", **QUICK)
    summary, series = cleaned(files[::-1], result, tmp_path / "clean.h5")
    assert summary["trusted"] and summary["warnings"] == []
    assert set(series["flags"][5000:5020]) == {Fault.FLAGGED}
    with open_recording(tmp_path / "clean.h5") as again:
        assert again.epoch.scale == "tcb" and again.time.start == result.record.data.start
        whole = np.isfinite(again.read(["eta_12"], 0, again.time.size)[0])
    np.testing.assert_array_equal(whole, series["flags"] == 0)

    bayesttl.subtract(files, result, tmp_path / "l1.h5", format="mojito")
    with h5py.File(tmp_path / "l1.h5") as file:
        assert file["tdis/sampling"].attrs["t0"] == pytest.approx(86_400, abs=1e-6)
