"""Lists of times to leave out."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from .table import Table, read_table, spellings

_ALIASES = {
    "start": "begin from tstart starttime tbegin begintime gpsstart startgps startutc onset",
    "stop": "end to tstop tend stoptime endtime until finish gpsend gpsstop stopgps endgps stoputc",
    "duration": "dur length span width dt deltat",
}
#: A spreadsheet's numbers for the dates of the years 2000 to 2100.
_DATE_SERIALS = (36_526, 73_051)


def read_intervals(path: Path) -> list[tuple[float, float]]:
    """A table of start times, and stop times or durations, on the clock of the data's ``t``."""
    aliases = {alias: name for name, words in _ALIASES.items() for alias in words.split()}
    ends = ["start", "stop"]
    table = read_table(
        path, spellings(_ALIASES, aliases), times=ends, default=ends, may_be_empty=True
    )
    if "start" not in table.columns and "duration" in table.columns:
        stop = table.si("stop", "time")
        start = stop - table.si("duration", "time")
    elif "stop" not in table.columns and "duration" in table.columns:
        start = table.si("start", "time")
        stop = start + table.si("duration", "time")
    else:
        start, stop = (table.si(name, "time") for name in ends)
    if not (whole := np.isfinite(start) & np.isfinite(stop)).all():
        raise InputError(f"{path}: interval {np.argmin(whole) + 1} lacks its start or its stop")
    _check_not_serials(table, start, stop)
    return list(zip(start.tolist(), stop.tolist(), strict=True))


def _check_not_serials(table: Table, start: Array, stop: Array) -> None:
    """As seconds, a spreadsheet's dates would leave out next to nothing, and say nothing."""
    if not len(start) or table.units.get("start"):
        return
    in_range = start.min() >= _DATE_SERIALS[0] and start.max() <= _DATE_SERIALS[1]
    # Times of day are fractions of a day, and whole events are shorter than a few days.
    brief = "stop" not in table.columns or 0 < np.median(stop - start) < 3
    if in_range and brief and np.any(start % 1):
        raise InputError(
            f"{table.path}: {start[0]:.10g} looks like a spreadsheet's number for a date. Save "
            "dates as 2034-05-22T12:00:00, or state the unit in the header: 'start [s]', or "
            "'start [days since 1899-12-30]'"
        )
