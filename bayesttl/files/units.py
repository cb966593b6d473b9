"""Units as people write them in headers and durations."""

import math
import re

from ..errors import InputError
from .text import shorten

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_LENGTH = {f"{prefix}m": scale for prefix, scale in _PREFIXES.items()} | {
    "km": 1e3,
    "cm": 1e-2,
    "au": 149_597_870_700.0,
    "metres": 1.0,
    "meters": 1.0,
}
_TIME = {f"{prefix}s": scale for prefix, scale in _PREFIXES.items()} | {
    name: scale
    for scale, names in (
        (1.0, "sec second seconds gps utc"),
        (60.0, "min minute minutes"),
        (3600.0, "h hr hour hours"),
        (86_400.0, "d day days"),
        (604_800.0, "week weeks"),
    )
    for name in names.split()
}
_UNITS = {
    "length": _LENGTH,
    "time": _TIME,
    "angle": {f"{prefix}rad": scale for prefix, scale in _PREFIXES.items()}
    | {"radians": 1.0, "deg": math.pi / 180, "°": math.pi / 180, "arcsec": math.pi / 648_000},
    "frequency": {"hz": 1.0, "mhz": 1e-3, "µhz": 1e-6, "uhz": 1e-6},
}


def unit_scale(unit: str, dimension: str, where: str) -> float:
    """The factor from `unit` to SI. No unit means SI."""
    known = _UNITS[dimension]
    # Upper-case M is "mega" unless the whole unit is in capitals.
    if unit in ("Mm", "MHz") or (unit and unit.lower() not in known):
        examples = ", ".join(list(known)[:6])
        raise InputError(f"{where}: '{shorten(unit)}' is no known unit of {dimension} ({examples})")
    return known.get(unit.lower(), 1.0)


def seconds(value: object) -> float:
    """A duration from a number of seconds or from text such as "6 h" or "1.5d"."""
    match = re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*", str(value))
    if match and (not match[2] or match[2].lower() in _TIME):
        duration = float(match[1]) * _TIME.get(match[2].lower(), 1.0)
        if math.isfinite(duration):
            return duration
    raise InputError(
        f"'{shorten(str(value))}' is not a duration; write seconds, or '10 min', '6 h', '1.5 d'"
    )
