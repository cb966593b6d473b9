"""Stretches that were padded with zeros or with a held value are gaps.

Only a noisy series can show that: one that is constant, smooth, or no more than rounding error may
rest for as long as it likes.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..instrument.constellation import Array
from .recording import Series

_PROBES, _PROBE_ROWS = 64, 4096
#: The most equal values in a row that chance may be allowed.
_LONGEST_RUN = 24


class Unpadded:
    """A series with NaN for its padding. Noise below `floor` is taken for rounding error."""

    def __init__(self, read: Series, size: int, floor: float) -> None:
        self.read, self.size, self.floor = read, size, floor

    def __call__(self, start: int, stop: int) -> Array:
        low, high = max(start - _LONGEST_RUN, 0), min(stop + _LONGEST_RUN, self.size)
        x = self.read(low, high)
        same = x[1:] == x[:-1]
        if (same[1:] & same[:-1]).any() and self._shortest_padding:
            lengths = _run_lengths(same)
            x = np.where(np.repeat(lengths >= self._shortest_padding, lengths), np.nan, x)
        return x[start - low : stop - low]

    @cached_property
    def _shortest_padding(self) -> int | None:
        """The shortest run of equal values that this series' noise would not make."""
        for x in _probes(self.read, self.size):
            x = x[np.isfinite(x)]
            lengths = _run_lengths(x[1:] == x[:-1])
            values = x[np.cumsum(lengths) - 1] if len(x) else x
            if len(np.unique(values)) > 32 and self._is_noisy(values):
                repeats = (np.count_nonzero(lengths > 1) + 1) / (len(lengths) + 2)
                shortest = max(1 + math.ceil(math.log(1e-10) / math.log(repeats)), 3)
                return shortest if shortest <= _LONGEST_RUN else None
        return None

    def _is_noisy(self, values: Array) -> bool:
        """Whether a high difference, which takes out all that is slow, often changes its sign."""
        rough = np.diff(values, 6)
        large = np.abs(rough) > max(self.floor, 1e-9 * np.abs(values).max())
        return bool(np.mean((np.sign(rough[1:]) != np.sign(rough[:-1])) & large[1:]) > 0.12)


class PositiveDelay:
    """A delay with NaN where it is zero, unless it always is. A delay may well be held."""

    def __init__(self, read: Series, size: int) -> None:
        self.read, self.size = read, size

    def __call__(self, start: int, stop: int) -> Array:
        x = self.read(start, stop)
        return x if x.all() or not self._ever_given else np.where(x == 0, np.nan, x)

    @cached_property
    def _ever_given(self) -> bool:
        return any((np.abs(x) > 0).any() for x in _probes(self.read, self.size))


def _run_lengths(same: Array) -> Array:
    return np.diff(np.flatnonzero(~same), prepend=-1, append=len(same))


def _probes(read: Series, size: int) -> Iterator[Array]:
    """All of a short series, and pieces from all over a long one."""
    for start in range(0, size, max(size // _PROBES, _PROBE_ROWS)):
        yield read(start, min(start + _PROBE_ROWS, size))
