"""Finding steps, such as a realignment's, in a history of coefficients."""

import numpy as np

from ..data.stretches import runs
from ..instrument.constellation import Array
from ..results.track import FittedWindow, Jump
from .model import LINEAR, N
from .steps import STEP_SIGMAS

#: Fewer changes than this do not show a coefficient's usual scatter.
_LEAST_FOR_SCATTER = 8


def _outliers(values: Array, sd: Array) -> Array:
    """Values in units of their error, or of that coefficient's usual scatter if it is larger.

    Real coefficients wander in ways that a window's model does not follow. That is no jump.
    """
    if len(values) < _LEAST_FOR_SCATTER:
        return np.abs(values) / np.maximum(sd, 1e-300)
    values = np.abs(values - np.median(values, axis=0))
    usual = np.quantile(values, 0.75, axis=0) / 1.15  # That quantile of |normal| is 1.15σ.
    return values / np.maximum(np.maximum(sd, usual), 1e-300)


def find_jumps(windows: list[FittedWindow]) -> list[Jump]:
    """Steps between the end of one fitted window and the start of the next.

    A step inside a window bends that window's line, which then meets neither neighbour.
    """
    if len(windows) < 2:
        return []
    first, last = np.array([(w.first.mean, w.last.mean) for w in windows]).swapaxes(0, 1)
    first_sd, last_sd = np.array([(w.first.sd, w.last.sd) for w in windows]).swapaxes(0, 1)

    def steps(span: int) -> Array:
        """The significance of the change from each window's end to a later one's start."""
        return _outliers(first[span:] - last[:-span], np.hypot(first_sd[span:], last_sd[:-span]))

    significance = steps(1)
    bent = _outliers(last - first, np.hypot(first_sd, last_sd)) > STEP_SIGMAS / 2
    candidates = []
    for k in range(N):
        for before, after in runs(significance[:, k] > STEP_SIGMAS):
            height = float(significance[before:after, k].max())
            if after == before + 1 and len(windows) >= _LEAST_FOR_SCATTER:
                before -= int(before > 0 and bent[before, k])
                after += int(after + 1 < len(windows) and bent[after, k])
            candidates.append((height, before, after, k))
    found: list[tuple[float, int, int, int]] = []
    for height, before, after, k in sorted(candidates, reverse=True):
        # A bent window's other coefficients are disturbed too, but come back to where they were.
        around = [(a, b) for _, a, b, _ in found if a <= before and after <= b]
        if all(steps(b - a)[a, k] > STEP_SIGMAS / 2 for a, b in around):
            found.append((height, before, after, k))
    return [
        Jump(
            coefficient=LINEAR.names[k],
            between=(windows[before].stop, windows[after].start),
            size=float(first[after, k] - last[before, k]),
            significance=height,
        )
        for height, before, after, k in sorted(found, key=lambda jump: jump[1:])
    ]
