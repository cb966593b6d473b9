"""From a series of time stamps to a time axis, and the mistakes that times can hide."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..instrument.constellation import DAY, Array
from .recording import BLOCK, IMPOSSIBLE, Series, TimeAxis, runs

#: In steps: how far a stamp may lie from its grid, and the least step that counts as a gap.
OFF_GRID, _LEAST_JUMP = 0.02, 1.5
#: In s. No mission reads lengths or angles faster or slower, but a wrong unit looks as if it did.
SHORTEST_STEP, LONGEST_STEP = 1e-3, 60.0
#: In steps. A first or last stamp that is this far from all others is a mistake, not a gap.
_FARTHEST_END = 1e4
#: Rough stamps are taken to mean a round step if that lies within so many standard errors.
_ROUND_STEP_SIGMAS = 4.0

_YEAR = 365.25 * DAY
#: Longer than any pause of a mission, and shorter than the time between any two common epochs.
_LONGEST_PAUSE = 5 * _YEAR
_UNIX_MINUS_GPS = 315_964_800.0


class StampedAxis(NamedTuple):
    """An axis, and the ranges of rows whose stamp is absent, or is wild and was ignored."""

    time: TimeAxis
    absent: list[tuple[int, int]]
    wild: list[int]


def usual_step(t: Series, size: int, where: str) -> float:
    """The median step between the first stamps."""
    head = t(0, min(size, BLOCK))
    steps = np.diff(head[np.abs(head) < IMPOSSIBLE])
    if len(steps) < 1:
        raise InputError(f"{where} holds fewer than two times: too little data")
    return float(np.median(steps))


def check_step(step: float, where: str, longest: float = LONGEST_STEP) -> None:
    """Refuse a step that only a wrong unit explains, before anything is sized by it."""
    if 0 < step < SHORTEST_STEP:
        unit, guess = "d", "days, such as a spreadsheet's dates"
    elif step > longest:
        units = (("ns", "nanoseconds", 1e7), ("us", "microseconds", 1e4), ("ms", "milliseconds", 0))
        unit, guess = next((unit, name) for unit, name, least in units if step > least)
    else:
        return
    raise InputError(
        f"{where} has a step of {step:.6g} s, which is outside {SHORTEST_STEP:g} to {longest:g} s. "
        f"If it counts {guess}, state that unit: in the attribute 'units', in a header as "
        f"'t [{unit}]', or in a layout as t = {{ unit = \"{unit}\" }}"
    )


def even_axis(t: Series, size: int, where: str) -> StampedAxis:
    """The evenly sampled runs of these stamps. Any step that is no gap must be the usual one."""
    step = usual_step(t, size, where)
    check_step(step, where)
    rows: list[int] = []
    times: list[float] = []
    absent: list[tuple[int, int]] = []
    wild: list[int] = []
    total, count, rough = 0.0, 0, False
    for start in range(0, size, BLOCK):
        block, is_wild = _sound_stamps(t, start - 1, min(start + BLOCK, size), size, step)
        absent += [(start + a, start + b) for a, b in runs(np.isnan(block[1:]))]
        wild += (start + np.flatnonzero(is_wild[1:])).tolist()
        steps = np.diff(block)
        even = np.abs(steps - step) < OFF_GRID * step
        bad = np.flatnonzero((steps < _LEAST_JUMP * step) & ~even | (steps <= 0))
        if len(bad):
            before, after = block[bad[0] : bad[0] + 2]
            problem = "is not evenly sampled" if after > before else "does not increase"
            raise InputError(
                f"{where} {problem}: {before:.15g} is followed by {after:.15g} in row "
                f"{start + bad[0] + 1}, and the usual step is {step:.6g} s"
            )
        firsts = np.flatnonzero(~even & np.isfinite(block[1:]))
        rows += (start + firsts).tolist()
        times += list(block[1:][firsts])
        total, count = total + steps[even].sum(), count + int(even.sum())
        rough |= bool(even.any() and np.ptp(steps[even]) > 4 * np.spacing(np.nanmax(abs(block))))
    if not count or np.any(np.diff(times) <= 0):
        raise InputError(f"{where} is not an increasing, evenly sampled time")
    dt = float(total / count)
    times[0], rows[0] = times[0] - rows[0] * dt, 0
    # After rows without a time, the stamps may well go on along the same grid.
    new = np.append(True, np.abs(np.diff(times) / dt - np.diff(rows)) > OFF_GRID)
    time = TimeAxis(size, dt, np.array(rows)[new], np.array(times)[new])
    return StampedAxis(_fitted(time, t, step) if rough else time, absent, wild)


def _sound_stamps(t: Series, start: int, stop: int, size: int, step: float) -> tuple[Array, Array]:
    """Stamps with NaN for the wild ones, and the mask of those. `start` may be −1.

    A stamp is wild if it is impossible, or follows on from neither neighbour and is out of order.
    """
    low, high = max(start - 1, 0), min(stop + 1, size)
    x = np.pad(t(low, high), (low - start + 1, stop + 1 - high), constant_values=np.nan)
    impossible = np.abs(x) >= IMPOSSIBLE
    x = np.where(impossible, np.nan, x)
    steps = np.diff(x) / step if step > 0 else np.ones(len(x) - 1)
    follows, goes_back = (steps > 0) & (steps < _LEAST_JUMP), steps < -_LEAST_JUMP
    rows = np.arange(start, stop)
    far_end = (rows == 0) & (steps[1:] > _FARTHEST_END)
    far_end |= (rows == size - 1) & (steps[:-1] > _FARTHEST_END)
    alone = ~follows[:-1] & ~follows[1:]
    wild = impossible[1:-1] | alone & (goes_back[:-1] | goes_back[1:] | far_end)
    return np.where(wild, np.nan, x[1:-1]), wild


def _fitted(time: TimeAxis, t: Series, step: float) -> TimeAxis:
    """The least-squares grid through rough stamps: one step, and one offset for each run.

    The step scales every delay, so the first and last stamp alone would leave laser noise.
    """
    sums = np.zeros((6, len(time.rows)))
    for start in range(0, time.size, BLOCK):
        rows = np.arange(start, min(start + BLOCK, time.size))
        stamps = _sound_stamps(t, start, rows[-1] + 1, time.size, step)[0]
        rows, stamps = rows[np.isfinite(stamps)], stamps[np.isfinite(stamps)]
        run = np.searchsorted(time.rows, rows, side="right") - 1
        k, error = (rows - time.rows[run]) * 1.0, stamps - time.start - time.elapsed(rows)
        terms = (np.ones(len(k)), k, error, k * k, k * error, error * error)
        sums += [np.bincount(run, term, len(time.rows)) for term in terms]
    n, k, error, kk, k_error, squares = sums
    spread, cross = np.sum(kk - k * k / n), np.sum(k_error - k * error / n)
    scatter = max(np.sum(squares - error**2 / n) - cross**2 / spread, 0) / n.sum()
    dt = _round_step(time.dt + cross / spread, np.sqrt(scatter / spread))
    return replace(time, dt=dt, times=time.times + (error - (dt - time.dt) * k) / n)


def _round_step(dt: float, error: float) -> float:
    """The step, or the rate, in at most three digits if the stamps allow that."""
    for candidate in (float(f"{dt:.3g}"), 1 / float(f"{1 / dt:.3g}")):
        if abs(candidate - dt) <= _ROUND_STEP_SIGMAS * error:
            return candidate
    return float(dt)


def uneven_axis(stamps: Array, where: str) -> tuple[TimeAxis, Array]:
    """For a slow series: an axis on which each stamp is a run, and the rows in order of time."""
    order = np.argsort(stamps, kind="stable")
    order = order[np.abs(stamps[order]) < IMPOSSIBLE]
    steps = np.diff(stamps[order])
    if not (steps > 0).any():
        raise InputError(f"{where} holds fewer than two times: too little data")
    step = float(np.median(steps[steps > 0]))
    return TimeAxis(len(order), step, np.arange(len(order)), stamps[order]), order


def check_one_clock(earlier: float, later: float, what: str) -> None:
    """Refuse data that lie so far apart that their times must count from different instants."""
    pause = abs(later - earlier)
    if pause <= _LONGEST_PAUSE:
        return
    if abs(pause - _UNIX_MINUS_GPS) < _YEAR:
        years, cause = "ten", "That is how far GPS time is from Unix time"
    else:
        years, cause = f"{pause / _YEAR:.3g}", "GPS, Unix and mission time start decades apart"
    raise InputError(
        f"{what}: {years} years lie between them (t = {earlier:.15g} and {later:.15g} s). "
        f"{cause}, so they are probably on different clocks; put all times on one"
    )
