"""A `Recording`: named series on one time axis, read lazily, whatever file they came from.

Lengths are in metres and angles in radians, or both per second if `rates` is set. Series:

- always ``pitch_ij``, ``yaw_ij`` and ``d_ij`` (s), and perhaps ``paa_in_ij`` and ``paa_out_ij``;
- for links, ``eta_ij``;
- for raw data, ``sci_ij``, ``tmi_ij``, ``ref_ij``, ``sci_sb_ij`` and ``ref_sb_ij`` (pytdi's names,
  signed so that TTL enters as +ρ), and the beat frequencies ``beat_sci_ij`` and ``beat_ref_ij``
  (Hz, incoming minus local).

A recording holds no true coefficients.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array, series_names

MAX_SAMPLES = 10**8
#: Rows read at a time when a whole series is scanned.
BLOCK = 2**18

Series = Callable[[int, int], Array]


def from_array(array: Any, scale: float = 1.0) -> Series:
    """A series from anything that slices: an array or an HDF5 dataset."""
    return lambda start, stop: np.asarray(array[start:stop], dtype=float) * scale


def constant(value: float) -> Series:
    """A series with one value."""
    return lambda start, stop: np.full(stop - start, value, dtype=float)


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

    @classmethod
    def from_series(cls, t: Series, size: int, source: object) -> "TimeAxis":
        """Find the step and the jumps. Rows whose time is NaN must hold no data."""
        head = t(0, min(size, BLOCK))
        steps = np.diff(head[np.isfinite(head)])
        if len(steps) < 1:
            raise InputError(f"{source}: too little data: 't' holds fewer than two times")
        step = float(np.median(steps))
        rows: list[int] = []
        times: list[float] = []
        total, count = 0.0, 0
        for start in range(0, size, BLOCK):
            block = t(max(start - 1, 0), min(start + BLOCK, size))
            if start == 0:
                block = np.concatenate([[np.nan], block])
            steps = np.diff(block)
            even = np.abs(steps - step) < 0.02 * step
            bad = np.flatnonzero((steps < 1.5 * step) & ~even | (steps <= 0))
            if len(bad):
                before, after = block[bad[0] : bad[0] + 2]
                problem = "is not evenly sampled" if after > before else "does not increase"
                raise InputError(
                    f"{source}: 't' {problem}: {before:.15g} is followed by {after:.15g} in row "
                    f"{start + bad[0] + 1}, and the usual step is {step:.6g} s"
                )
            firsts = np.flatnonzero(~even & np.isfinite(block[1:]))
            rows += (start + firsts).tolist()
            times += list(block[1:][firsts])
            total, count = total + steps[even].sum(), count + int(even.sum())
        if not count or np.any(np.diff(times) <= 0):
            raise InputError(f"{source}: 't' is not an increasing, evenly sampled time")
        dt = float(total / count)
        if rows[0] > 0:
            rows, times = [0, *rows], [times[0] - rows[0] * dt, *times]
        return cls(size, dt, np.array(rows), np.array(times))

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

    def row_at(self, time: float) -> int:
        """The first row at or after `time`."""
        run = max(int(np.searchsorted(self.times, time, side="right")) - 1, 0)
        end = self.rows[run + 1] if run + 1 < len(self.rows) else self.size
        offset = np.ceil((time - self.times[run]) / self.dt - 1e-3)
        return int(np.clip(self.rows[run] + offset, self.rows[run], end))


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

    @property
    def raw(self) -> bool:
        return self.modulation is not None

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
        names = [f"{kind}_{mosa}" for kind in (*kinds, "pitch", "yaw", "d") for mosa in mosas]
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
