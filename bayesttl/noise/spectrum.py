"""Amplitude spectral densities, from a formula or from the user's table."""

import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError
from ..files.table import Table, read_table, spellings
from ..files.toml_files import NonNegative, Positive, Section
from ..files.units import unit_scale
from ..instrument.constellation import Array

Exponent = Annotated[float, Field(ge=-10, le=10)]


class Spectrum(Section):
    """A one-sided ASD, with f in Hz:

    asd · f^slope · √(1 + (knee/f)^(2·knee_slope)) · √(1 + (f/rise)⁴) / √(1 + (f/cutoff)⁴),

    or `asd` times the rows of `table`, interpolated in log-log and held constant beyond them.
    Either way it is zero below `lowest`, the edge of the missions' measurement band.
    """

    asd: NonNegative = 0.0
    slope: Exponent = 0.0
    knee: NonNegative = 0.0
    knee_slope: Exponent = 2.0
    rise: Positive | None = None
    cutoff: Positive | None = None
    lowest: Positive = 1e-4
    table: tuple[tuple[Positive, Positive], ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _load(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            return {"asd": value}
        if isinstance(value, dict) and isinstance(value.get("table"), str):
            return value | {"asd": 1.0, "table": read_spectrum_table(Path(value["table"]))}
        return value

    def __call__(self, f: Array) -> Array:
        """The ASD at frequencies `f`."""
        safe = np.maximum(f, self.lowest)
        if self.table:
            shape = np.exp(np.interp(np.log(safe), *np.log(self.table).T))
        else:
            shape = safe**self.slope
            if self.knee:
                shape = shape * np.hypot(1, (self.knee / safe) ** self.knee_slope)
            if self.rise:
                shape = shape * np.hypot(1, (safe / self.rise) ** 2)
            if self.cutoff:
                shape = shape / np.hypot(1, (safe / self.cutoff) ** 2)
        return np.where(f >= self.lowest, self.asd * shape, 0.0)

    @property
    def level(self) -> float:
        """`asd`; for a table, its value in the last row."""
        return self.asd * (self.table[-1][1] if self.table else 1)

    @property
    def shape(self) -> "Spectrum":
        """The same spectrum at a `level` of 1."""
        return self.model_copy(update={"asd": 1 / self.table[-1][1] if self.table else 1.0})


def read_spectrum_table(path: Path) -> list[tuple[float, float]]:
    """Rows of frequency and ASD, from a table whose header says ``asd`` or ``psd``."""
    aliases = dict.fromkeys(["f", "freq", "frequencies"], "frequency")
    table = read_table(path, spellings(["frequency", "asd", "psd"], aliases))
    name = "asd" if "asd" in table.columns else "psd"
    if name not in table.columns:
        raise InputError(f"{path}: needs a column named 'asd' or 'psd'")
    f, values = table.si("frequency", "frequency"), table.columns[name]
    keep = f != 0
    f, values = f[keep], values[keep]
    bad = ~((f > 0) & (values > 0) & np.isfinite(f) & np.isfinite(values))
    if bad.any():
        raise InputError(
            f"{path}: frequencies and levels must be positive numbers, "
            f"but one row holds {f[bad][0]:g} and {values[bad][0]:g}"
        )
    if len(f) < 2 or len(np.unique(f)) < len(f):
        raise InputError(f"{path}: needs two or more rows, each at a frequency of its own")
    asd = (values if name == "asd" else np.sqrt(values)) * _amplitude_scale(table, name)
    return sorted(zip(f.tolist(), asd.tolist(), strict=True))


def _amplitude_scale(table: Table, name: str) -> float:
    """The SI factor of the "pm" in "pm/√Hz" or "pm^2/Hz"."""
    unit, where = table.units[name], f"{table.path}: column '{name}'"
    match = re.match(r"\(?([^\W\d²]+)\)?\s*(\^?2|²|\*\*2)?", unit)
    if not unit or unit.startswith("1/") or (match and match[1].lower() == "hz"):
        return 1.0
    if not match or bool(match[2]) != (name == "psd"):
        raise InputError(f"{where}: '{unit}' is not a unit of an {name.upper()}")
    return unit_scale(match[1], "angle" if "rad" in match[1].lower() else "length", where)
