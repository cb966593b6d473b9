"""Finding steps, such as a realignment's, in a history of coefficients."""

from typing import Any

import numpy as np

from ..coefficients import NAMES
from ..constellation import Array

_THRESHOLD = 6.0
_LEAST_FOR_SCATTER = 8


def _outliers(values: Array, sd: Array) -> Array:
    """Values in units of their error, or of that coefficient's usual scatter if it is larger.

    Real coefficients wander in ways that a window's model does not follow. That is no jump.
    """
    if len(values) < _LEAST_FOR_SCATTER:
        return np.abs(values) / np.maximum(sd, 1e-300)
    values = np.abs(values - np.median(values, axis=0))
    usual = np.quantile(values, 0.75, axis=0) / 1.15
    return values / np.maximum(np.maximum(sd, usual), 1e-300)


def find_jumps(windows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Steps between the end of one fitted window and the start of the next.

    A step inside a window bends that window's line, which then meets neither neighbour.
    """
    if len(windows) < 2:
        return []
    first, first_sd, last, last_sd = (
        np.array([window[end][key] for window in windows])
        for end in ("first", "last")
        for key in ("mean", "sd")
    )
    significance = _outliers(first[1:] - last[:-1], np.hypot(first_sd[1:], last_sd[:-1]))
    bent = _outliers(last - first, np.hypot(first_sd, last_sd)) > _THRESHOLD / 2
    jumps = []
    for k, name in enumerate(NAMES[:24]):
        flagged = np.flatnonzero(significance[:, k] > _THRESHOLD)
        for group in (
            np.split(flagged, np.flatnonzero(np.diff(flagged) > 1) + 1) if len(flagged) else ()
        ):
            before, after = int(group[0]), int(group[-1]) + 1
            if len(group) == 1 and len(windows) >= _LEAST_FOR_SCATTER:
                before -= int(before > 0 and bent[before, k])
                after += int(after + 1 < len(windows) and bent[after, k])
            jumps.append(
                {
                    "coefficient": name,
                    "between": [windows[before]["stop"], windows[after]["start"]],
                    "size": float(first[after, k] - last[before, k]),
                    "significance": float(significance[group, k].max()),
                }
            )
    return sorted(jumps, key=lambda jump: jump["between"])
