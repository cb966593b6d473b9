"""A column with NaN between its values is a series at a lower rate, as in a joined table."""

from dataclasses import replace

import numpy as np

from ..instrument.constellation import Array
from .clocks import LONGEST_STEP
from .recording import BLOCK, TimeAxis, TimedSeries, cadence


def is_sparse(series: TimedSeries) -> bool:
    """Whether most of its values are followed by NaN."""
    return cadence(series) > 1.5 * series.time.dt


def without_blank_rows(series: TimedSeries) -> TimedSeries:
    """A fast series on an axis of its own rate. Values off that rate start runs of their own."""
    time = series.time
    if series.too_slow_or_uneven or not is_sparse(series):
        return series
    stride = round(cadence(series) / time.dt)
    if stride * time.dt > LONGEST_STEP:
        step = stride * time.dt
        reason = f"{series.source} has a value only every {step:.6g} s, which is too slow"
        return replace(series, too_slow_or_uneven=reason)
    # A run is broken where the table's time jumps, or where the values change their beat.
    firsts: list[int] = []
    lasts: list[int] = []
    previous = np.zeros(0, dtype=int)
    for start in range(0, time.size, BLOCK):
        given = ~np.isnan(series.read(start, min(start + BLOCK, time.size)))
        rows = np.concatenate([previous, start + np.flatnonzero(given)])
        run = np.searchsorted(time.rows, rows, side="right")
        breaks = np.flatnonzero((np.diff(rows) % stride != 0) | (np.diff(run) != 0))
        firsts += rows[: 1 - len(previous)].tolist() + rows[breaks + 1].tolist()
        lasts += rows[breaks].tolist()
        previous = rows[-1:]
    old = np.array(firsts)
    sizes = (np.append(lasts, previous).astype(int) - old) // stride + 1
    new = np.cumsum(sizes) - sizes

    def read(start: int, stop: int) -> Array:
        rows = np.arange(start, stop)
        run = np.searchsorted(new, rows, side="right") - 1
        rows = old[run] + (rows - new[run]) * stride
        batches = np.split(rows, np.flatnonzero(np.diff(rows // BLOCK)) + 1) if len(rows) else []
        return np.concatenate(
            [[], *(series.read(int(b[0]), int(b[-1]) + 1)[b - b[0]] for b in batches)]
        )

    axis = TimeAxis(int(sizes.sum()), stride * time.dt, new, time.start + time.elapsed(old))
    return replace(series, time=axis, read=read)
