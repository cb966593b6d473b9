"""Series at their own rates, in their own files, read as if they were one table."""

import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import signal
from support import csv_text, simulated, write_hdf5

import bayesttl
from bayesttl import InputError
from bayesttl.data import links, resampling
from bayesttl.data.extras import extra_names, with_extras
from bayesttl.data.faults import Fault, usable_band, why_bad
from bayesttl.data.opening import file_span, open_recording
from bayesttl.data.recording import TimeAxis, TimedSeries, from_array
from bayesttl.instrument.constellation import MOSAS, series_names
from bayesttl.preparation.inputs import open_data
from bayesttl.settings import Settings

ETAS, ANGLES, DELAYS = series_names("eta"), series_names("pitch", "yaw"), series_names("d")
N, START = 900, 1.4e9
T = np.arange(N) * 1.0
INNER = slice(100, -100)


def value(name, t):
    """A closed form for each series: tones below 0.2 Hz, or for a delay a slow swing."""
    rng = np.random.default_rng(list(name.encode()))
    if name in DELAYS:
        return 0.57 + 5e-4 * np.sin(4e-5 * t + rng.uniform(0, 6))
    if name.startswith("temp"):
        return 295 + np.sin(2e-3 * t + rng.uniform(0, 6))
    f, phase = rng.uniform(0.001, 0.19, (2, 9, 1))
    return 1e-6 + 1e-8 * np.sin(2 * np.pi * f * t + 40 * phase).sum(axis=0)


def table(names, t, time="t"):
    return {time: START + t} | {name: value(name, t) for name in names}


def write(path, columns):
    if path.suffix == ".csv":
        path.write_text(csv_text(columns))
    elif path.suffix == ".npz":
        np.savez(path, **columns)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, columns)
    else:
        write_hdf5(path, columns)
    return path


def opened(folder, *tables, layout=None, suffix=".h5", follow=(), witness=()):
    paths = [write(folder / f"{k}{suffix}", columns) for k, columns in enumerate(tables)]
    if layout:
        (folder / "layout.toml").write_text(layout)
    settings = Settings(layout=layout and folder / "layout.toml", follow=follow, witness=witness)
    with open_data(paths, settings) as recording:
        recording = with_extras(recording, follow, witness)
        size = recording.time.size
        values = {name: recording.read([name], 0, size)[0] for name in recording.series}
        return recording, values, why_bad(recording, MOSAS, 0, size)


def assert_true(values, rows=INNER):
    for name, x in values.items():
        error = 2e-12 if name in DELAYS else 3e-3 if name.startswith("temp") else 3e-13
        np.testing.assert_allclose(x[rows], value(name, T)[rows], rtol=0, atol=error, err_msg=name)


LENGTHS, FAST = table(ETAS, T), table(ANGLES, np.arange(4 * N) / 4)
SLOW = table(DELAYS, np.arange(0, N + 1, 150.0))
WHOLE = table(ETAS + ANGLES + DELAYS, T)


@pytest.mark.parametrize("suffix", [".h5", ".csv", ".npz", ".mat"])
def test_three_files_give_one_table(tmp_path, suffix):
    heat = table(["temperature_1", "temperature_2", "temperature_3"], np.arange(0, N, 60.0))
    recording, values, _ = opened(tmp_path, SLOW, FAST, heat, LENGTHS, suffix=suffix)
    assert_true(values)
    assert (recording.time.start, recording.time.size) == (START, N)
    unused = f"Nothing is taken from {tmp_path / f'2{suffix}'}, which holds temperature."
    assert recording.warnings == [unused]
    assert extra_names(recording) == ["temperature"]
    spans = [file_span(tmp_path / f"{k}{suffix}") for k in range(4)]
    assert [span.kinds for span in spans] == [("d",), ("pitch", "yaw"), ("temperature",), ("eta",)]


@pytest.mark.parametrize(("step", "offset"), [(0.25, 0), (0.3, 0.11), (1, 0.4), (2, 0), (0.01, 0)])
def test_any_rate_is_resampled_without_aliasing_in_any_piece(step, offset):
    t = np.arange(-50, N + 50, step) + offset
    x = value("yaw_12", t) + 1e-8 * np.sin(2 * np.pi * 0.61 * t) * (step < 0.5)
    own = TimedSeries("test", TimeAxis.regular(len(t), step, t[0]), from_array(x))
    read = resampling.band_limited(own, TimeAxis.regular(N, 1.0))
    assert_true({"yaw_12": np.concatenate([read(0, 333), read(333, N)])}, slice(None))


def test_slow_angles_limit_the_band_and_say_so(tmp_path):
    recording, values, _ = opened(tmp_path, LENGTHS, table(ANGLES, T[::2]), SLOW)
    assert_true(values)
    band, warnings = usable_band(recording, (0.003, 0.3))
    assert band == (0.003, 0.2) and "0.5 Hz" in warnings[0]
    assert usable_band(opened(tmp_path, LENGTHS, FAST, SLOW)[0], (0.003, 0.3)) == ((0.003, 0.3), [])


def test_a_layout_gives_each_series_its_times(tmp_path):
    columns = LENGTHS | table(ANGLES, np.arange(4 * N) / 4, "aocs_time")
    columns |= {f"orbit/{name}": x for name, x in SLOW.items()} | {"orbit/t": SLOW["t"] * 1e3}
    columns |= {f"hk/T{m}": 1e3 * value(f"temp_{m}", T[::30]) for m in MOSAS}
    layout = """
        pitch = { t = "aocs_time" }
        yaw.t = "aocs_time"
        d = { name = "orbit/d_{ij}", t = { name = "orbit/t", unit = "ms" } }
        temp = { name = "hk/T{ij}", scale = 1e-3, unit = "K", t = { start = 1.4e9, step = 30 } }
    """
    recording, values, _ = opened(tmp_path, columns, layout=layout, follow=["temp"])
    assert_true(values)
    assert recording.followed == {"temp": "K"} and len(values) == 30


def test_a_joined_table_with_nan_between_the_values():
    t = np.arange(4 * N) / 4
    every = dict.fromkeys(ETAS, 1) | dict.fromkeys(ANGLES, 0.5) | dict.fromkeys(DELAYS, 10)
    columns = {
        name: np.where(t % step == 0, value(name, t), np.nan) for name, step in every.items()
    }
    recording = links.from_columns("test", columns | {"t": t})
    assert (recording.time.size, recording.time.dt) == (N, 1)
    assert_true({name: recording.read([name], 0, N)[0] for name in every})


@pytest.mark.parametrize("seed", range(4))
def test_any_cut_into_files_gives_the_same(tmp_path, seed):
    rng, tables = np.random.default_rng(seed), []
    for columns in (LENGTHS, FAST, SLOW):
        cut = rng.integers(2, len(columns["t"]) - 2)
        rows = (slice(cut + rng.integers(2)), slice(cut, None))
        tables += [{name: x[some] for name, x in columns.items()} for some in rows]
    assert_true(opened(tmp_path, *(tables[k] for k in rng.permutation(6)))[1])


@pytest.mark.parametrize("flag_in", ["lengths", "angles", "a file of its own"])
def test_flagged_samples_are_gaps_and_spoil_no_others(tmp_path, flag_in):
    def bad(columns):
        return np.abs(columns["t"] - START - 410) <= 10

    fast = FAST | {name: FAST[name] + 1e-7 * bad(FAST) for name in ANGLES}
    tables = {"lengths": LENGTHS, "angles": fast, "a file of its own": {"t": LENGTHS["t"]}}
    tables[flag_in] = tables[flag_in] | {"flag": bad(tables[flag_in])}
    _, values, reasons = opened(tmp_path, SLOW, *(t for t in tables.values() if len(t) > 1))
    np.testing.assert_array_equal(reasons == Fault.FLAGGED, bad(LENGTHS))
    assert_true(values, reasons == 0)
    assert np.count_nonzero(reasons) <= 21 + 4 * 21


@pytest.mark.parametrize("bad", [np.nan, np.inf, -9999.0, 9.97e36, 77.0])
@pytest.mark.parametrize(("file", "name"), [(1, "t"), (1, "yaw_12"), (2, "t"), (2, "d_12")])
def test_one_bad_sample_at_its_own_rate_spoils_no_other(tmp_path, file, name, bad):
    tables = [LENGTHS, FAST, table(DELAYS, np.arange(-900, 1801, 90.0))]
    x = tables[file][name].copy()
    x[len(x) // 2] = bad
    tables[file] = tables[file] | {name: x}
    _, values, reasons = opened(tmp_path, *tables)
    assert_true(values, reasons == 0)
    assert np.count_nonzero(reasons[INNER]) == (40 if file == 1 else 0)


def test_a_file_sent_again_fills_what_was_flagged(tmp_path):
    flag = (T > 400) & (T < 450)
    spoilt = WHOLE | {"flag": flag, "yaw_12": np.where(flag, 2e-6, WHOLE["yaw_12"])}
    _, values, reasons = opened(tmp_path, spoilt, {n: x[350:500] for n, x in WHOLE.items()})
    assert_true(values)
    assert not reasons.any()


def test_extra_series_by_mosa_by_spacecraft_and_for_all():
    slow = np.sort(np.random.default_rng(0).uniform(-20, N + 20, 90))
    heat = {"hk/t": START + slow, "hk/temp [K]": np.round(value("temp", slow), 3)}
    heat["hk/temp [K]"][40:42] = np.nan
    own = table(["tm_12", "tm_1", "tm_2", "tm_3"], np.arange(4 * N) / 4)
    own["tm_2"][2000] = np.nan
    columns = WHOLE | heat | {f"grs/{n}": x for n, x in own.items()} | {"truth/x": T, "odd": T[:5]}
    recording = links.from_columns("test", columns)
    assert extra_names(recording) == ["temp", "tm"]
    recording = with_extras(recording.between(START + 100, START + 800), ["temp"], ["tm"])
    assert (recording.followed, recording.witnesses) == ({"temp": "K"}, {"tm": ""})
    for ours, theirs in {"temp_31": "temp", "tm_12": "tm_12", "tm_13": "tm_1"}.items():
        assert_true({theirs: np.pad(recording.read([ours], 0, 700)[0], 100)})
    assert why_bad(recording, MOSAS, 0, 700).nonzero()[0].tolist() == list(range(380, 420))


@pytest.mark.parametrize("last", [200, 800])
def test_a_followed_series_that_ends_early_is_named(tmp_path, last):
    recording = opened(tmp_path, WHOLE, table(["temp"], T[:last:20]), follow=["temp"])[0]
    assert ["temp_12 covers only" in text for text in recording.warnings] == [True] * (last < 300)


def test_a_witness_is_a_rate_where_the_angles_are():
    columns = {f"{n} [{'m' if n in ETAS else 'rad'}/s]": WHOLE[n] for n in ETAS + ANGLES}
    columns |= table(DELAYS, T) | {"tm": np.sin(0.3 * T), "spin [nrad/s]": np.cos(0.2 * T)}
    recording = with_extras(links.from_columns("test", columns), witness=["tm", "spin"])
    expected = [0.3 * np.cos(0.3 * T[INNER]), np.cos(0.2 * T[INNER])]
    np.testing.assert_allclose(recording.read(["tm_12", "spin_12"], 100, 800), expected, atol=1e-6)
    assert recording.witnesses == {"tm": "", "spin": "nrad"}


def test_raw_files_offer_extra_series_and_none_of_their_own(tmp_path):
    simulation = simulated({"mode": "raw", "duration": 600})
    t = simulation.columns["t"]
    path = write_hdf5(tmp_path / "a.h5", simulation.columns | {"temp": t}, **simulation.attrs)
    other = write_hdf5(tmp_path / "b.h5", {"t": t[::50], "field": t[::50]})
    with open_data([path, other], Settings()) as recording:
        assert extra_names(recording) == ["field", "temp"]


@pytest.mark.parametrize("how", ["follow", "witness"])
@pytest.mark.parametrize(
    ("other", "message"),
    [
        (table(["temps"], T), r"'temp' is missing \(did you mean 'temps'"),
        (table(["temp_1", "temp_2"], T), "no temp_31, temp_3 or temp"),
        (table([], T) | {"temp": 0 * T + 295.1}, r"'temp' of MOSA 12 is constant \(295.1\)"),
        (table([], T) | {"temp": T * np.nan}, "'temp' of MOSA 12 holds no usable value"),
        (table(["temp"], T + 3e8), "'temp' runs from .* one clock"),
        (table([], T) | {"temp_1 [K]": T, "temp [mK]": T}, "partly in 'K'"),
    ],
)
def test_a_useless_series_is_named(tmp_path, how, other, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, WHOLE, other, **{how: ["temp"]})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([LENGTHS, FAST], "missing series: d_12"),
        ([LENGTHS], "missing series: pitch_12.*other files"),
        ([table(["a"], T), table(["b"], T)], "It holds"),
        ([LENGTHS, SLOW, FAST | {"t": FAST["t"] + 315_964_782}], "pitch_12' runs from .* GPS"),
        ([LENGTHS, SLOW, FAST | {"t": FAST["t"] * 1e6}], "steps of 250000 s.*unit"),
        ([LENGTHS, FAST, SLOW | {"t": SLOW["t"] * 1e9}], "nanoseconds"),
        ([LENGTHS | {"flag": 1 + 0 * T}, FAST, SLOW], "marks every sample"),
    ],
)
def test_files_that_make_no_recording(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        opened(tmp_path, *tables)


@pytest.mark.parametrize("tables", [[WHOLE], [LENGTHS, FAST, SLOW]])
@pytest.mark.parametrize("layout", ['flag = "quality"', 'paa_in = "quality{ij}"'])
def test_what_a_layout_names_must_be_somewhere(tmp_path, tables, layout):
    with pytest.raises(InputError, match="missing series: quality"):
        opened(tmp_path, *tables, layout=layout)


def test_housekeeping_as_text_with_notes(tmp_path):
    rows = (f"{START + t};{value('temp', t)};heater on".replace(".", ",") for t in T[::20])
    (tmp_path / "hk").write_text("\n".join(["Run 7", "Time;Temp (K);note", *rows]))
    with open_data([write(tmp_path / "a.h5", WHOLE), tmp_path / "hk"], Settings()) as recording:
        recording = with_extras(recording, ["temp"])
        assert_true({"temp": recording.read(["temp_21"], 0, N)[0]})
    assert (extra_names(recording), recording.followed) == (["Temp"], {"temp": "K"})


def test_delays_that_are_too_rare_or_end_early(tmp_path):
    rare = table(DELAYS, np.arange(-1, 9) * 2e4)
    assert "do not resolve the delays" in opened(tmp_path, LENGTHS, FAST, rare)[0].warnings[0]
    reasons = opened(tmp_path, LENGTHS, FAST, table(DELAYS, T[:500:50]))[2]
    assert not reasons[100:500].any() and reasons[510:].all()


def test_memory_does_not_grow_with_the_length(tmp_path):
    peaks = []
    for size in (10**6, 4 * 10**6):
        with h5py.File(tmp_path / "long.h5", "w") as file:
            for name in ETAS + ANGLES + DELAYS:
                rate = 4 if name in ANGLES else 1 if name in ETAS else 0.1
                rows = int(size * rate)
                dataset = file.create_dataset(name, (rows,), float, chunks=(999,), fillvalue=0.57)
                dataset.attrs.update(x0=0.0, dx=1 / rate)
        tracemalloc.start()
        with open_recording(tmp_path / "long.h5") as recording:
            assert np.isfinite(
                recording.read(["yaw_12", "d_12"], size // 2, size // 2 + 9999)
            ).all()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] < 30e6


@pytest.mark.slow
def test_three_files_with_a_flag_give_the_posterior_of_one_clean_table(tmp_path):
    columns = simulated({"duration": 5400}).columns
    t = columns["t"]
    bad = np.abs(t - t[3000]) < 5
    fine = t[0] + np.arange(4 * len(t)) / 4
    angles = {"t": fine}
    for name in ANGLES:  # SciPy's Fourier interpolation, and noise that would alias into the band.
        x, line = columns[name], np.polyfit(t[[0, -1]], columns[name][[0, -1]], 1)
        smooth = signal.resample(x - np.polyval(line, t), len(fine)) + np.polyval(line, fine)
        angles[name] = smooth + 1e-7 * np.sin(2 * np.pi * 0.93 * fine)
    tables = (
        {"t": t, "flag": bad} | {name: columns[name] + 1e-7 * bad for name in ETAS},
        angles,
        {name: columns[name][::300] for name in ["t", *DELAYS]},
    )
    paths = [write_hdf5(tmp_path / f"{k}.h5", table) for k, table in enumerate(tables)]
    options = {"model": "static", "sampler": "laplace"}
    three = bayesttl.fit(paths, **options)
    # The filter that decimates the angles costs 20 s at each end of a stretch.
    lost = [(t[0], t[19]), (t[2976], t[3024]), (t[-20], t[-1])]
    one = bayesttl.fit(write_hdf5(tmp_path / "one.h5", columns), exclude=lost, **options)
    assert three.summary["trusted"] and three.warnings == one.warnings
    assert np.abs((three.mean - one.mean) / one.sd).max() < 0.1
    np.testing.assert_allclose(three.sd, one.sd, rtol=0.02)
