"""Another team's file, read in place, gives the numbers of our own table."""

import subprocess
import sys
import tomllib

import h5py
import numpy as np
import pytest
import scipy.io
from support import csv_text, write_hdf5

from bayesttl import InputError
from bayesttl.data import filters
from bayesttl.data.opening import checksum, open_recording, read_truth
from bayesttl.data.recording import TimeAxis, from_array
from bayesttl.instrument.constellation import MOSAS, C, series_names
from bayesttl.preparation.inputs import open_data
from bayesttl.settings import Settings

SERIES = series_names("eta", "pitch", "yaw", "d")
T = np.arange(400) * 0.5
RNG = np.random.default_rng(0)
F, PHASE = RNG.uniform(0.001, 0.6, (18, 1)), RNG.uniform(0, 6, (18, 1))
VALUES = dict(zip(SERIES, 1e-8 * np.sin(2 * np.pi * F * T + PHASE), strict=False))
RATES = dict(zip(SERIES, 2e-8 * np.pi * F * np.cos(2 * np.pi * F * T + PHASE), strict=False))
DELAYS = {name: np.full(400, 0.57 + k / 1000) for k, name in enumerate(SERIES[18:])}
OURS = {"t": T} | VALUES | DELAYS
THEIRS = {"eta": "link/{}", "pitch": "dws/theta{}", "yaw": "dws/phi{}", "d": "ltt/{}"}
LAYOUT = 't = "clock"\n' + "".join(f'{k} = "{v.format("{ij}")}"\n' for k, v in THEIRS.items())


def renamed(columns):
    return {"clock": T} | {THEIRS[n[:-3]].format(n[-2:]): columns[n] for n in SERIES}


def read(path, layout, **options):
    (path.parent / "layout.toml").write_text(layout)
    with open_data([path], Settings(layout=path.parent / "layout.toml", **options)) as recording:
        return recording, recording.read(SERIES, 0, recording.time.size)


def assert_ours(values, expected=OURS):
    np.testing.assert_allclose(values, [(expected | DELAYS)[n] for n in SERIES], rtol=1e-14)


def nested(columns):
    out = {"clock": T}
    for name in columns.keys() - {"clock"}:
        group, field = name.split("/")
        out.setdefault(group, {})[field] = columns[name]
    return out


def test_every_format_takes_a_layout(tmp_path):
    theirs = renamed(OURS)
    np.savez(tmp_path / "a.npz", **theirs)
    (tmp_path / "a.csv").write_text(csv_text(theirs))
    for path in (tmp_path / "a.npz", tmp_path / "a.csv", write_hdf5(tmp_path / "a.h5", theirs)):
        assert_ours(read(path, LAYOUT)[1])
    structs = nested(
        {name.replace("k/", "k/m").replace("t/", "t/m"): x for name, x in theirs.items()}
    )
    scipy.io.savemat(tmp_path / "a.mat", structs)
    assert_ours(read(tmp_path / "a.mat", LAYOUT.replace("/{", "/m{"))[1])


@pytest.mark.parametrize(
    ("unit", "factor", "rates"),
    [
        ("picometres", 1e12, False),
        ("cycles", -1 / 1064.5e-9, False),
        ("m/s", 1, True),
        ("nm s-1", 1e9, True),
        ("fractional", -1 / C, True),
        ("Hz", -1 / 1064.5e-9, True),
        ("MHz", -1e-6 / 1064.5e-9, True),
    ],
)
def test_units_hold_in_a_layout_a_header_and_an_attribute(tmp_path, unit, factor, rates):
    truth, angle = (RATES, "rad/s") if rates else (VALUES, "rad")
    units = dict.fromkeys(SERIES[:6], unit) | dict.fromkeys(SERIES[6:18], angle)
    stored = OURS | truth | {name: truth[name] * factor for name in SERIES[:6]}
    (tmp_path / "a.csv").write_text(
        csv_text({f"{n} [{units.get(n, 's')}]": x for n, x in stored.items()})
    )
    with h5py.File(write_hdf5(tmp_path / "a.h5", stored), "r+") as file:
        for name in units:
            file[name].attrs["units"] = units[name]
    layout = f'eta.unit = "{unit}"\npitch.unit = "{angle}"\nyaw.unit = "{angle}"'
    plain = write_hdf5(tmp_path / "plain.h5", stored)
    for path, text in (
        (tmp_path / "a.csv", 't="t"'),
        (tmp_path / "a.h5", 't="t"'),
        (plain, layout),
    ):
        recording, values = read(path, text)
        assert_ours(values, truth)
        assert recording.rates == rates and not recording.warnings


def test_the_wavelength_is_the_layouts_or_the_missions(tmp_path):
    path = write_hdf5(tmp_path / "a.h5", OURS | {n: OURS[n] / -1550e-9 for n in SERIES[:6]})
    (tmp_path / "m.toml").write_text("wavelength = 1550e-9")
    assert_ours(read(path, 'eta.unit = "cycles"', mission=tmp_path / "m.toml")[1])
    assert_ours(read(path, 'eta.unit = "cycles"\nwavelength = 1550e-9')[1])


def test_signs_labels_columns_and_a_missing_time(tmp_path):
    stored = {f"eta_{m[::-1]}": -OURS[f"eta_{m}"] for m in MOSAS} | {
        "L": np.array([DELAYS[f"d_{m}"] * C / 1000 for m in sorted(MOSAS)]).T,
        **{n: OURS[n] for n in SERIES[6:18]},
        "yaw_31": -OURS["yaw_31"],
    }
    layout = """format_version = 1
        t = { start = 7, step = 500, unit = "ms" }
        eta = { name = "eta_{ji}", scale = -1 }
        d = { name = "L", unit = "km", columns = [12, 13, 21, 23, 31, 32] }
        yaw_31 = { scale = -1 }"""
    recording, values = read(write_hdf5(tmp_path / "a.h5", stored), layout)
    assert_ours(values)
    assert (recording.time.start, recording.time.dt) == (0.007, 0.5)


@pytest.mark.parametrize("model", ["static", "quadratic"])
@pytest.mark.parametrize("kinds", [["eta"], ["pitch", "yaw"]])
def test_when_only_lengths_or_only_angles_are_rates(tmp_path, kinds, model):
    path = write_hdf5(tmp_path / "a.h5", OURS | {n: RATES[n] for n in series_names(*kinds)})
    layout = "\n".join(f'{k}.unit = "{"m" if k == "eta" else "rad"}/s"' for k in kinds)
    recording, values = read(path, layout, model=model)
    assert recording.rates == (("eta" in kinds) == (model == "static"))
    truth = np.array(list((RATES if recording.rates else VALUES).values()))
    error = (values[:18] - truth)[:, filters.REACH : -filters.REACH]
    assert np.all(np.ptp(error, axis=1) < 1e-6 * truth.std(axis=1))


@pytest.mark.parametrize("f", [1e-4, 0.05, 0.3, 0.4])
def test_filters_match_calculus_in_any_piece_and_stop_at_gaps(f):
    n, w = np.arange(40_000), 2 * np.pi * f
    x = np.sin(w * n)
    time = TimeAxis(len(n), 2.0, np.array([0, 39_000]), np.array([0, 1e6]))
    for make, truth in (
        (filters.derivative, w / 2 * np.cos(w * n)),
        (filters.integral, -2 / w * np.cos(w * n)),
        (lambda *series: filters.advanced(*series, 0.6), np.sin(w * (n + 0.3))),
    ):
        series = make(from_array(x), time)
        y = np.concatenate([series(33_000, 40_000), series(0, 33_000)])[np.r_[7000:40_000, :7000]]
        assert np.ptp((y - truth)[32:38_968]) < 2e-7 * np.abs(truth).max()
        assert np.isnan(y).sum() == 4 * filters.REACH and np.isnan(y[38_968:39_032]).all()


@pytest.mark.parametrize("suffix", ["h5", "csv"])
def test_an_unknown_file_gets_a_list_and_a_layout_that_reads_it(tmp_path, suffix):
    path = write_hdf5(
        tmp_path / "a.h5", {k.replace("clock", "gps_time_s"): x for k, x in renamed(OURS).items()}
    )
    if suffix == "csv":
        path.write_text(
            csv_text({k.replace("clock", "gps_time_s"): x for k, x in renamed(OURS).items()})
        )
    with (
        pytest.raises(InputError, match=r"(?s)It holds:.*dws/phi\{ij\}") as caught,
        open_recording(path),
    ):
        pass
    layout = str(caught.value).split("--layout FILE:")[1]
    assert set(tomllib.loads(layout)) == {"t", *THEIRS}
    assert_ours(read(path, layout)[1])


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ('pich = "a{ij}"', "did you mean 'pitch'"),
        ('eta = "link"', "would both be 'link'"),
        ('yaw = "pitch_{ij}"', "would both be 'pitch_12'"),
        ('eta = { unit = "rad" }', "no known unit of length"),
        ('t = ""', "name is empty"),
        ("eta = { scale = 0 }", "scale of zero"),
        ("d = { columns = [12, 21] }", "must list"),
        ('eta = "other/{ij}"', "missing series: other/12"),
        ('paa_in = "paa{ij}"', "missing series: paa12"),
        ('yaw = { unit = "rad/s" }', "pitch_12 is in a unit of angle, but yaw_12"),
        ("format_version = 2", "upgrade"),
    ],
)
def test_mistakes_in_a_layout(tmp_path, layout, message):
    with pytest.raises(InputError, match=message):
        read(write_hdf5(tmp_path / "a.h5", OURS), layout)


def test_a_foreign_truth_and_a_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    with h5py.File(
        write_hdf5(tmp_path / "a.h5", renamed(OURS) | {"mprs": T, "truth": T}), "r+"
    ) as file:
        file["truth"].attrs["note"] = "ours"
    (tmp_path / "l.toml").write_text(LAYOUT)
    with open_recording("~/a.h5", "~/l.toml") as recording:
        assert_ours(recording.read(SERIES, 0, 400))
    assert read_truth("~/a.h5") == {} and checksum("~/a.h5") == checksum(tmp_path / "a.h5")


def test_plain_units_need_no_astropy(tmp_path):
    units = {"t": "s", "eta_12": "m", "yaw_12": "rad"}
    (tmp_path / "a").write_text(csv_text({f"{n} [{units.get(n, '')}]": x for n, x in OURS.items()}))
    code = (
        "import sys; from bayesttl.data.opening import open_recording\n"
        "with open_recording(sys.argv[1]): assert not {'astropy', 'scipy.io'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "a"], check=True)
