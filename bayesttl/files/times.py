"""Times as files state them: a unit, and perhaps a date from which they count.

A date becomes seconds since 1970-01-01 in its own time scale, with no leap seconds. For UTC
that is Unix time.
"""

import re
from datetime import UTC, datetime
from typing import NamedTuple

from ..errors import InputError
from .text import shorten
from .units import unit_scale

SCALES = ("utc", "tai", "tt", "tcb", "tdb", "gps")
_SINCE = re.compile(r"(?i)\ssince\s")
_SCALE_AT_END = re.compile(rf"(?i)[\s(]+({'|'.join(SCALES)})\)?\s*$")
#: The calendars of the CF conventions that agree with ours, and the time scale of each.
_CALENDARS = dict.fromkeys(["", "standard", "gregorian", "proleptic_gregorian", "utc"], "utc")
_CALENDARS["tai"] = "tai"


class Epoch(NamedTuple):
    """The instant t = 0: an ISO 8601 date, in a time scale such as "utc" or "tcb"."""

    date: str
    scale: str

    def __str__(self) -> str:
        """As the unit of t, which `time_unit` reads back."""
        if self == GPS:
            return "gps"
        return f"seconds since {self.date} {self.scale.upper()}"


UNIX, GPS = Epoch("1970-01-01", "utc"), Epoch("1980-01-06", "gps")


class TimeUnit(NamedTuple):
    """t = `factor` · stored + `offset` in s. The `epoch` is None for plain numbers."""

    factor: float
    offset: float
    epoch: Epoch | None


def time_unit(unit: str, where: str, calendar: str = "") -> TimeUnit:
    """Read "ms", "gps" or "days since 2034-05-22 TAI", with CF's attribute ``calendar``."""
    step, *rest = _SINCE.split(unit, maxsplit=1)
    factor = unit_scale(step, "time", where)
    if not rest:
        return TimeUnit(factor, 0.0, {"gps": GPS, "utc": UNIX}.get(step.strip().lower()))
    date, scale, *_ = *_SCALE_AT_END.split(rest[0]), ""
    try:
        offset = parse_time(date)
    except (ValueError, OverflowError):
        if re.search(r"\d.*[-/.]\d", date):
            raise InputError(
                f"{where}: write the date of '{shorten(unit)}' as 2034-05-22 12:00:00"
            ) from None
        return TimeUnit(factor, 0.0, None)  # Such as "since launch".
    if (calendar := calendar.strip().lower()) not in _CALENDARS:
        raise InputError(
            f"{where}: the calendar '{shorten(calendar)}' does not give real dates; use the "
            'standard calendar, or count plain seconds with the layout t = { unit = "s" }'
        )
    return TimeUnit(factor, offset, Epoch(UNIX.date, scale.lower() or _CALENDARS[calendar]))


def parse_time(text: str) -> float:
    """Unix seconds from an ISO 8601 time; UTC unless it names an offset."""
    text = text.strip().upper().removesuffix(" UTC")
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:  # netCDF allows 2034-5-2 0:0:0 +1:00.
        padded = re.sub(r"(?<![\d.])(\d)(?!\d)", r"0\1", text)
        moment = datetime.fromisoformat(re.sub(r" (?=[-+]\d)", "", padded))
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
