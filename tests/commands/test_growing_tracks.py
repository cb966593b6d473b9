"""A track loses nothing and hides nothing, on simulated data."""

import h5py
import numpy as np
import pytest
from support import simulated, write_hdf5

import bayesttl
from bayesttl.tracking import inventory, schedule

HOUR = 3600
OPTIONS = {"link": True, "workers": 1, "sensor": "stated"}


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    monkeypatch.setattr("bayesttl.commands.track.report_track", lambda *_: None)


@pytest.fixture(scope="module")
def columns():
    return simulated({"duration": "4 h", "ttl.drift": 0}).columns


def part(path, columns, first, last):
    return write_hdf5(path, {name: values[first:last] for name, values in columns.items()})


def statistics(outcome):
    windows = outcome.summary["windows"]
    return (np.array([w["middle"][key] for w in windows]) for key in ("mean", "sd"))


@pytest.mark.parametrize("seed", range(2))
def test_files_in_any_order_and_deleted_give_the_history_of_the_whole(tmp_path, columns, seed):
    """The files share their end samples."""
    rng = np.random.default_rng(seed)
    whole = bayesttl.track(
        part(tmp_path / "all.h5", columns, 0, None), HOUR, tmp_path / "a", **OPTIONS
    )
    cuts, present = [0, *np.sort(rng.integers(100, 4 * HOUR - 100, 3)), 4 * HOUR], []
    for k in rng.permutation(4):
        present.append(part(tmp_path / f"{k}.h5", columns, cuts[k], cuts[k + 1] + 1))
        try:
            grown = bayesttl.track(present, HOUR, tmp_path / "b", **OPTIONS)
        except bayesttl.InputError as error:
            assert "too little data" in str(error)
        if rng.random() < 0.7:
            present.pop().unlink()
    (mean, sd), (our_mean, our_sd) = statistics(whole), statistics(grown)
    assert np.abs((our_mean - mean) / sd).max() < 0.01
    np.testing.assert_allclose(our_sd, sd, rtol=0.01)


def test_without_copies_a_file_still_fills_a_gap_in_a_kept_day(tmp_path, columns, monkeypatch):
    monkeypatch.setattr(inventory, "MOST_HELD_BYTES", 0)
    ends = [part(tmp_path / f"{k}.h5", columns, k * HOUR, (k + 1) * HOUR) for k in (0, 3)]
    before = bayesttl.track(ends, HOUR, tmp_path / "track", **OPTIONS)
    for path in ends:
        path.unlink()
    middle = part(tmp_path / "middle.h5", columns, HOUR, 3 * HOUR)
    after = bayesttl.track(middle, HOUR, tmp_path / "track", **OPTIONS)
    assert [w["trusted"] for w in before.summary["windows"]] == [True, None, None, True]
    assert all(w["trusted"] and w["share_used"] > 0.7 for w in after.summary["windows"])
    assert "middle.h5: other files of the same days are gone" in after.summary["warnings"][1]
    (mean, sd), (our_mean, our_sd) = statistics(before), statistics(after)
    assert np.all(our_sd < sd) and np.abs((our_mean - mean) / sd).max() < 3.5


def test_a_rejected_day_within_a_longer_window_is_named(tmp_path, columns, monkeypatch):
    monkeypatch.setattr(schedule, "DAY", 2 * HOUR)
    good = part(tmp_path / "good.h5", columns, 0, 2 * HOUR)
    swapped = part(tmp_path / "swapped.h5", columns, 2 * HOUR, None)
    with h5py.File(swapped, "r+") as file:
        for name in (name for name in columns if name.startswith(("pitch", "yaw"))):
            file[name][:] = columns[name[:-2] + name[:-3:-1]][2 * HOUR :]
    outcome = bayesttl.track([good, swapped], 4 * HOUR, tmp_path / "track", **OPTIONS)
    (window,) = outcome.summary["windows"]
    assert window["trusted"] and window["share_used"] < 0.5
    assert "t = 7200 to 14400 s are not used" in outcome.summary["warnings"][0]
    assert "coherent" in outcome.summary["warnings"][0]


def virtual(path, sources, columns):
    """The first two hours. The times are the file's own, and each source holds one hour."""
    with h5py.File(path, "w") as file:
        file["t"] = columns["t"][: 2 * HOUR]
        for name in set(columns) - {"t"}:
            layout = h5py.VirtualLayout((2 * HOUR,), float)
            for k, source in enumerate(sources):
                layout[k * HOUR : (k + 1) * HOUR] = h5py.VirtualSource(source.name, name, (HOUR,))
            file.create_virtual_dataset(name, layout)
    return path


def test_a_missing_source_is_named_read_when_it_arrives_and_kept_when_it_goes(tmp_path, columns):
    sources = [part(tmp_path / "0.h5", columns, 0, HOUR), tmp_path / "late.h5"]
    data = virtual(tmp_path / "all.h5", sources, columns)
    before = bayesttl.track(data, HOUR, tmp_path / "track", **OPTIONS).summary
    assert before["windows"][1]["left_out"] and "late.h5" in " ".join(before["warnings"])
    part(sources[1], columns, HOUR, 2 * HOUR)
    after = bayesttl.track(data, HOUR, tmp_path / "track", **OPTIONS).summary
    assert after["windows"][1]["trusted"] and not after["warnings"]
    sources[0].unlink()
    last = bayesttl.track(data, HOUR, tmp_path / "track", **OPTIONS).summary
    assert last["windows"] == after["windows"]


def test_series_arrive_in_files_of_their_own_and_one_sample_is_bad(tmp_path, columns):
    def some(name, kinds, rows):
        chosen = {
            key: x[rows].copy() for key, x in columns.items() if key.startswith(("t", *kinds))
        }
        if "yaw_12" in chosen:
            chosen["yaw_12"][5000] = -9999
        return write_hdf5(tmp_path / name, chosen)

    for path in (some("eta.h5", ["eta"], slice(2 * HOUR)), some("d.h5", ["d_"], np.s_[::300])):
        with pytest.raises(bayesttl.InputError, match="missing series"):
            bayesttl.track(path, HOUR, tmp_path / "track", **OPTIONS)
        path.unlink()
    angles = some("angles.h5", ["pitch", "yaw"], slice(2 * HOUR))
    summary = bayesttl.track(angles, HOUR, tmp_path / "track", **OPTIONS).summary
    assert [w["trusted"] and w["share_used"] > 0.7 for w in summary["windows"]] == [True, True]
    assert "yaw_12" in " ".join(summary["warnings"])


def test_files_on_two_clocks_are_refused(tmp_path, columns):
    gps = part(tmp_path / "gps.h5", columns, 0, HOUR)
    unix = part(tmp_path / "unix.h5", columns | {"t": columns["t"] + 315_964_782}, HOUR, None)
    with pytest.raises(bayesttl.InputError, match="GPS time is from Unix time"):
        bayesttl.track([gps, unix], "1 d", tmp_path / "track", **OPTIONS)
