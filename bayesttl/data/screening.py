"""Samples that are no measurements become gaps: fill values, lone wild values, and padding.

Padding is a stretch that holds one value, or that follows a straight line. Only a noisy series can
show that: one that is constant, smooth, or no more than rounding error may rest for any time.

A series is examined once, in cells of fixed rows, so every reader finds the same gaps. A reader of
files marks the fill values that it knows as infinite.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..instrument.constellation import ANGLES, Array
from .recording import IMPOSSIBLE, BadSamples, Fault, Series, TimeAxis, probes, runs

_CELL = 2**16
#: The most rows in a row that chance may be allowed to leave flat, and the chance that we accept.
_LONGEST_RUN, _FALSE_ALARM = 24, 1e-10
#: A wild value is told from so many neighbours on each side, so as many in a row are found.
_NEIGHBOURS = 4
#: The fewest distinct values, and the least share of changes of sign, that show noise.
_LEAST_VALUES, _LEAST_ROUGHNESS = 32, 0.12
#: Relative to a series' size: a change below this may be rounding error.
_ROUNDING = 1e-9
#: Relative to a series' larger second differences: below this, it is straight, even in float32.
_STRAIGHT = 1e-5


class Nature(NamedTuple):
    """What a kind of series may do."""

    #: A lone sample is wild if it lies this many usual steps from its neighbours.
    wild_steps: float
    #: Whether it has noise, by which padding shows.
    noisy: bool
    #: Changes below this are rounding error.
    floor: float = 0.0
    zero_is_fill: bool = False


#: In lengths and angles, all lesser spikes are glitches, which the fit finds and lists. The floor,
#: in m or m/s, is far below any readout's noise.
LENGTH, ANGLE = Nature(1e3, noisy=True, floor=1e-14), Nature(1e3, noisy=True)
#: No later step looks for glitches in these, so the limit is only just above what noise can do.
SMOOTH, DELAY = Nature(30, noisy=False), Nature(30, noisy=False, zero_is_fill=True)


def nature_of(name: str) -> Nature:
    """Of one of a recording's own series."""
    kind = name.split("_")[0]
    if kind in ("eta", "sci", "tmi", "ref"):
        return LENGTH
    return ANGLE if kind in ANGLES else DELAY if kind == "d" else SMOOTH


class Screened:
    """A series with NaN for all that is no measurement."""

    def __init__(self, name: str, read: Series, time: TimeAxis, nature: Nature) -> None:
        self.name, self.read, self.time, self.nature = name, read, time, nature
        self._found: dict[int, list[tuple[int, int, Fault]]] = {}

    def __call__(self, start: int, stop: int) -> Array:
        x = self.read(start, stop)
        if bad := self._bad_rows(start, stop):
            x = x.copy()
            for first, last, _ in bad:
                x[first - start : last - start] = np.nan
        return x

    def bad_samples(self, start: float, stop: float) -> list[BadSamples]:
        """What was found from the time `start` to before `stop`."""
        time = self.time
        return [
            BadSamples(self.name, fault, time.at(first), time.at(last - 1), last - first)
            for first, last, fault in self._bad_rows(time.row_at(start), time.row_at(stop))
        ]

    def _bad_rows(self, start: int, stop: int) -> list[tuple[int, int, Fault]]:
        cells = range(start // _CELL, (stop - 1) // _CELL + 1) if stop > start else ()
        for cell in cells:
            if cell not in self._found:
                self._found[cell] = self._examine(cell * _CELL)
        return [
            (max(first, start), min(last, stop), fault)
            for cell in cells
            for first, last, fault in self._found[cell]
            if first < stop and last > start
        ]

    def _examine(self, start: int) -> list[tuple[int, int, Fault]]:
        margin, stop = _LONGEST_RUN + 2, min(start + _CELL, self.time.size)
        low = max(start - margin, 0)
        x = self.read(low, min(stop + margin, self.time.size))
        filled = np.abs(x) >= IMPOSSIBLE
        if self.nature.zero_is_fill and not x.all() and self._ever_given:
            filled |= x == 0
        x = np.where(filled, np.nan, x)
        padded = self._padding(x) if self.nature.noisy else np.zeros(len(x), dtype=bool)
        rest = np.flatnonzero(np.isfinite(x) & ~padded)
        filled[rest[_wild(x[rest], self.nature)]] = True
        return [
            (start + first, start + last, fault)
            for fault, mask in ((Fault.FILL_VALUE, filled), (Fault.MADE_UP, padded))
            for first, last in runs(mask[start - low : stop - low])
        ]

    def _padding(self, x: Array) -> Array:
        """The rows that hold a value, or lie inside a straight line, for longer than by chance."""
        padded, steps = np.zeros(len(x), dtype=bool), np.diff(x)
        bends = np.abs(np.diff(steps))
        if self._chance is None:
            return padded
        if self._chance.held:
            for first, last in _long_runs(steps == 0, self._chance.held):
                padded[first : last + 1] = True
        if self._chance.straight:
            for first, last in _long_runs(bends <= self._chance.least_bend, self._chance.straight):
                padded[first + 1 : last + 1] = True
        return padded

    @cached_property
    def _chance(self) -> "_ChanceRuns | None":
        """From the first piece of the series that shows noise."""
        for x in probes(self.read, self.time.size):
            x = x[np.abs(x) < IMPOSSIBLE]
            values = x[np.append(True, x[1:] != x[:-1])] if len(x) else x
            if len(np.unique(values)) > _LEAST_VALUES and _is_noisy(values, self.nature.floor):
                bends = np.abs(np.diff(x, 2))
                least = _least_bend(bends[bends > 0], x)
                return _ChanceRuns(_too_long(np.diff(x) == 0), _too_long(bends <= least), least)
        return None

    @cached_property
    def _ever_given(self) -> bool:
        return any((np.abs(x) > 0).any() for x in probes(self.read, self.time.size))


class _ChanceRuns(NamedTuple):
    """The shortest runs of zero steps, and of straight rows, that a series' noise would not make.

    Zero if it makes runs of any length. A second difference up to `least_bend` counts as straight.
    """

    held: int
    straight: int
    least_bend: float


def _is_noisy(values: Array, floor: float) -> bool:
    """Whether a high difference, which takes out all that is slow, often changes its sign."""
    rough = np.diff(values, 6)
    large = np.abs(rough) > max(floor, _ROUNDING * np.quantile(np.abs(values), 0.9))
    turns = (np.sign(rough[1:]) != np.sign(rough[:-1])) & large[1:]
    return bool(np.mean(turns) > _LEAST_ROUGHNESS)


def _least_bend(bends: Array, x: Array) -> float:
    """The most that rounding can bend a line: two quanta, if the values show a quantum."""
    least = _STRAIGHT * float(np.quantile(bends, 0.9))
    if np.array_equal(x, x.astype(np.float32)):
        least = max(least, 2.5 * float(np.spacing(np.float32(np.quantile(np.abs(x), 0.99)))))
    smallest = np.sort(bends[bends > least])[:3]
    repeats = len(smallest) == 3 and np.ptp(smallest) < 1e-3 * smallest[0]
    return 2.5 * float(smallest[0]) if repeats else least


def _too_long(flat: Array) -> int:
    """The length of a run that is too unlikely, given how often a run begins."""
    chance = (len(runs(flat)) + 1) / (np.count_nonzero(~flat) + 3)
    length = max(math.ceil(math.log(_FALSE_ALARM) / math.log(chance)), 2)
    return length if length < _LONGEST_RUN else 0


def _long_runs(flat: Array, shortest: int) -> list[tuple[int, int]]:
    if not (flat[1:] & flat[:-1]).any():
        return []
    return [(first, last) for first, last in runs(flat) if last - first >= shortest]


def _wild(x: Array, nature: Nature) -> Array:
    """The indices of values far from the median of their neighbours. A lasting step has none."""
    steps, width = np.abs(np.diff(x)), 2 * _NEIGHBOURS + 1
    if len(x) < width:
        return np.zeros(0, dtype=int)
    changes = steps[steps > 0]
    # A few changes in a constant series may all be the wild value's own.
    usual = np.median(changes[:: len(changes) // 512 + 1]) if len(changes) > _NEIGHBOURS else 0.0
    level = np.median(np.abs(x[:: len(x) // 16 + 1]))
    usual = max(usual, nature.floor, _ROUNDING * level)
    large = np.flatnonzero(steps > nature.wild_steps * usual)
    if not len(large):
        return large
    near = np.unique(np.clip(large[:, None] + np.arange(width) - _NEIGHBOURS, 0, len(x) - 1))

    def median_about(values: Array, half: int) -> Array:
        windows = sliding_window_view(np.pad(values, (half, half + 1), "reflect"), 2 * half + 1)
        return np.median(windows[near], axis=1)

    usual_there = np.maximum(median_about(steps, 2 * width), usual)  # As in a manoeuvre.
    return near[np.abs(x[near] - median_about(x, _NEIGHBOURS)) > nature.wild_steps * usual_there]
