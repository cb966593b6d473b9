"""The units that astropy writes above an ECSV table, and beside a table in HDF5."""

import warnings
from collections.abc import Iterable

from ..errors import InputError
from .packing import check_bytes
from .text import MAX_SETTINGS_BYTES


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
            if column.get("format") in ("jd", "mjd"):
                units[name] = "d"
    except (meta.YamlParseError, KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{source}: the ECSV header, which states the columns' units, is damaged"
        ) from None
    return units
