"""Files as astropy, xarray, MATLAB, gwpy and pandas write them give the numbers that went in."""

import gzip
import struct
import subprocess
import sys
import zlib

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import xarray
from astropy.table import Table
from support import csv_text, write_hdf5

from bayesttl import InputError
from bayesttl.data.opening import open_recording, read_truth
from bayesttl.data.precision import check_precision
from bayesttl.instrument.constellation import series_names
from bayesttl.simulation import orbits

SERIES = series_names("eta", "pitch", "yaw", "d")
VALUES = np.random.default_rng(0).normal(size=(24, 12))
COLUMNS = {"t": 100 + np.arange(12) * 0.5} | dict(zip(SERIES, VALUES, strict=True))
RECORDS = np.rec.fromarrays(list(COLUMNS.values()), names=list(COLUMNS))


def astropy_table(path, /, **options):
    table = Table(
        COLUMNS | {"note": ['two\nlines, "quoted"', ""] * 6} if "ecsv" in str(options) else COLUMNS
    )
    for name in SERIES[:18]:
        factor, unit = (1e9, "nm") if name[0] == "e" else (180 / np.pi, "deg")
        table[name] = table[name] * factor
        table[name].unit = unit
    table.write(path, **options)


def netcdf(path, engine):
    units = {"e": "metre", "p": "Radians", "y": "radian", "d": "seconds"}
    series = {n: ("time", COLUMNS[n], {"units": units[n[0]]}) for n in SERIES}
    time = ("time", COLUMNS["t"] / 60 - 1, {"units": "minutes since 1970-1-1 0:1:0"})
    encoding = {n: {"scale_factor": 1e-9, "add_offset": 0.25} for n in SERIES}
    xarray.Dataset(series, {"time": time}).to_netcdf(path, engine=engine, encoding=encoding)


def gwpy(path, late=0, series="yaw_21"):
    with h5py.File(path, "w") as file:
        for name in SERIES:
            attrs = {"x0": 1e5 + late * (name == series), "dx": 500.0, "xunit": "ms"}
            file.create_dataset(name, data=COLUMNS[name]).attrs.update(attrs)


def matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: x[None] for name, x in COLUMNS.items()})


def npz(path):
    with path.open("wb") as handle:
        np.savez(handle, table=RECORDS)


WRITERS = {
    "ecsv": lambda path: astropy_table(path, format="ascii.ecsv"),
    "ecsv with commas": lambda path: astropy_table(path, format="ascii.ecsv", delimiter=","),
    "astropy hdf5": lambda path: astropy_table(
        path, format="hdf5", path="a/b", serialize_meta=True
    ),
    "netcdf 4": lambda path: netcdf(path, "h5netcdf"),
    "netcdf 3": lambda path: netcdf(path, "scipy"),
    "matlab": lambda path: scipy.io.savemat(path, COLUMNS, oned_as="column"),
    "matlab struct": lambda path: scipy.io.savemat(path, {"s": COLUMNS}, do_compression=True),
    "matlab 7.3": matlab_7_3,
    "compound": lambda path: write_hdf5(path, {"table": RECORDS}),
    "records": npz,
    "gwpy": gwpy,
    "pandas": lambda path: pandas.DataFrame(COLUMNS).to_csv(path, sep=" "),
    "pandas with notes": lambda path: pandas.DataFrame({"note": "a\n# b"} | COLUMNS).to_csv(path),
}


def read(path):
    with open_recording(path) as recording:
        return recording.time, recording.read(SERIES, 0, recording.time.size)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, name, packed):
    WRITERS[name](path := tmp_path / "data.mat")
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    time, values = read(path)
    assert (time.start, time.dt) == pytest.approx((100, 0.5), rel=1e-12)
    np.testing.assert_allclose(values, VALUES, rtol=1e-13)
    assert read_truth(path) == {}
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(InputError):
        read(path)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    "encoding",
    [
        {"_FillValue": 9.969209968386869e36},
        {"missing_value": -9999.0, "_FillValue": None},
        {"_FillValue": -9999.9, "dtype": "f4"},
        {"_FillValue": -(2**31), "dtype": "i4", "scale_factor": 1e-8, "add_offset": 1.0},
    ],
)
def test_fill_values_are_gaps(tmp_path, engine, encoding):
    dataset = xarray.Dataset({n: ("t", COLUMNS[n].copy()) for n in SERIES}, {"t": COLUMNS["t"]})
    dataset["eta_12"][4] = np.nan
    dataset.to_netcdf(tmp_path / "a.nc", engine=engine, encoding={"eta_12": encoding})
    np.testing.assert_allclose(read(tmp_path / "a.nc")[1][0], dataset["eta_12"], atol=1e-7)
    if "scale_factor" in encoding:  # Unpacking must not hide the steps.
        with (
            open_recording(tmp_path / "a.nc") as recording,
            pytest.raises(InputError, match="precision"),
        ):
            check_precision(recording, [(0, 12)], 1e-12)


def test_lengths_that_start_apart_are_refused_and_angles_are_moved(tmp_path):
    gwpy(tmp_path / "a.h5", late=250, series="eta_21")
    with pytest.raises(InputError, match=r"eta_21 starts at 100\.25 s"):
        read(tmp_path / "a.h5")
    gwpy(tmp_path / "a.h5", late=500)
    moved = read(tmp_path / "a.h5")[1][SERIES.index("yaw_21")]
    np.testing.assert_array_equal(moved, [np.nan, *COLUMNS["yaw_21"][:-1]])


def test_limits_count_unpacked(tmp_path, monkeypatch):
    def matlab(rows, size):
        matrix = struct.pack("<10I", 14, size, 6, 8, 6, 0, 5, 8, rows, 1) + b"\1\0\1\0t\0\0\0"
        packed = zlib.compress(matrix + bytes(10**6))
        return bytes(
            b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed
        )

    monkeypatch.setattr("bayesttl.files.table.MAX_TABLE_BYTES", 10**5)
    members = gzip.compress(csv_text(COLUMNS).encode()) * 100
    for content in (members, matlab(2 * 10**8, 16 * 10**8), matlab(10, 4 * 10**9)):
        (tmp_path / "large").write_bytes(content)
        with pytest.raises(InputError, match="above the limit"):
            read(tmp_path / "large")


def test_a_locked_file_is_not_called_damaged(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", COLUMNS)
    code = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="is locked by another process"):
            read(path)
        writer.communicate(b"\n")
    assert read(path)[0].size == 12


@pytest.mark.parametrize("version", [1, 2])
def test_orbits_of_lisaorbits(tmp_path, version):
    truth, t = orbits.heliocentric(2.5e9), np.arange(12) * 1e5
    x = truth.position(t)
    old = {f"tcb/sc_{k + 1}": np.rec.fromarrays(x[k], names=list("xyz")) for k in range(3)}
    content = old if version == 1 else {"tcb/x": x.transpose(2, 0, 1)}
    orbit = orbits.tabulated(write_hdf5(tmp_path / "o.h5", content, t0=2e9, dt=1e5), 0, 1e6)
    np.testing.assert_allclose(orbit.delays(t[:-1] + 4e4), truth.delays(t[:-1] + 4e4), rtol=1e-9)
    with pytest.raises(InputError, match="no orbit file of lisaorbits"):
        orbits.tabulated(write_hdf5(tmp_path / "o.h5", COLUMNS), 0, 1e6)
