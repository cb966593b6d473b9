"""A track's windows as arrays, for its plots."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..instrument.constellation import DAY, Array
from ..instrument.terms import N_LINEAR
from ..results.track import FailedWindow, Track
from .tracks import trouble


@dataclass(frozen=True)
class Curves:
    """Times are in days from the first sample. NaN stands for what a window lacks."""

    days: Array
    span: float
    #: The 5%, mean and 95% of the couplings in µm/rad, (3, windows, 24).
    couplings: Array
    #: The 5%, 50% and 95% of the TTL left over the requirement, (3, windows).
    leftover: Array
    #: The coefficient and time of each jump, and the spans that were left out.
    jumps: list[tuple[int, float]]
    left_out: list[tuple[float, float]]
    linked: bool

    @property
    def has_leftover(self) -> bool:
        return bool(np.isfinite(self.leftover).any())


def curves_of(summary: Track) -> Curves:
    windows, origin = summary.windows, summary.windows[0].start
    times = np.array([(window.start + window.stop) / 2 for window in windows])
    couplings, leftover = (
        np.full((3, len(windows), N_LINEAR), np.nan),
        np.full((3, len(windows)), np.nan),
    )
    for k, w in enumerate(windows):
        if not isinstance(w, FailedWindow):
            times[k], couplings[:, k] = w.time, (w.middle.q05, w.middle.mean, w.middle.q95)
            if w.requirement and w.trusted:
                leftover[:, k] = [value for _, value in w.requirement.worst_ratio]
    runs = [list(run) for bad, run in groupby(windows, lambda w: bool(trouble(w))) if bad]
    return Curves(
        days=(times - origin) / DAY,
        span=(windows[-1].stop - origin) / DAY,
        couplings=1e6 * couplings,
        leftover=leftover,
        jumps=[
            (summary.names.index(jump.coefficient), (jump.moment - origin) / DAY)
            for jump in summary.jumps
        ],
        left_out=[((run[0].start - origin) / DAY, (run[-1].stop - origin) / DAY) for run in runs],
        linked=summary.link is not None,
    )
