"""From a stored array to a series, as its attributes say: the CF conventions of netCDF."""

from functools import cached_property

import numpy as np

from ..errors import InputError
from ..files.times import UNIX, Epoch, time_unit
from ..instrument.constellation import Array
from .contents import Entry, as_text
from .recording import IMPOSSIBLE, Series, constant, probes

#: The attributes in which gwpy, PyCBC, GWOSC and others keep a series' first time and step.
_GRIDS = (("x0", "dx"), ("start_time", "delta_t"), ("Xstart", "Xspacing"), ("t0", "dt"))
#: Fill values that files use without saying so.
_CUSTOMARY_FILLS = np.array(
    [-999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0]
)


class Column:
    """One series of an entry; `index` picks one of six columns. `unit` is from its label."""

    def __init__(
        self, entry: Entry, where: str, unit: str = "", index: int | None = None, label: str = ""
    ) -> None:
        self.entry, self.where, self.unit, self.label = entry, where, entry.unit or unit, label
        self.calendar = as_text(entry.attrs.get("calendar", ""))
        values = entry.values
        if entry.problem:
            raise InputError(f"{where} {entry.problem}")
        if values.dtype.kind not in "fiubMm" or values.shape is None:
            raise InputError(f"{where} does not hold real numbers")
        if values.dtype.kind in "Mm":  # NumPy's dates and durations are read as seconds.
            self.unit = str(UNIX) if values.dtype.kind == "M" else "s"
        # The indices around the rows. MATLAB has no 1-D arrays, and HDF5 sees its arrays turned.
        shape, width = values.shape, 1 if index is None else 6
        self._before: tuple[int, ...] = ()
        self._after: tuple[int, ...] = ()
        if shape[-1:] == (width,) and len(shape) == 2 - (index is not None and len(shape) == 1):
            self._after, shape = (index or 0,), shape[:-1]
        elif len(shape) == 2 and shape[0] == width:
            self._before, shape = (index or 0,), shape[1:]
        elif len(shape) > 1 or index is not None:
            hint = "; a layout's 'columns' can name its six columns" if 6 in shape else ""
            raise InputError(f"{where} has shape {values.shape}{hint}")
        self._scalar, self.size = not shape, int(shape[0]) if shape else 1
        attrs = set(entry.attrs)

        def numbers(*keys: str) -> list[float]:
            return [x for key in keys if key in attrs for x in entry.numbers(key, where).tolist()]

        self.factor = [*numbers("scale_factor"), 1.0][0]
        self.offset = [*numbers("add_offset"), 0.0][0]
        if not (self.factor and np.isfinite(self.factor + self.offset)):
            raise InputError(f"{where}: its 'scale_factor' or 'add_offset' is no usable number")
        fills = np.array([x for x in numbers("_FillValue", "missing_value", "FILLVAL") if x == x])
        with np.errstate(over="ignore"):  # The fill of a float32 series is a float32.
            self._fills = fills.astype(values.dtype) if values.dtype.kind == "f" else fills
        self._lowest = numbers("valid_min", "valid_range", "VALIDMIN")[:1]
        self._highest = numbers("VALIDMAX", "valid_range", "valid_max")[-1:]
        unsigned = "_Unsigned" in attrs and as_text(entry.attrs["_Unsigned"]).lower() == "true"
        self._wrap = 256.0**values.dtype.itemsize if unsigned and values.dtype.kind == "i" else 0
        self._grid = next(((a, b) for a, b in _GRIDS if b in attrs), None)

    def stored(self, start: int, stop: int) -> Array:
        """Rows as stored, with infinity for a fill value and for what is marked as invalid."""
        x = self._declared(start, stop)
        if (x <= _CUSTOMARY_FILLS[0]).any():
            suspects = np.flatnonzero(x <= _CUSTOMARY_FILLS[0])
            suspects = suspects[_is_customary_fill(x[suspects])]
            if len(suspects):
                x = x.copy()
                x[suspects[x[suspects] < self._least_plausible]] = np.inf
        return x

    def _declared(self, start: int, stop: int) -> Array:
        rows = () if self._scalar else (slice(start, stop),)
        where = (*self._before, *rows, *self._after)
        x = np.atleast_1d(self.entry.values[where[0] if len(where) == 1 else where])
        if x.dtype.kind in "Mm":
            return (x - np.zeros((), x.dtype)) / np.timedelta64(1, "s")
        x = np.asarray(np.ma.filled(x.astype(float, copy=False), np.nan))
        invalid = [x == fill for fill in self._fills]
        if self._wrap:
            x = x % self._wrap
        invalid += [x < lowest for lowest in self._lowest] + [x > top for top in self._highest]
        return np.where(np.logical_or.reduce(invalid), np.inf, x) if invalid else x

    @cached_property
    def _least_plausible(self) -> float:
        """A customary fill value is a true one if the series' other values come that low."""
        x = np.concatenate(list(probes(self._declared, self.size)))
        x = x[(np.abs(x) < IMPOSSIBLE) & ~_is_customary_fill(x)]
        return float(x.min() - 0.1 * np.ptp(x)) if len(x) else np.inf

    def series(self, scale: float, size: int, may_be_constant: bool = False) -> Series:
        """The unpacked values times `scale`. A constant may be given once, or in the first row."""
        factor, offset = self.factor * scale, self.offset * scale
        if may_be_constant and self.size:
            in_memory = isinstance(self.entry.values, np.ndarray)
            if self.size == 1 or (in_memory and not np.isfinite(self.stored(1, self.size)).any()):
                return constant(float(self.stored(0, 1)[0]) * factor + offset)
        if self.size != size:
            raise InputError(
                f"{self.where} has shape {self.entry.values.shape}, but 't' has {size} rows; a "
                "layout can give it times of its own"
            )
        if offset:
            return lambda start, stop: self.stored(start, stop) * factor + offset
        return lambda start, stop: self.stored(start, stop) * factor

    def grid(self) -> tuple[float, float, Epoch | None] | None:
        """The first time and the step in s, and their epoch, if the series carries them."""
        if self._grid is None:
            return None
        start, step = ([*self.entry.numbers(key, self.where), 0.0][0] for key in self._grid)
        unit = time_unit(as_text(self.entry.attrs.get("xunit", "")), self.where)
        if not (0 < step < np.inf and np.isfinite(start)):
            raise InputError(f"{self.where}: its '{self._grid[1]}' must be a positive time step")
        return float(start * unit.factor + unit.offset), float(step * unit.factor), unit.epoch


def _is_customary_fill(x: Array) -> Array:
    return np.isin(x, [*_CUSTOMARY_FILLS, *_CUSTOMARY_FILLS.astype(np.float32)])
