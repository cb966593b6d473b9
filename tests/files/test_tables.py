"""Lists of times: what a number's marks and a cell's quotes may mean."""

import pytest

from bayesttl import InputError
from bayesttl.files.intervals import read_intervals


def read(tmp_path, text):
    (tmp_path / "times").write_text(text)
    return read_intervals(tmp_path / "times")


@pytest.mark.parametrize(
    "rows", ["0,5;1.200", "1.200;1300,5", "1.100;1.200", "0,5\t1.200", '"0,5",1.200', "0.5;1,200"]
)
def test_a_mark_that_may_group_thousands_is_refused(tmp_path, rows):
    separator = next(mark for mark in ";\t," if mark in rows)
    with pytest.raises(InputError, match=r"line 2: .* decimals or thousands"):
        read(tmp_path, f"start{separator}stop\n{rows}\n")


@pytest.mark.parametrize(
    ("text", "intervals"),
    [
        ("start;stop\n0.5;1.200", [(0.5, 1.2)]),
        ("start;stop\n0,5;1,200", [(0.5, 1.2)]),
        ("start,stop\n1.100,1.200", [(1.1, 1.2)]),
        ("start,stop\n", []),
        ('start,stop,why\n1,2,"a\n\nb"\n3,4,5" pipe\n', [(1, 2), (3, 4)]),
        ('"start\n[min]",stop\n1,70', [(60, 70)]),
        (" start stop\n0 1 2\n7 3 4", [(1, 2), (3, 4)]),
        ("start [days since 1970-01-02],stop [kiloseconds]\n1,200", [(172_800, 200_000)]),
    ],
)
def test_what_has_one_meaning_is_read(tmp_path, text, intervals):
    assert read(tmp_path, text) == intervals


def test_an_open_quote_hides_no_row(tmp_path):
    with pytest.raises(InputError, match="line 2: a quote is left open"):
        read(tmp_path, 'start,stop,why\n1,2,"\n3,4,"\n')


@pytest.mark.parametrize(
    "text",
    [
        "start,duration\n2000,3000",
        "Duration [min];Start\n50;2000",
        "# start length\n2000 3000",
        "end,dur\n5000,3000",
        "start,stop,duration\n2000,5000,3000",
        "start,duration [s]\n1970-01-01T00:33:20,3000",
    ],
)
def test_durations(tmp_path, text):
    assert read(tmp_path, text) == [(2000, 5000)]


@pytest.mark.parametrize("header", ["start,how long", "centre,width", "start,seconds"])
def test_no_unknown_column_is_taken_for_the_stop(tmp_path, header):
    with pytest.raises(InputError, match="is unknown; name each column"):
        read(tmp_path, f"{header}\n2000,3000")


def test_a_spreadsheets_dates_are_no_seconds(tmp_path):
    with pytest.raises(InputError, match="spreadsheet"):
        read(tmp_path, "start,stop\n49310.5,49310.75")
    unit = "[days since 1899-12-30]"
    noon = 2_051_222_400 + 43_200
    assert read(tmp_path, f"start {unit},stop {unit}\n49310.5,49310.75") == [(noon, noon + 21_600)]
    assert read(tmp_path, "start,stop\n49310.5,49400") == [(49310.5, 49400)]
