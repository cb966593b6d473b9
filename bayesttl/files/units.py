"""Units and durations as people write them. astropy reads any unit that we do not list."""

import math
import re
import warnings
from collections.abc import Sequence
from functools import cache

from ..errors import InputError
from .text import shorten

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_TIME = {f"{prefix}s": scale for prefix, scale in _PREFIXES.items()} | {
    name: scale
    for scale, names in (
        (1.0, "sec secs second seconds gps utc"),
        (60.0, "min minute minutes"),
        (3600.0, "h hr hour hours"),
        (86_400.0, "d day days"),
        (604_800.0, "week weeks"),
    )
    for name in names.split()
}
#: For each dimension, its common units in lower case. The first is the one that we convert to.
_UNITS = {
    "length": {f"{prefix}m": scale for prefix, scale in _PREFIXES.items()}
    | {"km": 1e3, "cm": 1e-2, "au": 149_597_870_700.0},
    "time": _TIME,
    "angle": {f"{prefix}rad": scale for prefix, scale in _PREFIXES.items()}
    | {"deg": math.pi / 180, "°": math.pi / 180, "arcsec": math.pi / 648_000},
    "frequency": {"hz": 1.0, "mhz": 1e-3, "µhz": 1e-6, "uhz": 1e-6},
    "speed": {"m/s": 1.0},
    "angular rate": {"rad/s": 1.0, "°/s": math.pi / 180},
    "phase": {"cycles": 1.0, "cycle": 1.0},
    "fractional frequency": {"fractional": 1.0, "fractional frequency": 1.0},
}


def identify(unit: str, dimensions: Sequence[str], where: str) -> tuple[str, float]:
    """Which of the `dimensions` a unit has, and its factor to SI. No unit means the first's SI."""
    unit = unit.strip()
    if not unit:
        return dimensions[0], 1.0
    # Upper-case M is "mega" unless the whole unit is in capitals.
    if unit[0] != "M" or unit.isupper():
        for dimension in dimensions:
            if unit.lower() in _UNITS[dimension]:
                return dimension, _UNITS[dimension][unit.lower()]
    for dimension in dimensions:
        if scale := _astropy_scale(unit, dimension):
            return dimension, scale
    examples = [name for d in dimensions for name in list(_UNITS[d])[: 1 if dimensions[1:] else 6]]
    raise InputError(
        f"{where}: '{shorten(unit)}' is no known unit of {' or '.join(dimensions)} "
        f"({', '.join(examples).replace('hz', 'Hz')})"
    )


def unit_scale(unit: str, dimension: str, where: str) -> float:
    """The factor from `unit` to SI. No unit means SI."""
    return identify(unit, [dimension], where)[1]


@cache
def _astropy_scale(unit: str, dimension: str) -> float | None:
    if len(unit) > 60 or dimension == "fractional frequency":
        return None
    from astropy import units

    def spelled(word: re.Match[str]) -> str:
        """astropy knows "picometer", but not "Picometres"."""
        name = word[0].lower().replace("metre", "meter")
        return name.removesuffix("s") if len(name) > 3 or name == "sec" else word[0]

    text = re.sub(r"[^\W\d_]+", spelled, re.sub(r"(?i)\sper\s", "/", unit).replace("µ", "u"))
    target = {"frequency": "Hz", "phase": "cycle"}.get(dimension, next(iter(_UNITS[dimension])))
    # To astropy a cycle is an angle, but an optical phase in rad has no agreed sign.
    if dimension == "phase" and "cycle" not in text:
        return None
    for candidate in (re.sub(r"\bsec\b", "s", text), unit):
        try:
            with warnings.catch_warnings(action="ignore"):
                scale = float(units.Unit(candidate).to(target))
        except (ValueError, TypeError, ArithmeticError):
            continue
        return scale if 0 < scale < math.inf else None
    return None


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
