"""HDF5 as pandas and astropy write it, with rare filters, and with data in other files."""

import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time, TimeDelta
from support import write_hdf5

from bayesttl import InputError
from bayesttl.data.opening import checksum, open_recording, source_files
from bayesttl.instrument.constellation import series_names

SERIES = series_names("eta", "pitch", "yaw", "d")
VALUES = np.random.default_rng(0).normal(size=(24, 12))
COLUMNS = {"t": 100 + np.arange(12) * 0.5} | dict(zip(SERIES, VALUES, strict=True))
NEW_YEAR = 2_051_222_400


def read(path):
    with open_recording(path) as recording:
        return recording, recording.read(SERIES, 0, recording.time.size)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("fixed", 100),
        ("blosc", 100),
        ("mixed", NEW_YEAR),
        ("table", 100),
        ("table_with_index", 100),
        ("table_of_dates", NEW_YEAR),
    ],
)
def test_pandas(name, start):
    """pandas 3.1 wrote `COLUMNS` with ``to_hdf``; "mixed" also has dates, text and a flag."""
    recording, values = read(Path(__file__).with_name("pandas") / f"{name}.h5.gz")
    assert (recording.time.start, recording.time.dt) == (start, 0.5)
    np.testing.assert_array_equal(values, VALUES)


@pytest.mark.parametrize("suffix", ["h5", "ecsv"])
@pytest.mark.parametrize(
    ("first", "start", "scale"),
    [(Time("2035-01-01", scale="tcb"), NEW_YEAR, "tcb"), (Time(1.4e9, format="gps"), 1.4e9, "gps")],
)
def test_astropys_times_and_masks(tmp_path, suffix, first, start, scale):
    table = Table(COLUMNS, masked=True)
    table["t"] = first + TimeDelta(np.arange(12) * 0.5, format="sec")
    table["yaw_12"].mask[3] = True
    options = {"path": "links", "serialize_meta": True} if suffix == "h5" else {}
    table.write(tmp_path / f"a.{suffix}", **options)
    recording, values = read(tmp_path / f"a.{suffix}")
    assert (recording.time.start, recording.time.dt) == pytest.approx((start, 0.5), rel=0, abs=1e-6)
    assert recording.epoch.scale == scale
    np.testing.assert_array_equal(values, [np.ma.filled(table[n], np.nan) for n in SERIES])


@pytest.mark.parametrize("name", ["Zstd", "Blosc"])
def test_rare_filters_are_read_or_named(tmp_path, monkeypatch, name):
    import hdf5plugin

    with h5py.File(tmp_path / "a.h5", "w") as file:
        for label, x in COLUMNS.items():
            file.create_dataset(label, data=x, **getattr(hdf5plugin, name)())
    np.testing.assert_array_equal(read(tmp_path / "a.h5")[1], VALUES)
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    monkeypatch.setattr("bayesttl.files.filters._is_available", lambda code: False)
    with pytest.raises(InputError, match=rf"(?i)filter \d+ \(.*{name}.*pip install hdf5plugin"):
        read(tmp_path / "a.h5")


def test_a_virtual_dataset_names_its_missing_source_until_it_arrives(tmp_path):
    parts = {"first.h5": slice(0, 8), "second.h5": slice(8, 12)}
    with h5py.File(tmp_path / "all.h5", "w") as file:
        for name in COLUMNS:
            layout = h5py.VirtualLayout((12,), float)
            for source, rows in parts.items():
                layout[rows] = h5py.VirtualSource(source, name, (rows.stop - rows.start,))
            file.create_virtual_dataset(name, layout)
    assert source_files(tmp_path / "all.h5") == [tmp_path / source for source in parts]
    sums = set()
    for source, rows in parts.items():
        write_hdf5(tmp_path / source, {name: x[rows] for name, x in COLUMNS.items()})
        recording, values = read(tmp_path / "all.h5")
        np.testing.assert_array_equal(values, np.where(np.arange(12) < rows.stop, VALUES, np.nan))
        assert ["second.h5" in text for text in recording.warnings] == [True] * (rows.stop < 12)
        sums.add(checksum(tmp_path / "all.h5"))
    assert len(sums) == 2


def test_a_link_to_a_missing_file_is_named(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", COLUMNS | {"yaw_12": h5py.ExternalLink("aocs.h5", "yaw")})
    with pytest.raises(InputError, match=r"'yaw_12' lies in aocs\.h5, which is missing"):
        read(path)
    write_hdf5(tmp_path / "aocs.h5", {"yaw": COLUMNS["yaw_12"]})
    np.testing.assert_array_equal(read(path)[1], VALUES)
