"""Each ordinary spelling of a table gives the clean one's numbers, or a message."""

import contextlib
import re
from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import csv_text, simulated, write_hdf5

import bayesttl
from bayesttl import InputError
from bayesttl.data.opening import open_recording
from bayesttl.data.precision import resolution
from bayesttl.files.intervals import read_intervals
from bayesttl.files.units import seconds
from bayesttl.instrument.constellation import series_names

SERIES = series_names("eta", "pitch", "yaw", "d")
COLUMNS = {"t": np.arange(12) * 0.5} | dict(
    zip(SERIES, np.random.default_rng(0).normal(size=(24, 12)), strict=True)
)
CLEAN = csv_text(COLUMNS)
HEADER, BODY = CLEAN.split("\n", 1)


def read(path, content=None):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with open_recording(path) as recording:
        return recording.time, recording.read(SERIES, 0, recording.time.size)


def in_units(labels):
    scales = {"eta": 1e12, "yaw": 1e9, "pitch": 1e6}
    kind = {name: name.split("_")[0] for name in COLUMNS}
    return {
        name + labels.get(kind[name], ""): x * scales.get(kind[name], 1)
        for name, x in COLUMNS.items()
    }


def with_iso_times(template):
    stamps = (template.format(datetime.fromtimestamp(2e9 + t, UTC)) for t in COLUMNS["t"])
    rows = (stamp + row[row.index(",") :] for stamp, row in zip(stamps, BODY.split(), strict=True))
    return "\n".join([HEADER.replace("t,", "time,", 1), *rows])


UNITS = {"eta": " [pm]", "yaw": " (nrad)", "pitch": "/µrad"}
SPELLINGS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal comma": csv_text(COLUMNS, ";").replace(".", ","),
    "quoted decimal comma": csv_text(COLUMNS, number='"{!r}"').replace(".", ","),
    "tabs": csv_text(COLUMNS, "\t"),
    "aligned spaces": csv_text(COLUMNS, "  ", "{:26.17e}"),
    "numpy header": "# " + csv_text(COLUMNS, " "),
    "fortran": HEADER
    + "\n"
    + csv_text(COLUMNS, number="{:.17E}").split("\n", 1)[1].replace("E", "D"),
    "capitals": CLEAN.upper(),
    "spaces in names": HEADER.replace("_", " ").replace(",", ", ") + "\n" + BODY,
    "column order": csv_text(dict(reversed(COLUMNS.items()))),
    "index column": csv_text({"": np.arange(12)} | COLUMNS),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "titles and comments": "Run 7, 2034\n% pitch_12 and yaw_12 follow\n\n"
    + HEADER
    + "\n,,,\n# start\n"
    + BODY
    + "\n\n",
    "header again": CLEAN + HEADER,
    "units": csv_text(in_units(UNITS)),
    "units in a code page": csv_text(in_units(UNITS), ";").encode("cp1252"),
    "units and a stray byte": b"# caf\xe9\n" + csv_text(in_units(UNITS)).encode(),
    "wide digits": CLEAN.replace("1", "１").replace(".", "．"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "units among spaces": csv_text(in_units(UNITS), " "),
    "row of units": csv_text(in_units({})).replace(
        "\n", "\ns" + ",pm" * 6 + ",urad" * 6 + ",nrad" * 6 + ",s" * 6 + "\n", 1
    ),
    "gps times": csv_text(COLUMNS | {"t": COLUMNS["t"] + 1.4e9}),
    "iso times": with_iso_times("{:%Y-%m-%dT%H:%M:%S.%fZ}"),
    "iso times among spaces": with_iso_times("{:%Y-%m-%d %H:%M:%S.%f}").replace(",", " "),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(tmp_path, name):
    time, values = read(tmp_path / "table", SPELLINGS[name])
    assert (time.size, time.dt, len(time.rows)) == (12, 0.5, 1)
    np.testing.assert_allclose(values, [COLUMNS[series] for series in SERIES], rtol=1e-15)


def test_constant_delays_given_once(tmp_path):
    delays = {name: 0.5 + k / 100 for k, name in enumerate(SERIES[18:])}
    rest = {name: x for name, x in COLUMNS.items() if name not in delays}
    first_row = csv_text(rest | {name: np.array([d] + [np.nan] * 11) for name, d in delays.items()})
    np.savez(tmp_path / "scalars.npz", **rest, **delays)
    sources = [
        (
            tmp_path / "title",
            "".join(f"# {n} = {d * 1000} ms\n" for n, d in delays.items()) + csv_text(rest),
        ),
        (
            tmp_path / "one title",
            "# " + ", ".join(f"{n}={d}" for n, d in delays.items()) + "\n" + csv_text(rest),
        ),
        (tmp_path / "empty cells", first_row.replace("nan", "")),
        (tmp_path / "short rows", first_row.replace(",nan", "")),
        (tmp_path / "scalars.npz", None),
        (write_hdf5(tmp_path / "scalars.h5", rest | delays), None),
        (write_hdf5(tmp_path / "attributes.h5", rest, **delays), None),
    ]
    for path, content in sources:
        np.testing.assert_allclose(
            read(path, content)[1][18:].T, np.tile(list(delays.values()), (12, 1))
        )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-150], "line 13: only .* truncated"),
        (CLEAN.replace(".", ","), "decimal commas"),
        (CLEAN.replace("eta_23", "eta_99"), "missing series: eta_23"),
        (CLEAN.replace("eta_23", "eta_12"), "two columns are named 'eta_12'"),
        (CLEAN.replace("eta_23", "eta_23 [volt]"), "'volt' is no known unit of length"),
        (CLEAN.replace("eta_23", "eta_23 [cycles]"), "length, but eta_23 in one of phase"),
        (CLEAN.replace("\n1.0,", "\nabc,"), "line 4: 'abc' in column 't'"),
        (CLEAN.replace("\n1.0,", "\n01/02/2034,"), "write times as seconds or as 2034"),
        (CLEAN.replace("\n1.0,", "\n0.5,"), "does not increase"),
        (CLEAN.replace("\n1.0,", "\n1.1,"), "not evenly sampled"),
        (csv_text(COLUMNS | {"t": np.arange(990, 1002)}, ";", "{:,.0f}"), "decimals or thousands"),
        (BODY, "no header"),
        (HEADER, "no rows"),
        ("", "empty"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: value if len(value) < 45 else "table",
)
def test_mistakes_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "table", content)


def test_binary_files_that_cannot_be_used(tmp_path):
    np.savez(tmp_path / "whole.npz", **COLUMNS)
    np.savez(tmp_path / "pickled.npz", **COLUMNS | {"t": np.array([{}])})
    for path in (tmp_path / "whole.npz", write_hdf5(tmp_path / "whole.h5", COLUMNS)):
        with pytest.raises(InputError, match="truncated"):
            read(tmp_path / "cut", path.read_bytes()[:-700])
    with pytest.raises(InputError, match="not an NPZ file of numbers"):
        read(tmp_path / "pickled.npz")
    with pytest.raises(InputError, match=re.escape("'yaw_12' has shape (5,)")):
        read(write_hdf5(tmp_path / "ragged.h5", COLUMNS | {"yaw_12": np.zeros(5)}))
    with pytest.raises(InputError, match="upgrade bayesttl"):
        read(write_hdf5(tmp_path / "future.h5", COLUMNS, format="bayesttl links", format_version=2))
    with h5py.File(tmp_path / "long.h5", "w") as file:
        for name in COLUMNS:
            file.create_dataset(name, (10**10,), float, chunks=(1000,))
    with pytest.raises(InputError, match="above the limit of 100,000,000"):
        read(tmp_path / "long.h5")


def test_formats_give_one_posterior_and_too_few_digits_are_refused(tmp_path):
    columns = simulated({"duration": "1 h"}).columns
    np.savez(tmp_path / "npz.npz", **columns)
    (tmp_path / "npz.npz").rename(tmp_path / "npz.csv")  # The content tells, not the name.
    (tmp_path / "text.h5").write_text(csv_text(columns))
    paths = [write_hdf5(tmp_path / "hdf5.dat", columns), tmp_path / "npz.csv", tmp_path / "text.h5"]
    first, *others = (bayesttl.fit(path, sampler="laplace").samples for path in paths)
    assert all(np.array_equal(first, other) for other in others)

    write_hdf5(tmp_path / "float32", {name: x.astype("f4") for name, x in columns.items()})
    (tmp_path / "7 digits").write_text(csv_text(columns, number="{:.6e}"))
    (tmp_path / "digits").write_text(csv_text(columns, number="{:.10f}"))
    for name in ("float32", "7 digits", "digits"):
        with pytest.raises(InputError, match=f"too little precision .*{name}"):
            bayesttl.fit(tmp_path / name)


@pytest.mark.parametrize("offset", [0, 1, -8e6, 2.5e9, 1e-3])
@pytest.mark.parametrize("spread", [1e-2, 1e-5, 1e-9])
def test_round_offsets_are_not_taken_for_rounding(offset, spread):
    values = offset + spread * (abs(offset) or 1) * np.random.default_rng(0).normal(size=1000)
    assert resolution(values)[1] == "float64"
    assert resolution(np.array([float(f"{x:.10e}") for x in values]))[1] == "11 digits"


@pytest.mark.parametrize(
    "text",
    [
        "10,20\n",
        "start stop\n10 20\n",
        "End [min];Begin\n0,33333333333;10\n",
        "1970-01-01T00:00:10Z, 20",
        "start,stop\n-,[-]\n#NOTE: a pass\n10,20 # ours\n",
    ],
)
def test_lists_of_times(tmp_path, text):
    (tmp_path / "times").write_text(text)
    assert read_intervals(tmp_path / "times") == [pytest.approx((10, 20))]


@pytest.mark.parametrize("row", ["{},40", "30,{}", "30 {}"])
@pytest.mark.parametrize("cell", ["#N/A", "#VALUE!", "#DIV/0!", "#NAME?", "#REF!", "nan"])
def test_a_broken_cell_never_drops_its_row_unnoticed(tmp_path, row, cell):
    (tmp_path / "times").write_text("\n".join([row.replace("{}", "35"), row.format(cell)]))
    with pytest.raises(InputError, match=r"line 2: .* is not a number|interval 2 lacks"):
        read_intervals(tmp_path / "times")


EDITS = st.lists(
    st.tuples(
        st.integers(0, 900),
        st.integers(0, 30),
        st.binary(max_size=3)
        | st.sampled_from([b",", b"\n", b'"', b"[", b";", b"nan", b"1e999", b"#"]),
    ),
    max_size=4,
)


@given(EDITS, st.sampled_from(["tabs", "units", "iso times", "decimal comma", "row of units"]))
def test_any_damage_gives_a_recording_or_our_error(tmp_path_factory, edits, spelling):
    content = SPELLINGS[spelling].encode()
    for at, length, new in edits:
        content = content[:at] + new + content[at + length :]
    with contextlib.suppress(InputError):
        time, values = read(tmp_path_factory.getbasetemp() / "damaged", content)
        assert time.dt > 0 and values.shape == (24, time.size)


@given(st.text("0123456789.e-+ hdmins", max_size=8) | st.text(max_size=5))
def test_any_duration_gives_seconds_or_our_error(text):
    with contextlib.suppress(InputError):
        assert np.isfinite(seconds(text))
