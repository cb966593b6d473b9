"""`track --link`, and `subtract` and `report` of a track, on simulated files."""

import json
import shutil
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
import xarray
from scipy import signal
from study_tools import FLAT
from support import NAMES, SHORT, scenario, simulated

import bayesttl
from bayesttl.cli.commands import execute
from bayesttl.noise.missions import mission_from
from bayesttl.parallel import one_blas_thread
from bayesttl.results.course import interpolated
from bayesttl.results.findings import CAUSES
from bayesttl.results.track import Coupling, FittedWindow, Jump, Track, read_track
from bayesttl.simulation.world import true_history
from bayesttl.tracking import chunk_task, inventory
from bayesttl.tracking.windows import compress_windows, joints

HOUR, DAY = 3600, 86400
JUMP = {"start": 9300, "coefficient": "tx_yaw_23", "size": 3e-4}
WALK = {"ttl.walk": 1e-4, "ttl.seed": 0, "ttl.drift": 0} | FLAT
FIRST = SHORT | WALK | {"duration": "6 h", "jumps": [JUMP]}
OPTIONS = {"link": True, "workers": 1, "channels": "all"}


def later(day):
    jumps = [JUMP | {"start": 0}]
    return SHORT | WALK | {"start": day * DAY, "duration": "2 h", "seed": day, "jumps": jumps}


def history_of(folder):
    return xarray.load_dataset(folder / "history.nc", engine="h5netcdf")


def pulls(history, changes):
    truth = true_history(scenario(changes), history["time"].values).T
    return ((history["mean"] - truth) / history["sd"]).values


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Six hours with a step and a burst of laser noise; a day in the wrong unit; a good day."""
    folder = tmp_path_factory.mktemp("mission")
    paths = [
        bayesttl.simulate("paper", folder / f"{k}.h5", changes=changes)
        for k, changes in enumerate([FIRST, later(1), later(2)])
    ]
    with h5py.File(paths[0], "r+") as file:
        file["eta_12"][14700:17700] += 1e-8 * np.random.default_rng(0).normal(size=3000)
    with h5py.File(paths[1], "r+") as file:
        for name in (name for name in file if name.startswith("eta")):
            file[name][:] *= 1e-3
    return paths


@pytest.fixture(scope="module")
def mission(tmp_path_factory, files):
    folder = tmp_path_factory.mktemp("track")
    flags = ["--window", "1h", "--link", "--channels", "all", "--workers", "1", "-o", str(folder)]
    assert execute(["track", *map(str, files), *flags]) == 0
    return folder


def test_the_history_covers_the_truth_and_bridges_what_is_bad(mission):
    history, track = history_of(mission), read_track(mission)
    status = list(history["status"].values)
    assert status == ["ok"] * 4 + ["bridged", "ok"] + ["bridged"] * 42 + ["ok"] * 2
    assert [track.windows[k].trusted for k in (0, 4, 24, 30)] == [True, False, False, None]
    assert "far louder" in track.windows[4].left_out and "unit" in track.windows[24].left_out
    z = pulls(history, FIRST)
    assert np.mean(z[history["status"] == "ok"] ** 2) == pytest.approx(1, abs=0.35)
    assert np.abs(z).max() < 4.5
    sd = history["sd"].mean("coefficient").values
    assert 1.5 * sd[3] < sd[4] < sd[24] / 3
    assert track.link.walk.q50 == pytest.approx(1e-4, rel=0.2)
    (jump,) = track.jumps
    assert jump.coefficient == "tx_yaw_23" and jump.between[0] < 9300 < jump.between[1] < 10000
    assert abs(jump.size - 3e-4) < 4 * jump.size_sd < 1e-4
    assert track.windows[1].share_used == 1 and track.windows[0].requirement.verdict == "met"
    page = (mission / "report.html").read_text(encoding="utf-8")
    assert (
        page.count("<img") == len(list(mission.glob("plots/*"))) >= 4
        and "Linked 7 of 50 windows; found 1 jump" in page
    )


@pytest.fixture
def no_page(monkeypatch):
    monkeypatch.setattr("bayesttl.commands.track.report_track", lambda *_: None)


@pytest.mark.usefixtures("no_page")
def test_a_new_file_costs_its_own_day_and_gives_the_same(tmp_path, files, mission, monkeypatch):
    old = Path(shutil.copy(files[0], tmp_path))
    bayesttl.track([old, files[1]], "1 h", tmp_path / "out", **OPTIONS | {"workers": 2})
    old.unlink()  # What is kept must do.
    hashed, compressed = (
        mock.Mock(wraps=function) for function in (inventory.checksum, chunk_task.compress_windows)
    )
    monkeypatch.setattr(inventory, "checksum", hashed)
    monkeypatch.setattr(chunk_task, "compress_windows", compressed)
    outcome = bayesttl.track([files[2], files[1], old], "1 h", tmp_path / "out", **OPTIONS)
    assert (
        hashed.call_args_list == [mock.call(files[2])]
        and compressed.call_count == 1
        and "no longer there" in str(outcome)
    )
    xarray.testing.assert_identical(history_of(tmp_path / "out"), history_of(mission))

    # Another prior needs only a relink, and counts once.
    prior = tmp_path / "mine.prior"
    prior.write_text("rx_*_drift = 0\ntx_*_drift = Gaussian(mu=2e-5, sigma=1e-6)\n")
    outcome = bayesttl.track([old, files[2]], "1 h", tmp_path / "out", prior=prior, **OPTIONS)
    assert "1.h5: given last time but not now" in str(outcome) and compressed.call_count == 1
    np.testing.assert_allclose(outcome.record.link.drift, np.repeat([0, 2e-5], 12), atol=1e-7)
    np.testing.assert_allclose(outcome.record.link.drift_sd[12:], 1e-6, rtol=0.01)

    prior.write_text("*_drift = LogUniform(1e-9, 1e-5)\n")
    with pytest.raises(bayesttl.InputError, match="LogUniform"):
        bayesttl.track(files[2], "1 h", tmp_path / "out", prior=prior, **OPTIONS)
    with pytest.raises(bayesttl.InputError, match="--overwrite"):
        bayesttl.track(files[2], "1 h", tmp_path / "out", workers=1, channels="all")


def test_subtraction_follows_the_history(tmp_path, mission):
    """The truth is the same noise simulated without TTL."""
    data = bayesttl.simulate("paper", tmp_path / "data.h5", changes=FIRST)
    without = FIRST | {"ttl.linear": 0, "ttl.walk": 0, "jumps": []}
    bare = bayesttl.simulate("paper", tmp_path / "bare.h5", changes=without)
    outcome = bayesttl.subtract(data, mission, tmp_path / "clean.h5")
    assert outcome.summary["trusted"] and outcome.summary["requirement"]["verdict"] != "not met"
    with h5py.File(tmp_path / "clean.h5") as clean, h5py.File(bare) as file:
        left = clean["eta_32"][:] - file["eta_32"][:]
        time, course = (clean[f"coefficients/{name}"][:] for name in ("course_time", "course"))
    for rows in (slice(200, 9000), slice(9600, 14400)):
        f, psd = signal.welch(left[rows], nperseg=256)
        assert np.sqrt(psd[(f > 0.01) & (f < 0.3)].mean()) < 0.3e-12
    changes = np.abs(np.diff(course, axis=0)).max(axis=1)
    (step,) = np.flatnonzero(changes > 5e-5)
    assert time[step + 1] - time[step] < 0.01 and abs(time[step] - 9300) < 200


@pytest.mark.usefixtures("no_page")
@pytest.mark.parametrize(
    ("walk", "jitter", "verdict"),
    [(3e-6, {}, "met"), (2e-5, {}, "unknown"), (1e-4, {}, "unknown"), (1e-4, FLAT, "met")],
    ids=["harmless", "too faint to see in the residual", "loud", "no slow pointing"],
)
def test_own_motion_times_slow_pointing_counts_in_the_verdict(tmp_path, walk, jitter, verdict):
    """The truth is the same noise without TTL."""
    changes = SHORT | {"duration": "6 h", "ttl.drift": 0} | jitter
    data = bayesttl.simulate("paper", tmp_path / "a.h5", changes=changes | {"ttl.walk": walk})
    bare = bayesttl.simulate("paper", tmp_path / "b.h5", changes=changes | {"ttl.linear": 0})
    track = bayesttl.track(data, "1 h", tmp_path / "track", **OPTIONS)
    outcome = bayesttl.subtract(data, track, tmp_path / "clean.h5")
    summary = outcome.summary
    assert ("the data do not prove" in " ".join(str(outcome).split())) == (verdict != "met")
    with h5py.File(tmp_path / "clean.h5") as clean, h5py.File(bare) as file:
        left = [clean[name][200:-200] - file[name][200:-200] for name in file if "eta_" in name]
    f, psd = signal.welch(np.array(left), nperseg=2048)
    rows = (f > 5e-3) & (f < 6.5e-3)
    true = np.mean(psd[:, rows] / mission_from({}, "tianqin").ttl_requirement(f[rows]) ** 2) ** 0.5
    assert (true < 1) == (verdict == "met")
    for requirement in (summary["requirement"], track.summary["windows"][3]["requirement"]):
        assert requirement["verdict"] == verdict
        assert requirement["worst_ratio"]["q50"] == pytest.approx(true, rel=0.4)
    assert any("own motion" in line for line in summary["warnings"]) == (verdict != "met")

    # The causes add up to what is truly left.
    shown = track.record.example.requirement
    curves, bands = shown.channels["X"], np.array(shown.frequency)
    total = np.linalg.norm([getattr(curves, cause) for cause in CAUSES], axis=0)
    ours, high = np.interp(f, bands, total), (f > 0.02) & (f < 0.3)
    assert ("times steadier" in " ".join(str(track).split())) == (verdict != "met")
    assert (shown.limited_by == "motion") == (verdict != "met") == ("upwards" in str(track))
    assert np.sqrt(np.mean(ours[high] ** 2) / psd[:, high].mean()) == pytest.approx(1, abs=0.2)


def test_data_that_the_history_does_not_describe(tmp_path, files, mission):
    other = later(2) | {"jumps": [JUMP | {"start": 0, "size": 3.6e-4}]}
    data = bayesttl.simulate("paper", tmp_path / "other.h5", changes=other)
    for path, phrase in ((data, "does not describe"), (files[1], "far below")):
        summary = bayesttl.subtract(path, mission, tmp_path / "a.h5", overwrite=True).summary
        assert not summary["trusted"] and summary["requirement"]["verdict"] != "met"
        assert phrase in summary["warnings"][0]
    beyond = bayesttl.simulate("paper", tmp_path / "beyond.h5", changes=later(3))
    with pytest.raises(bayesttl.InputError, match=r"outside the span .* 0 to 180000 s"):
        bayesttl.subtract(beyond, mission, tmp_path / "b.h5")
    good = bayesttl.subtract(files[2], mission, tmp_path / "m.h5", format="mojito").summary
    assert good["trusted"] and good["requirement"]["verdict"] == "met"
    with h5py.File(tmp_path / "m.h5") as file:
        assert file.attrs["result_id"] == read_track(mission).link.result_id and "tdis/X2" in file


def test_an_old_track_reports_and_subtracts(tmp_path):
    stored = Path(__file__).parents[1] / "releases" / "1" / "stored"
    folder = shutil.copytree(stored / "track", tmp_path / "track")
    assert "never tested" in bayesttl.report(folder).read_text(encoding="utf-8")
    outcome = bayesttl.subtract(stored / "links.h5", folder, tmp_path / "clean.h5")
    assert outcome.summary["trusted"] and "not linked" in str(outcome)
    with h5py.File(stored / "cleaned.h5") as old, h5py.File(tmp_path / "clean.h5") as new:
        before, ours = old["eta_12"][:], new["eta_12"][:]
    with h5py.File(stored / "links.h5") as file:
        assert np.nanstd(ours - before) < 0.02 * np.nanstd(file["eta_12"][:] - before)


@pytest.mark.usefixtures("no_page")
def test_separate_windows_are_judged_and_excluded_spans_warn_once(tmp_path, links_file, files):
    options = {"sampler": "laplace", "workers": 1, "exclude": [(1000, 1300), (9 * DAY, 10 * DAY)]}
    outcome = bayesttl.track(
        [links_file, files[1]], "90 min", tmp_path / "out", sensor="stated", **options
    )
    windows = [w for w in outcome.summary["windows"] if "error" not in w]
    assert [w["trusted"] for w in windows] == [True, True, False, False]
    assert windows[2]["spoilt"] and not outcome.summary["jumps"]
    assert history_of(tmp_path / "out")["status"].values[16] == "not trusted"
    assert windows[0]["share_used"] < windows[1]["share_used"] - 0.05
    assert json.dumps(outcome.summary).count("hold no data") == 1
    assert "1 of the intervals" in str(outcome)


def test_separate_windows_are_joined_by_lines_and_sharp_jumps():
    def window(k, value, spoilt=False):
        at = [
            Coupling(**dict.fromkeys(("mean", "sd", "q05", "q95"), [value + x] * 24))
            for x in (0, 0.5, 1)
        ]
        times = {"start": k, "stop": k + 1, "time": k + 0.5, "spoilt": spoilt}
        return FittedWindow.model_construct(**times, first=at[0], middle=at[1], last=at[2])

    windows = [window(0, 0), window(1, 99, spoilt=True), window(2, 2), window(3, 13)]
    jumps = [Jump(coefficient="a", between=(3, 3), size=10, significance=9)]
    course = interpolated(Track.model_construct(windows=windows, jumps=jumps, names=["a"]))
    t = np.array([0, 0.9, 1.5, 2.99, 3.01, 4])
    np.testing.assert_allclose(course(t)[0], t + 10 * (t > 3))


@pytest.mark.parametrize("window", [60, 900, 1800, 2400, HOUR, 2 * HOUR, DAY])
def test_segments_suit_the_band_whatever_the_window(window):
    edges = np.arange(0, DAY + 1, window)
    times = joints(edges.tolist(), 200.0)
    assert np.all((np.diff(times) >= 1000) & (np.diff(times) <= 3000))
    assert set(times) <= set(edges) or set(edges) <= set(times)


def test_a_stretch_in_the_wrong_unit_is_left_out_of_its_chunk():
    simulation = simulated()
    for name in (name for name in simulation.columns if name.startswith("eta")):
        simulation.columns[name][7200:] *= 1e-3
    for values in (values for name, values in simulation.columns.items() if name != "t"):
        values[6900:7200] = np.nan
    with one_blas_thread():
        windows = compress_windows(
            simulation.recording(), scenario(cut_glitches=False).fit, [0, HOUR, 2 * HOUR, 3 * HOUR]
        )
    assert (
        len(windows.spoilt) == 3 and windows.spoilt[0][0] > 7200 > windows.likelihood().time.max()
    )


def test_a_large_realignment_costs_the_other_segments_nothing():
    jumps = [{"start": 6000, "coefficient": name, "size": 1e-3} for name in NAMES[:24]]
    widths = []
    for changes in ({}, {"jumps": jumps}):
        with one_blas_thread():
            windows = compress_windows(
                simulated(changes).recording(), scenario().fit, [0, HOUR, 2 * HOUR, 3 * HOUR]
            )
        widths.append(np.linalg.inv(windows.likelihood().precision[0]).diagonal().mean() ** 0.5)
    assert widths[1] == pytest.approx(widths[0], rel=0.1)
