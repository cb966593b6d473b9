"""Which rows can be used: gaps, times left out, and a lost arm."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..instrument.constellation import MOSAS, Array, far
from .recording import BLOCK, Recording, check_size, runs

#: Half-open ranges of rows.
Stretches = list[tuple[int, int]]
Intervals = Sequence[tuple[float, float]]

ARMS = ("12", "23", "31")
#: Arms breathe by about 1%, so no delay passes this many times a typical one.
DELAY_MARGIN = 1.05
#: In s: the light travel times of all conceivable missions.
_SHORTEST_ARM, _LONGEST_ARM = 1e-3, 1e3


def is_light_time(delay: float) -> bool:
    """Whether a number may be an arm's light travel time in s."""
    return _SHORTEST_ARM < delay < _LONGEST_ARM


def whole_rows(recording: Recording) -> dict[str, Array]:
    """For each arm, the mask of rows in which all that its two links need is there."""
    size = recording.time.size
    check_size(size, recording.name)
    masks = {}
    for arm in ARMS:
        names = recording.needed([arm, far(arm)])
        mask = masks[arm] = np.ones(size, dtype=bool)
        for start in range(0, size, BLOCK):
            stop = min(start + BLOCK, size)
            for name in names:
                mask[start:stop] &= np.isfinite(recording.read([name], start, stop)[0])
        head, tail = recording.unsettled
        mask[:head] = mask[max(size - tail, 0) :] = False
    return masks


def lost_arm(masks: dict[str, Array]) -> str | None:
    """The arm that is absent for most of the time in which the other two work."""
    for arm in ARMS:
        first, second = (masks[other] for other in ARMS if other != arm)
        others = first & second
        if 2 * np.count_nonzero(others & masks[arm]) < np.count_nonzero(others):
            return arm
    return None


def usable(recording: Recording, masks: dict[str, Array], mosas: Sequence[str]) -> Stretches:
    """The stretches in which the links of these MOSAs are whole and evenly sampled."""
    mask = np.logical_and.reduce([masks[arm] for arm in ARMS if arm in mosas])
    return without(runs(mask), [(row, row) for row in recording.time.rows[1:]])


def without(stretches: Stretches, cuts: Stretches) -> Stretches:
    """What remains after the `cuts`. An empty cut splits a stretch."""
    remaining = []
    ordered = sorted(cuts)
    k = 0
    for start, stop in stretches:
        while k < len(ordered) and ordered[k][0] < stop:
            low, high = ordered[k]
            if low > start:
                remaining.append((start, int(low)))
            start = max(start, int(high))
            if high > stop:  # It may reach into the next stretch too.
                break
            k += 1
        if start < stop:
            remaining.append((start, stop))
    return remaining


def rows_of(recording: Recording, intervals: Intervals) -> Stretches:
    """The rows of time intervals, both ends included."""
    time = recording.time
    return [(time.row_at(start), time.row_at(stop + time.dt / 2)) for start, stop in intervals]


def mean_delays(recording: Recording, stretches: Stretches) -> tuple[Array, float]:
    """Typical delays (6,) in s, with the others' mean for a lost arm, and their fastest change."""
    start, stop = max(stretches, key=lambda rows: rows[1] - rows[0])
    delays = recording.filled(["d"], start, min(stop, start + BLOCK))[0]
    half = max(delays.shape[1] // 2, 1)
    mean = delays.mean(axis=1)
    change = np.abs(delays[:, -half:].mean(axis=1) - delays[:, :half].mean(axis=1)).max()
    known = mean != 0
    if known.sum() < 4 or not is_light_time(mean[known].mean()):
        listed = ", ".join(f"d_{m} = {d:.4g}" for m, d in zip(MOSAS, mean, strict=True))
        raise InputError(
            f"{recording.name}: the delays are not light travel times in seconds ({listed})"
        )
    return np.where(known, mean, mean[known].mean()), float(change / half / recording.time.dt)
