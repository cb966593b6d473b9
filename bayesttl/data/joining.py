"""Files on one clock as one recording."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array, series_names
from .clocks import OFF_GRID
from .recording import BLOCK, IMPOSSIBLE, Recording, TimeAxis, TimedSeries

#: Files whose steps differ by more than this share are at different rates; clocks differ by less.
_SAME_RATE = 1e-5
#: Relative to a series' size: what a change of unit, or a trip through text, may cost.
_LAST_DIGITS = 1e-13


class _Run(NamedTuple):
    """Evenly sampled rows of one part, from its row `first`, and where they go in the whole."""

    time: float
    size: int
    part: Recording
    first: int
    row: int = 0

    @property
    def end(self) -> int:
        return self.row + self.size

    def read(self, name: str, start: int, stop: int) -> Array:
        low, high = start - self.row + self.first, stop - self.row + self.first
        x = self.part.read([name], low, high)[0]
        head, tail = self.part.unsettled
        x[: max(head - low, 0)] = x[max(self.part.time.size - tail - low, 0) :] = np.nan
        return x


def typical_delay(recording: Recording) -> float:
    """A light travel time in s, from a few rows; NaN if they hold none."""
    size = recording.time.size
    if not any(name.startswith("d_") for name in recording.series):
        return np.nan
    for start in range(0, size, max(size // 64, 1)):
        delays = recording.read(series_names("d"), start, min(start + 9, size))
        if (known := (np.abs(delays) < IMPOSSIBLE) & (delays != 0)).any():
            return float(np.median(delays[known]))
    return np.nan


def joined(name: str, pieces: Sequence[TimedSeries]) -> TimedSeries:
    """The pieces of one evenly sampled series, from several files, as one."""
    parts = [Recording(piece.source, piece.time, {name: piece.read}) for piece in pieces]
    whole = merged(parts)[0]
    return replace(pieces[0], time=whole.time, read=whole.series[name])


def merged(recordings: Sequence[Recording]) -> tuple[Recording, list[int]]:
    """The parts, in any order, as one; and the rows at which one takes over from another.

    Nothing says yet that the data run on at those rows. Parts may overlap where they agree.
    """
    parts = sorted(recordings, key=lambda p: (p.time.start, -p.time.size, p.name))
    if len(parts) == 1:
        return parts[0], []
    _check_alike(parts)
    runs: list[_Run] = []
    rows, times, spans = [], [], []
    joints: list[int] = []
    last: _Run | None = None  # The run that reaches furthest.
    for run in sorted((run for part in parts for run in _runs(part)), key=lambda run: run.time):
        steps = (run.time - last.time) / last.part.time.dt if last else 0.0
        if last and steps < last.size + 0.5 and abs(steps - round(steps)) < OFF_GRID:
            run = run._replace(row=last.row + round(steps))
            shared = [_agree(other, run) for other in runs if other.end > run.row]
            if not any(shared) and run.end > last.end:
                joints += {run.row, last.end}
        elif last and steps < last.size - 1 + OFF_GRID:
            raise InputError(
                f"{last.part.name} and {run.part.name} overlap in time, but their samples fall "
                "at different times"
            )
        else:
            run = run._replace(row=last.end if last else 0)
            rows.append(run.row)
            times.append(run.time)
            spans.append(0.0)
        runs.append(run)
        if last is None or run.end > last.end:
            last, spans[-1] = run, run.time - times[-1] + (run.size - 1) * run.part.time.dt
    starts, ends = np.array([(run.row, run.end) for run in runs]).T
    size = int(ends.max())

    def read(name: str, start: int, stop: int) -> Array:
        out = np.full(stop - start, np.nan)
        for k in np.flatnonzero((starts < stop) & (ends > start)):
            low, high = max(start, runs[k].row), min(stop, runs[k].end)
            share = out[low - start : high - start]
            np.copyto(share, runs[k].read(name, low, high), where=~np.isfinite(share))
        return out

    recording = replace(
        parts[0],
        name=f"{parts[0].name} and {len(parts) - 1} more",
        time=TimeAxis(size, sum(spans) / (size - len(rows)), np.array(rows), np.array(times)),
        series={name: partial(read, name) for part in parts for name in part.series},
        unsettled=(0, 0),
        rounding=max(part.rounding for part in parts),
    )
    return recording, sorted(set(joints) - set(rows))


def broken_at(recording: Recording, rows: Sequence[int]) -> Recording:
    """With a break before each of these rows, which no filter will reach across."""
    time, new = recording.time, np.array(rows, dtype=int)
    firsts = np.concatenate([time.rows, new])
    times = np.concatenate([time.times, time.start + time.elapsed(new)])
    order = np.argsort(firsts)
    return replace(recording, time=replace(time, rows=firsts[order], times=times[order]))


def _runs(part: Recording) -> list[_Run]:
    time = part.time
    sizes = np.diff(time.rows, append=time.size).tolist()
    return [
        _Run(start, size, part, first)
        for start, size, first in zip(time.times.tolist(), sizes, time.rows.tolist(), strict=True)
    ]


def _kind(part: Recording) -> str:
    lengths = "raw measurements" if part.raw else "links"
    optical = part.raw or part.assumed_wavelength
    return f"{lengths} in {part.unit if optical else 'm/s' if part.rates else 'm'}"


def _check_alike(parts: Sequence[Recording]) -> None:
    first = parts[0]
    for part in parts[1:]:
        both = f"{first.name} and {part.name}"
        if _kind(part) != _kind(first):
            raise InputError(f"{both} differ in kind: {_kind(first)}, against {_kind(part)}")
        if abs(part.time.dt / first.time.dt - 1) > _SAME_RATE:
            raise InputError(
                f"{both} differ in sampling rate: {1 / first.time.dt:.7g} and "
                f"{1 / part.time.dt:.7g} Hz"
            )
        if part.raw and (part.modulation, part.to_file_unit) != (
            first.modulation,
            first.to_file_unit,
        ):
            raise InputError(f"{both} come from different missions: their lasers differ")


def _agree(earlier: _Run, later: _Run) -> bool:
    """Whether two runs share any lengths. Refuses them if a number that they share differs."""
    shared, end = False, min(earlier.end, later.end)
    for start in range(later.row, end, BLOCK):
        for name in later.part.series:
            a, b = (run.read(name, start, min(start + BLOCK, end)) for run in (earlier, later))
            if not (both := np.isfinite(a) & np.isfinite(b)).any():
                continue
            shared |= name.startswith(("eta", "sci"))
            if (differs := both & (np.abs(a - b) > _LAST_DIGITS * np.abs(a[both]).max())).any():
                time = later.time + (start + np.argmax(differs) - later.row) * later.part.time.dt
                raise InputError(
                    f"{earlier.part.name} and {later.part.name} overlap in time and disagree: "
                    f"{name} differs at t = {time:.15g} s. 't' must run on from file to file"
                )
    return shared
