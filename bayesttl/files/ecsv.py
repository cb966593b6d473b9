"""The units that astropy writes above an ECSV table, and beside a table in HDF5."""

import warnings
from collections.abc import Iterable

from ..errors import InputError
from .packing import check_bytes
from .text import MAX_SETTINGS_BYTES
from .times import GPS, UNIX, Epoch

_TIME_UNITS = {"jd": "d", "mjd": "d", "gps": str(GPS), "unix": str(UNIX)}


def described_units(lines: Iterable[str], source: object) -> dict[str, str]:
    """Units by column, from the lines of astropy's YAML description."""
    from astropy.table import meta

    lines = list(lines)
    check_bytes(sum(map(len, lines)), MAX_SETTINGS_BYTES, f"{source}: its header")
    try:
        with warnings.catch_warnings(action="ignore"):
            header = meta.get_header_from_yaml(lines)  # Its loader is a safe one.
        units = {str(column["name"]): str(column.get("unit", "")) for column in header["datatype"]}
        for name, column in (
            dict(header.get("meta") or {}).get("__serialized_columns__", {}).items()
        ):
            if "scale" in column:  # A time. HDF5 splits it in two, and ECSV writes it as shown.
                dated = str(Epoch(UNIX.date, str(column["scale"])))
                form = column.get("format")
                units[f"{name}.jd1"] = str(GPS) if form == "gps" else dated
                units[name] = _TIME_UNITS.get(form, dated if form in ("iso", "isot") else "")
    except (meta.YamlParseError, KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{source}: the ECSV header, which states the columns' units, is damaged"
        ) from None
    return units
