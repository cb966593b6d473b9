"""The times of each series in a file: a series of stamps, a grid of its own, or a layout's."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files.times import Epoch, time_unit
from ..instrument.constellation import DAY, Array
from . import clocks
from .decoding import Column
from .finding import Finder
from .layout import Clock, Place
from .recording import Series, TimeAxis, TimedSeries, blanked, check_size

#: In s. No slow series is of use at a longer step, but nanoseconds look as if they were.
_LONGEST_SLOW_STEP = 30 * DAY


class _Times(NamedTuple):
    """An axis, and how the `stored_size` rows of a column go onto it."""

    time: TimeAxis
    stored_size: int
    epoch: Epoch | None
    #: Rows that have no time.
    absent: list[tuple[int, int]] | None = None
    #: For stamps that only a slow series can have: the rows in order of time, and the reason.
    order: Array | None = None
    too_slow_or_uneven: str = ""


class Timer:
    """Gives the columns of one file their times. Columns that share times share one axis."""

    def __init__(self, finder: Finder, lengths: Column | None) -> None:
        self.finder, self.lengths = finder, lengths
        self.warnings: list[str] = []
        #: Of the first times that were dates.
        self.epoch: Epoch | None = None
        self._known: dict[Hashable, _Times] = {}

    def has_times(self, column: Column, place: Place) -> bool:
        clock = place.t or self.finder.layout.t
        stamps = self.finder.times(column, clock.name or "t")
        return bool(stamps or clock.step or (column.grid() and not clock.name))

    def timed(
        self,
        column: Column,
        place: Place,
        scale: float,
        may_be_constant: bool = False,
        is_flag: bool = False,
    ) -> TimedSeries:
        """The column's numbers, times `scale`, on their axis.

        A row without a time is NaN, but not in a flag, where that would be a mark.
        """
        once = may_be_constant and column.size == 1 and self.lengths
        times = self._times(self.lengths, self.finder.layout.eta) if once else None  # type: ignore[arg-type]
        times = times or self._times(column, place)
        read = column.series(scale, times.stored_size, may_be_constant)
        if times.order is not None:
            read = _reordered(read, times.order, times.stored_size)
        self.epoch = self.epoch or times.epoch
        return TimedSeries(
            column.where,
            times.time,
            read if is_flag else blanked(read, times.absent or []),
            column.unit if place.unit is None else place.unit,
            times.too_slow_or_uneven,
        )

    def _times(self, column: Column, place: Place) -> _Times:
        clock = place.t or self.finder.layout.t
        stamps = None if clock.step else self.finder.times(column, clock.name or "t")
        grid = column.grid() if column.size > 1 and not (clock.step or place.t) else None
        # A series' own grid goes before stamps that cannot be its own.
        common = self.lengths.grid() if self.lengths else None
        if stamps and not (grid and (stamps.size != column.size or common not in (None, grid))):
            key: Hashable = (stamps.label, clock.unit, clock.scale)
            if key not in self._known:
                self._known[key] = self._of_stamps(stamps, clock)
            return self._known[key]
        size = column.size
        if clock.step:
            unit = time_unit(clock.unit or "", column.where)
            factor = unit.factor * clock.scale
            grid = clock.start * factor + unit.offset, clock.step * factor, unit.epoch
            size = self.lengths.size if self.lengths and not place.t else size
        if grid is None:
            raise InputError(f"{column.where} lacks its times, '{clock.name or 't'}'")
        check_size(size, self.finder.source)
        if size < 2:
            raise InputError(f"{column.where} holds fewer than two rows: too little data")
        start, step, epoch = grid
        times = _Times(TimeAxis.regular(size, step, start), size, epoch)
        try:
            clocks.check_step(step, f"{column.where}: its time")
        except InputError as error:
            times = times._replace(too_slow_or_uneven=str(error))
        return self._known.setdefault((size, grid), times)

    def _of_stamps(self, stamps: Column, clock: Clock) -> _Times:
        if clock.unit is None:
            unit = time_unit(stamps.unit, stamps.where, stamps.calendar)
        else:
            unit = time_unit(clock.unit, stamps.where)
        check_size(stamps.size, self.finder.source)
        t = stamps.series(unit.factor * clock.scale, stamps.size)
        try:
            time, absent, wild = clocks.even_axis(t, stamps.size, stamps.where)
        except InputError as error:
            step = clocks.usual_step(t, stamps.size, stamps.where)
            if self.lengths and stamps.label == self._stamps_of_lengths():
                raise
            clocks.check_step(step, stamps.where, _LONGEST_SLOW_STEP)
            time, order = clocks.uneven_axis(t(0, stamps.size) + unit.offset, stamps.where)
            return _Times(time, stamps.size, unit.epoch, None, order, str(error))
        time = replace(time, times=time.times + unit.offset)
        if wild:
            more = f", and {len(wild) - 1} more" * (len(wild) > 1)
            self.warnings.append(
                f"{stamps.where} holds a fill value or a wild time in row {wild[0] + 1}, at "
                f"t = {time.at(wild[0]):.15g} s{more}. Such rows are taken for gaps."
            )
        return _Times(time, stamps.size, unit.epoch, absent)

    def _stamps_of_lengths(self) -> str | None:
        layout = self.finder.layout
        name = (layout.eta.t or layout.t).name or "t"
        stamps = self.lengths and self.finder.times(self.lengths, name)
        return stamps.label if stamps else None


def _reordered(read: Series, order: Array, size: int) -> Series:
    if np.array_equal(order, np.arange(size)):
        return read

    def reordered(start: int, stop: int) -> Array:
        rows = order[start:stop]
        return read(int(rows.min()), int(rows.max()) + 1)[rows - rows.min()] if len(rows) else rows

    return reordered
