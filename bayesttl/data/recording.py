"""A `Recording`: named series on one time axis, read lazily, whatever file they came from.

Lengths are in metres and angles in radians, or both per second if `rates` is set. Series:

- always ``pitch_ij``, ``yaw_ij`` and ``d_ij`` (s), and perhaps ``paa_in_ij`` and ``paa_out_ij``;
- for links, ``eta_ij``;
- for raw data, ``sci_ij``, ``tmi_ij``, ``ref_ij``, ``sci_sb_ij`` and ``ref_sb_ij`` (pytdi's names,
  signed so that TTL enters as +ρ), and the beat frequencies ``beat_sci_ij`` and ``beat_ref_ij``
  (Hz, incoming minus local).

`extras.with_extras` adds other series of the files, such as temperatures. A recording holds no true
coefficients.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntFlag
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..files.times import Epoch
from ..instrument.constellation import LEFT, Array, far, series_names

MAX_SAMPLES = 10**8
#: Rows read at a time when a whole series is scanned.
BLOCK = 2**18
#: No measurement is this large in any unit that we read, but many fill values are.
IMPOSSIBLE = 1e20
#: What a series is like is told from so many pieces of so many rows.
_PROBES, _PROBE_ROWS = 64, 4096

Series = Callable[[int, int], Array]


def from_array(array: Any, scale: float = 1.0) -> Series:
    """A series from anything that slices: an array or an HDF5 dataset."""
    return lambda start, stop: np.asarray(array[start:stop], dtype=float) * scale


def constant(value: float) -> Series:
    """A series with one value."""
    return lambda start, stop: np.full(stop - start, value, dtype=float)


def blanked(read: Series, ranges: Sequence[tuple[int, int]]) -> Series:
    """A series with NaN in these half-open ranges of rows."""
    if not ranges:
        return read
    bounds = np.array(ranges)

    def read_blanked(start: int, stop: int) -> Array:
        x = read(start, stop).copy()
        for first, last in bounds[(bounds[:, 0] < stop) & (bounds[:, 1] > start)] - start:
            x[max(first, 0) : last] = np.nan
        return x

    return read_blanked


def probes(read: Series, size: int) -> Iterator[Array]:
    """All of a short series, and pieces from all over a long one."""
    for start in range(0, size, max(size // _PROBES, _PROBE_ROWS)):
        yield read(start, min(start + _PROBE_ROWS, size))


def runs(mask: Array) -> list[tuple[int, int]]:
    """The half-open ranges in which `mask` is true."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def lacking_series(names: Collection[str], also: Sequence[str] = ()) -> list[str]:
    """What a recording needs beside these `names`. One arm that lacks both lengths is excused."""
    length = "sci" if any(name.startswith("sci_") for name in names) else "eta"
    lost = [m for m in LEFT if not any(f"{length}_{end}" in names for end in (m, far(m)))]
    excused = (lost[0], far(lost[0])) if len(lost) == 1 else ()
    needed = [*series_names(length, "pitch", "yaw", "d"), *also]
    return [name for name in needed if name not in names and name[-2:] not in excused]


def check_size(size: int, source: object) -> None:
    """Refuse a file that is too long, before any of it is read."""
    if size > MAX_SAMPLES:
        raise InputError(
            f"{source}: {size:,} samples is above the limit of {MAX_SAMPLES:,} for one file or fit"
        )


@dataclass(frozen=True)
class TimeAxis:
    """Evenly sampled runs of rows: run k starts at `rows[k]`, at the time `times[k]`."""

    size: int
    dt: float
    rows: Array
    times: Array

    @classmethod
    def regular(cls, size: int, dt: float, start: float = 0.0) -> "TimeAxis":
        return cls(size, dt, np.array([0]), np.array([start]))

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def duration(self) -> float:
        """From the first sample to the end of the last, gaps included."""
        return float(self.elapsed(self.size - 1)) + self.dt

    def elapsed(self, rows: Array | int) -> Array:
        """Seconds from the first sample to these rows."""
        run = np.searchsorted(self.rows, rows, side="right") - 1
        return self.times[run] - self.start + (rows - self.rows[run]) * self.dt

    def at(self, row: int) -> float:
        """The time of a row."""
        return self.start + float(self.elapsed(row))

    def row_at(self, time: float) -> int:
        """The first row at or after `time`."""
        run = max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)
        end = self.rows[run + 1] if run + 1 < len(self.rows) else self.size
        offset = np.ceil((time - self.times[run]) / self.dt - 1e-3)
        return int(np.clip(self.rows[run] + offset, self.rows[run], end))


@dataclass(frozen=True)
class TimedSeries:
    """One series of one file, on its own times."""

    #: The file and the series' name in it, for messages.
    source: str
    time: TimeAxis
    read: Series
    #: As the file or the layout states it.
    unit: str = ""
    #: If only a slow series can have these times: the message that says why.
    too_slow_or_uneven: str = ""


def cadence(series: TimedSeries) -> float:
    """The usual time in s from one value to the next, where there may be NaN between them."""
    time, rows = series.time, np.zeros(0, dtype=int)
    start, size = 0, 64  # Most series show at once that they have a value in each row.
    while len(rows) < 32 and start < time.size:
        x = series.read(start, min(start + size, time.size))
        rows = np.append(rows, start + np.flatnonzero(np.isfinite(x)))
        start, size = start + size, min(8 * size, BLOCK)
    return float(np.median(np.diff(rows))) * time.dt if len(rows) > 1 else time.dt


class Fault(IntFlag):
    """Why a sample is bad."""

    MISSING = 1
    FLAGGED = 2
    FILL_VALUE = 4
    MADE_UP = 8


class BadSamples(NamedTuple):
    """`count` samples of a series in a row, from the time `first` to the time `last`."""

    series: str
    fault: Fault
    first: float
    last: float
    count: int  # type: ignore[assignment]


@dataclass(frozen=True)
class Ambiguity:
    """Each delay lacks a whole number of periods. All in s."""

    period: float
    #: The bounds of an arm's light travel time.
    shortest: float
    longest: float
    #: What the clocks' offsets add to each of the six delays.
    clock_offsets: Array


@dataclass(frozen=True)
class Recording:
    """Measurements of the constellation. See the module for the series."""

    name: str
    time: TimeAxis
    series: Mapping[str, Series]
    #: Whether lengths and angles are time derivatives.
    rates: bool = False
    #: Sideband modulation frequency of each MOSA in Hz; None for links.
    modulation: Mapping[str, float] | None = None
    #: The unit of the file's lengths, and the factor that takes ours back to it.
    unit: str = "m"
    to_file_unit: float = 1.0
    #: The sensing noise that the file states: rad/√Hz by MOSA, and the spectrum's shape.
    dws_levels: Array | None = None
    dws_shape: Mapping[str, Any] | None = None
    #: Rows at the start and end that the file's maker leaves unusable.
    unsettled: tuple[int, int] = (0, 0)
    warnings: Sequence[str] = field(default_factory=tuple)
    #: The step between the stored lengths, in our unit, and its cause, if a reader has hidden it.
    rounding: tuple[float, str] = (0.0, "")
    #: What a reader leaves to later steps: whether the angles alone are rates; the wavelength that
    #: it had to assume; and how the delays are wrapped.
    angle_rates: bool | None = None
    assumed_wavelength: float | None = None
    ambiguity: Ambiguity | None = None
    #: The instant from which t counts, if the files gave dates.
    epoch: Epoch | None = None
    #: The angles and witnesses as they came, each with its name as `source`.
    fast_series: Sequence[TimedSeries] = ()
    #: If angles or witnesses were resampled: the longest step in s that they had, before or after.
    longest_angle_step: float = 0.0

    #: Until `assembly.assembled`: the series that are not at the times of the lengths. A file
    #: without lengths has only these, and no `series`.
    own_times: dict[str, list[TimedSeries]] = field(default_factory=dict)
    #: Until then too: the optional series that the layout names, and that this file lacks.
    unfound: frozenset[str] = frozenset()
    #: The open intervals of time, (n, 2), that a flag marks as bad.
    flagged: Array = field(default_factory=lambda: np.zeros((0, 2)))
    #: Each gives the samples that were taken for gaps between two times; see `faults`.
    fault_finders: Sequence[Callable[[float, float], list[BadSamples]]] = ()

    #: All other series of the files, each in one piece for each file.
    extras: dict[str, list[TimedSeries]] = field(default_factory=dict)
    #: The units, by name, of the extras that were added to `series`.
    followed: Mapping[str, str] = field(default_factory=dict)
    witnesses: Mapping[str, str] = field(default_factory=dict)

    @property
    def raw(self) -> bool:
        return self.modulation is not None

    def holds(self, name: str) -> bool:
        """Whether it has a series of this name, at whatever times."""
        return name in self.series or name in self.own_times or name in self.extras

    def read(self, names: Sequence[str], start: int, stop: int) -> Array:
        """Rows of some series, as (len(names), n); NaN for a series that is absent."""
        out = np.full((len(names), stop - start), np.nan)
        for row, name in zip(out, names, strict=True):
            if name in self.series:
                try:
                    row[:] = self.series[name](start, stop)
                except OSError as error:
                    raise InputError(f"{self.name}: '{name}' is damaged ({error})") from None
        return out

    def filled(self, kinds: Sequence[str], start: int, stop: int) -> Array:
        """Series of all six MOSAs, as (len(kinds), 6, n), with zeros for any that has a gap here.

        Callers read only where the series that they need are whole, so zeros stand only for those
        that they do not: a lost arm's, or absent point-ahead angles.
        """
        values = self.read(series_names(*kinds), start, stop)
        values[~np.isfinite(values.sum(axis=1))] = 0.0
        return values.reshape(len(kinds), 6, -1)

    def needed(self, mosas: Sequence[str]) -> list[str]:
        """The series without which the links of these MOSAs cannot be used."""
        kinds = ["sci", "tmi", "sci_sb", "beat_sci"] if self.raw else ["eta"]
        kinds += ["pitch", "yaw", "d", *self.witnesses]
        names = [f"{kind}_{mosa}" for kind in kinds for mosa in mosas]
        paa = [n for n in series_names("paa_in", "paa_out") if n in self.series and n[-2:] in mosas]
        return names + paa + (series_names("ref", "ref_sb", "beat_ref") if self.raw else [])

    def between(self, start: float, stop: float) -> "Recording":
        """The rows with start ≤ t < stop."""
        first, last = self.time.row_at(start), self.time.row_at(stop)
        if last - first < 2:
            raise InputError(f"{self.name}: no data between t = {start:.15g} and {stop:.15g} s")
        return self.rows(first, last)

    def rows(self, first: int, last: int) -> "Recording":
        """The rows `first:last`."""
        inside = (self.time.rows > first) & (self.time.rows < last)
        time = TimeAxis(
            last - first,
            self.time.dt,
            np.concatenate([[0], self.time.rows[inside] - first]),
            np.concatenate([[self.time.start + self.time.elapsed(first)], self.time.times[inside]]),
        )
        series = {name: partial(_offset, read, first) for name, read in self.series.items()}
        head, tail = self.unsettled
        unsettled = (max(head - first, 0), max(tail - (self.time.size - last), 0))
        return replace(self, time=time, series=series, unsettled=unsettled)


def _offset(read: Series, offset: int, start: int, stop: int) -> Array:
    return read(start + offset, stop + offset)
