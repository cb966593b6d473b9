"""Lists of times to leave out."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from .table import read_table, spellings


def read_intervals(path: Path) -> list[tuple[float, float]]:
    """A table of start and stop times, on the clock of the data's ``t``."""
    aliases = dict.fromkeys(["begin", "from", "tstart", "starttime"], "start")
    aliases |= dict.fromkeys(["end", "to", "tstop", "tend", "stoptime", "endtime"], "stop")
    names = ["start", "stop"]
    table = read_table(
        path, spellings(names, aliases), times=names, default=names, may_be_empty=True
    )
    times = np.array([table.si(name, "time") for name in names]).T
    if not (whole := np.isfinite(times).all(axis=1)).all():
        raise InputError(f"{path}: interval {np.argmin(whole) + 1} lacks its start or its stop")
    return [(start, stop) for start, stop in times.tolist()]
