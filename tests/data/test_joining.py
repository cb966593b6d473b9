"""Several files as one recording; padding; and errors of the delays."""

from contextlib import closing

import numpy as np
import pytest
from support import simulated, write_hdf5

import bayesttl
from bayesttl import InputError
from bayesttl.data import links
from bayesttl.data.file_set import FileSet
from bayesttl.data.stretches import whole_rows
from bayesttl.instrument.constellation import series_names
from bayesttl.preparation.inputs import open_data
from bayesttl.settings import Settings

SERIES = series_names("eta", "pitch", "yaw", "d")
N = 7200


@pytest.fixture(scope="module")
def columns():
    return simulated({"duration": N}).columns


def files(folder, *tables):
    return [write_hdf5(folder / f"{k}.h5", table) for k, table in enumerate(tables)]


def cut(columns, start, stop):
    return {name: x[start:stop] for name, x in columns.items()}


def opened(paths, **options):
    with open_data(paths, Settings(**options)) as recording:
        return recording, recording.read(SERIES, 0, recording.time.size)


@pytest.mark.parametrize(
    "cuts",
    [
        [(5000, N), (0, 1801), (3000, 5000), (1801, 3000)],
        [(0, 4000), (3000, N), (3500, 3600), (0, 4000)],
        [(k, k + 400) for k in range(0, N, 400)][::-1],
    ],
    ids=["four", "overlapping", "many"],
)
def test_pieces_give_the_very_recording(tmp_path, columns, cuts):
    recording, values = opened(files(tmp_path, *(cut(columns, *rows) for rows in cuts)))
    time = recording.time
    assert (time.size, time.dt, time.start, list(time.rows)) == (N, 1, columns["t"][0], [0])
    np.testing.assert_array_equal(values, [columns[name] for name in SERIES])
    assert not recording.warnings


def test_more_files_than_stay_open(tmp_path, columns, monkeypatch):
    monkeypatch.setattr("bayesttl.data.file_set._MOST_OPEN", 1)
    with closing(FileSet(None)) as some:
        parts = list(some.recordings(files(tmp_path, cut(columns, 0, 99), cut(columns, 99, 200))))
        values = [part.read(["yaw_12"], 0, 99)[0] for part in parts]
        np.testing.assert_array_equal(np.concatenate(values), columns["yaw_12"][:198])
        write_hdf5(tmp_path / "0.h5", cut(columns, 0, 150))
        with pytest.raises(InputError, match="has changed while"):
            parts[0].read(["yaw_12"], 0, 99)


def test_a_glitch_at_a_joint_is_no_break(tmp_path, columns):
    bump = np.exp(-0.5 * ((np.arange(N) - 3000) / 3) ** 2)
    hit = columns | {
        "eta_12": columns["eta_12"] + 2e-9 * bump,
        "yaw_13": columns["yaw_13"] + 1e-5 * bump,
    }
    assert list(opened(files(tmp_path, cut(hit, 0, 3000), cut(hit, 3000, N)))[0].time.rows) == [0]


def test_a_file_fills_anothers_gap_and_a_true_gap_stays(tmp_path, columns):
    holed = {name: np.delete(x[:5000], slice(1000, 2000)) for name, x in columns.items()}
    time = opened(files(tmp_path, holed, cut(columns, 1000, 2000), cut(columns, 5003, N)))[0].time
    assert (list(time.rows), list(time.times - time.start)) == ([0, 5000], [0, 5003])


@pytest.mark.parametrize("what", ["all", "eta_13", "yaw_23", "white rates"])
def test_data_that_do_not_run_on_get_a_break(tmp_path, columns, what):
    other = simulated({"duration": N, "seed": 5}).columns
    layout, own = None, columns
    if what == "white rates":  # Laser noise is then white, and no single series jumps.
        own, other = (
            c | {n: np.diff(c[n], append=np.nan) for n in SERIES[:18]} for c in (columns, other)
        )
        other |= {n: own[n] for n in SERIES[6:]}
        (layout := tmp_path / "l").write_text(
            'eta.unit="m/s"\npitch.unit="rad/s"\nyaw.unit="rad/s"'
        )
    elif what != "all":
        other = columns | {what: columns[what] + 1e-5}
    paths = files(tmp_path, cut(own, 0, 2000), cut(own, 2000, 4000), cut(other, 4000, N))
    assert list(opened(paths, layout=layout)[0].time.rows) == [0, 4000]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: {"yaw_21": c["yaw_21"] * (1 + 1e-6)}, "disagree: yaw_21"),
        (lambda c: {"t": c["t"] + 0.5}, "at different times"),
        (lambda c: {"t": c["t"] * 2 + N}, "sampling rate"),
        (lambda c: {n: c[n] * 1.2 for n in SERIES[18:]} | {"t": c["t"] + N}, "different missions"),
        (lambda c: dict.fromkeys(series_names("paa_in"), c["t"]), "differ in kind"),
    ],
)
def test_files_that_do_not_belong_together_are_named(tmp_path, columns, change, message):
    paths = files(tmp_path, cut(columns, 0, 4000), cut(columns | change(columns), 3990, N))
    with pytest.raises(InputError, match=rf"0\.h5 and .*1\.h5 .*{message}"):
        opened(paths)


def whole(columns):
    return np.logical_and.reduce(list(whole_rows(links.from_columns("test", columns)).values()))


@pytest.mark.parametrize("rows", [(0, 5000), (2700, 2706), (300, N)])
@pytest.mark.parametrize("names", [SERIES, SERIES[:18], ["eta_13"], ["yaw_32"]])
@pytest.mark.parametrize("held", [False, True])
def test_padding_is_a_gap(columns, rows, names, held):
    padded = (np.arange(N) >= rows[0]) & (np.arange(N) < rows[1])
    spoilt = {n: np.where(padded, columns[n][rows[0]] * held, columns[n]) for n in names}
    np.testing.assert_array_equal(whole(columns | spoilt), ~padded)


def test_quiet_series_are_no_gap(columns):
    t, noise = np.arange(N), np.random.default_rng(0).normal(size=N)
    quiet = {
        "eta_21": np.zeros(N),
        "eta_31": np.where(t % 900 < 500, noise * 1e-19, 0),
        "eta_32": (noise > 2) * 1e-12,
        "yaw_12": np.where(abs(t - 3000) < 600, 1e-7 * np.sin(0.2 * t), 0),
        "yaw_13": np.round(noise * 8) * 1e-9,
        "pitch_12": np.full(N, 1e-6),
        "d_12": np.full(N, 0.57),
        "d_13": columns["d_13"][t // 60 * 60],
    }
    assert whole(columns | quiet).all()


def test_padding_gives_the_fit_and_the_cleaned_data_of_a_gap(tmp_path, columns):
    padded = abs(np.arange(N) - 3600) < 900
    tables = (
        columns | {n: np.where(padded, x, columns[n]) for n in SERIES[:18]} for x in (0, np.nan)
    )
    results, cleaned = [], []
    for path in files(tmp_path, *tables):
        results.append(bayesttl.fit(path, model="static", sampler="laplace"))
        bayesttl.subtract(path, results[-1], tmp_path / "clean.h5", overwrite=True)
        cleaned.append(opened([tmp_path / "clean.h5"])[1])
    np.testing.assert_array_equal(results[0].samples, results[1].samples)
    np.testing.assert_array_equal(*cleaned)
    assert results[0].summary["data"]["share_used"] < 0.75


@pytest.mark.parametrize("size", [0, 1e-7, 1e-6, 1e-4])
def test_ranging_biases_are_taken_out(tmp_path, columns, size):
    biases = size * np.array([0.5, 3, 1.2, 2.1, 0.8, 2.6])
    biased = {name: columns[name] + b for name, b in zip(SERIES[18:], biases, strict=True)}
    recording, values = opened(files(tmp_path, columns | biased))
    assert [("ranging biases" in warning) for warning in recording.warnings] == [True] * bool(size)
    d12, d13, d23, d21, d31, d32 = (values[18:] - [columns[n] for n in SERIES[18:]]).mean(axis=1)
    # With locked lasers, only round trips matter.
    assert np.abs([d12 + d21, d13 + d31, d23 + d32, d12 + d23 + d31]).max() < 1e-8


def test_an_error_that_changes_is_named_and_other_faults_are_not(tmp_path, columns):
    drifting = {"d_12": columns["d_12"] + np.linspace(0, 2e-5, N)}
    assert "more than a constant" in opened(files(tmp_path, columns | drifting))[0].warnings[0]
    noise = np.random.default_rng(0).normal(size=(6, N))
    for fault in (
        {"yaw_12": columns["yaw_21"], "yaw_21": columns["yaw_12"]},
        dict(zip(SERIES[:6], noise * 1e-12, strict=True)),
        {"eta_12": columns["eta_12"] + 1e-6 * (np.arange(N) == 1500)},
        {"eta_12": columns["eta_12"] + 1e-9 * np.sin(0.3 * np.arange(N))},
    ):
        assert not opened(files(tmp_path, columns | fault))[0].warnings
