"""Times in any unit, as dates, with rough stamps, or on two clocks."""

import h5py
import numpy as np
import pytest
from support import csv_text, simulated, write_hdf5

import bayesttl
from bayesttl import InputError
from bayesttl.data import links
from bayesttl.data.opening import open_recording
from bayesttl.files.times import GPS, UNIX, Epoch
from bayesttl.instrument.constellation import series_names
from bayesttl.preparation.inputs import open_data
from bayesttl.settings import Settings

T = np.arange(200.0)
SERIES = series_names("eta", "pitch", "yaw", "d")
VALUES = dict(zip(SERIES, np.random.default_rng(0).normal(size=(24, 200)), strict=True))
#: 2035-01-01 in Unix time, and by how much Unix time is ahead of GPS time.
NEW_YEAR, AHEAD = 2_051_222_400, 315_964_782


def with_times(path, t, **attrs):
    with h5py.File(write_hdf5(path, VALUES | {"t": t}), "r+") as file:
        file["t"].attrs.update(attrs)
    return path


def read(path):
    with open_recording(path) as recording:
        return recording.time.start, recording.time.dt, recording.epoch


@pytest.mark.parametrize(
    ("t", "name", "unit"),
    [
        ((T.astype("i8") + NEW_YEAR) * 10**9, "nanoseconds", "ns"),
        ((T + NEW_YEAR) * 1e6, "microseconds", "us"),
        (T * 1e3, "milliseconds", "ms"),
        (49_310 + T / 86_400, "spreadsheet", "d"),
    ],
)
def test_a_unit_that_is_not_stated_is_named_and_then_works(tmp_path, t, name, unit):
    with pytest.raises(InputError, match=rf"has a step of .*{name}.*t \[{unit}\]"):
        read(with_times(tmp_path / "a.h5", t))
    assert read(with_times(tmp_path / "a.h5", t, units=unit))[1] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("attrs", "start", "epoch"),
    [
        ({}, 0, None),
        ({"units": "s since launch"}, 0, None),
        ({"units": "gps"}, 0, GPS),
        ({"units": "seconds since 2035-01-01", "calendar": "proleptic_gregorian"}, NEW_YEAR, UNIX),
        ({"units": "seconds since 2035-01-01 00:00:00 TCB"}, NEW_YEAR, Epoch(UNIX.date, "tcb")),
        (
            {"units": "seconds since 2035-01-01", "calendar": "tai"},
            NEW_YEAR,
            Epoch(UNIX.date, "tai"),
        ),
    ],
)
def test_dates_keep_their_epoch(tmp_path, attrs, start, epoch):
    assert read(with_times(tmp_path / "a.h5", T, **attrs)) == (start, 1, epoch)
    written = with_times(tmp_path / "b.h5", T + start, units=str(epoch or "s"))
    assert read(written) == (start, 1, epoch)


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
def test_a_calendar_of_other_dates_is_refused(tmp_path, calendar):
    with pytest.raises(InputError, match=f"calendar '{calendar}'"):
        read(with_times(tmp_path / "a.h5", T, units="s since 2035-01-01", calendar=calendar))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_numpys_dates(tmp_path, unit):
    t = (np.datetime64("2035-01-01") + T.astype("timedelta64[s]")).astype(f"datetime64[{unit}]")
    rows = csv_text(VALUES).splitlines()
    lines = (f"{stamp},{row}" for stamp, row in zip(["time", *t], rows, strict=True))
    (tmp_path / "a.csv").write_text("\n".join(lines))
    t[7] = np.array("NaT", t.dtype)
    np.savez(tmp_path / "a.npz", t=t, **VALUES)
    assert read(tmp_path / "a.npz") == read(tmp_path / "a.csv") == (NEW_YEAR, 1, UNIX)


@pytest.mark.parametrize(("step", "error"), [(1, 0), (0.25, 0), (1 / 3, 0), (1.00001, 5e-9)])
def test_rough_stamps_give_the_true_step(step, error):
    """The step scales the delays: 10⁻⁸ of it would leave laser noise."""
    rows = np.r_[:5000, 6000:11_000]
    constants = {name: np.ones(len(rows)) for name in SERIES}
    for seed in range(5):
        t = 1.4e9 + step * rows + np.random.default_rng(seed).normal(0, 1e-4, len(rows))
        time = links.from_columns("test", constants | {"t": t}).time
        assert abs(time.dt - step) <= error
        np.testing.assert_allclose(
            time.times, 1.4e9 + step * np.array([0, 6000]), rtol=0, atol=2e-5
        )


@pytest.mark.parametrize(("apart", "years"), [(AHEAD, "ten"), (1.4e9, "44.4")])
def test_files_on_two_clocks_are_refused(tmp_path, apart, years):
    paths = [with_times(tmp_path / "a.h5", T), with_times(tmp_path / "b.h5", T + 200 + apart)]
    with (
        pytest.raises(InputError, match=f"{years} years .*GPS.* Unix"),
        open_data(paths, Settings()),
    ):
        pass


@pytest.mark.slow
def test_a_prior_on_another_clock_is_refused(tmp_path):
    columns = simulated({"duration": 2400}).columns
    options = {"model": "static", "sampler": "laplace", "report": False}
    bayesttl.fit(write_hdf5(tmp_path / "a.h5", columns), tmp_path / "first", **options)
    later = write_hdf5(tmp_path / "b.h5", columns | {"t": columns["t"] + AHEAD})
    with pytest.raises(InputError, match=r"prior .* ten years .*GPS time is from Unix"):
        bayesttl.fit(later, prior=tmp_path / "first", **options)
