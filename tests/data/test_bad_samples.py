"""Fill values, wild samples and samples that were made up are no data."""

import h5py
import numpy as np
import pytest
from scipy import interpolate, signal
from support import fitted_columns, simulated, warns, write_hdf5

from bayesttl.data import links
from bayesttl.data.extras import with_extras
from bayesttl.data.faults import Fault, doubts, fault_warnings, why_bad
from bayesttl.data.opening import open_recording
from bayesttl.data.recording import TimeAxis, TimedSeries, from_array
from bayesttl.data.upsampling import upsampling
from bayesttl.instrument.constellation import MOSAS, series_names

N = 3600
ROWS = np.arange(N)
ANGLES = series_names("pitch", "yaw")
FILLS = [np.inf, -np.inf, -9999.0, -999.9, -1e31, 9.97e36, 1e300, 12345.0]


@pytest.fixture(scope="module")
def columns():
    noise = np.random.default_rng(0).normal(size=(6, N))
    witnesses = dict(zip(series_names("tm"), 3e-9 * noise, strict=True))
    others = {"temp": 295 + np.sin(ROWS / 500), "flag": np.zeros(N)}
    return simulated({"duration": N}).columns | witnesses | others


@pytest.fixture(scope="module")
def short(columns):
    return {name: x[:300] for name, x in columns.items()}


def recording_of(columns):
    return with_extras(links.from_columns("test", columns), ["temp"], ["tm"])


def reasons(recording):
    return why_bad(recording, MOSAS, 0, recording.time.size)


def spoilt(columns, name, rows, value):
    x = columns[name].copy()
    x[rows] = value
    return columns | {name: x}


@pytest.mark.parametrize("name", ["t", "eta_12", "yaw_31", "d_23", "tm_13", "flag", "temp"])
def test_one_bad_sample_in_any_series_is_a_gap_and_is_named(short, name):
    clean = recording_of(short)
    names, start = sorted(clean.series), clean.time.start
    for value, row in zip([np.nan, *FILLS], [150, 0, 299] * 3, strict=True):
        recording = recording_of(spoilt(short, name, row, value))
        why = Fault.FLAGGED if name == "flag" else Fault.FILL_VALUE
        why = Fault.MISSING if name == "t" or (value != value and name != "flag") else why
        expected = (ROWS[:300] == row) * why * (name != "temp")  # A slow series is interpolated.
        np.testing.assert_array_equal(reasons(recording), expected, err_msg=f"{value} in {row}")
        assert (recording.time.start, len(recording.time.rows)) == (start, 1)
        np.testing.assert_allclose(
            *(r.read(names, 0, 300)[:, expected == 0] for r in (recording, clean)), rtol=1e-5
        )
        told = " ".join([*recording.warnings, *fault_warnings(recording)])
        if value == value and name != "flag":
            assert name in told and f"t = {start + row:.15g} s" in told


@pytest.mark.parametrize("name", ["t", "eta_12", "d_12"])
@pytest.mark.parametrize("length", [2, 5, 120])
def test_a_run_of_fill_values_is_a_gap(short, name, length):
    bad = reasons(recording_of(spoilt(short, name, slice(100, 100 + length), -9999.0)))
    assert bad.nonzero()[0].tolist() == list(range(100, 100 + length))


def test_a_files_own_fill_value_and_true_values_that_look_like_one(tmp_path, short):
    counts = np.round(np.random.default_rng(0).normal(size=300) * 900)
    counts[7] = -999
    changed = spoilt(short, "yaw_12", 50, 1e-9) | {"yaw_13": counts, "t": ROWS[:300] - 999}
    with h5py.File(write_hdf5(tmp_path / "a.h5", changed), "r+") as file:
        file["yaw_12"].attrs["FILLVAL"] = 1e-9
    with open_recording(tmp_path / "a.h5") as recording:
        np.testing.assert_array_equal(reasons(recording), (ROWS[:300] == 50) * Fault.FILL_VALUE)


@pytest.mark.parametrize("gap", [(1000, 3000), (2000, 2006)])
@pytest.mark.parametrize("name", ["eta_21", "pitch_32", "tm_12"])
@pytest.mark.parametrize("stored", [np.float64, np.float32])
def test_a_straight_line_is_a_gap(columns, name, gap, stored):
    filled = (gap[0] <= ROWS) & (gap[1] > ROWS)
    line = np.interp(ROWS, ROWS[~filled], columns[name][~filled]).astype(stored)
    recording = recording_of(columns | {name: line})
    np.testing.assert_array_equal(reasons(recording), filled * Fault.MADE_UP)
    assert name in fault_warnings(recording)[0]


def test_steps_and_manoeuvres_are_no_wild_samples(columns):
    swing = 1e-4 * np.sin(0.25 * ROWS) * (np.abs(ROWS - 1500) < 200)
    changed = {"yaw_12": columns["yaw_12"] + swing, "yaw_13": columns["yaw_13"] + (ROWS > 999)}
    recording = recording_of(columns | changed | {"temp": np.round(columns["temp"], 1)})
    assert not reasons(recording).any() and not fault_warnings(recording)


def found_in(x):
    return upsampling(TimedSeries("x", TimeAxis.regular(len(x), 1.0), from_array(x)), 0, 1e9)


@pytest.mark.parametrize("step", [1.25, 2, 10 / 3, 10, 60])
def test_angles_from_a_lower_rate_are_found(columns, step):
    t = np.arange(0, N + step, step)
    x = columns["yaw_12"][: len(t)]
    made = [
        x[(ROWS / step).astype(int)],
        np.interp(ROWS, t, x),
        interpolate.CubicSpline(t, x)(ROWS),
    ]
    found = [found_in(series) for series in made]
    assert [one.held for one in found] == [True, False, False]
    assert [one.rate for one in found] == pytest.approx([1 / step] * 3, rel=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_measured_angles_are_not(columns, seed):
    rng, n = np.random.default_rng(seed), ROWS[:2048]
    noise, yaw = rng.normal(size=2048), columns[ANGLES[seed]]
    honest = {
        "jitter": yaw,
        "well resampled": signal.resample_poly(yaw[:900], 4, 1),
        "red": noise.cumsum().cumsum(),
        "tone": noise + 1e4 * np.sin(rng.uniform(0, 3) * n),
        "pulses": noise + 500 * np.isin(n, rng.integers(0, 2048, 2)),
        "bump": noise + 1e4 * np.exp(-0.5 * ((n - 1000) / rng.uniform(1, 30)) ** 2),
        "coarse": np.round(noise * rng.uniform(0.2, 3)),
        "ramp": n * rng.uniform(),
    }
    assert [name for name, x in honest.items() if found_in(x)] == []


def test_noise_gives_no_false_alarm():
    """A fit tests 24 pieces, and must hardly ever be doubted by chance."""
    assert not any(map(found_in, np.random.default_rng(0).normal(size=(300, 2048))))


def test_a_hold_far_above_the_band_does_no_harm(columns):
    recording = links.from_columns(
        "test", columns | {"yaw_12": np.repeat(columns["yaw_12"][::2], 2)}
    )
    assert doubts(recording, (0.001, 0.3)) and not doubts(recording, (0.001, 0.005))


@pytest.mark.slow
def test_held_angles_are_not_trusted(columns):
    held = {name: np.repeat(columns[name][::2], 2) for name in ANGLES}
    result = fitted_columns(columns | held, model="static")
    assert not result.summary["trusted"] and warns(result, "repeated samples")


@pytest.mark.slow
def test_a_lesser_spike_in_a_witness_is_cut(columns):
    """It would drag the witness's coupling to zero, and leave nothing in the residual."""
    coupled = columns | {"eta_12": columns["eta_12"] + 1e-3 * columns["tm_12"]}
    result = fitted_columns(spoilt(coupled, "tm_12", 1800, 1e-6), model="static", witness=["tm"])
    assert [g["seen_in"] for g in result.summary["data"]["glitches"]] == [
        "witnesses of spacecraft 1"
    ]
    k = result.names.index("rx_tm_12")
    assert abs(result.mean[k] - 1e-3) < 4 * result.sd[k] < 1e-3
