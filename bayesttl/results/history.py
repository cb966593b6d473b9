"""The files ``history.nc`` and ``history.csv`` of a track."""

import csv
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ..files.storage import written_aside
from ..instrument.terms import N_LINEAR
from .track import FailedWindow, LinkedWindow, Track

_STATISTICS = ("mean", "sd", "q05", "q95")


def _rows(summary: Track) -> list[dict[str, Any]]:
    """One row for each window; a window that failed has NaN."""
    rows = []
    for window in summary.windows:
        jumped = [
            jump.coefficient for jump in summary.jumps if window.start <= jump.moment < window.stop
        ]
        row: dict[str, Any] = {
            "start": window.start,
            "stop": window.stop,
            "jump": [name in jumped for name in summary.names],
        }
        if isinstance(window, FailedWindow):
            row |= {"time": (window.start + window.stop) / 2, "status": "failed"}
            rows.append(row | dict.fromkeys(_STATISTICS, [np.nan] * N_LINEAR))
        else:
            if isinstance(window, LinkedWindow):
                status = "bridged" if window.left_out else "ok"
            elif window.trusted is False:
                status = "not trusted"
            else:
                status = "ok" if window.converged else "not converged"
            rows.append(row | {"time": window.time, "status": status} | dict(window.middle))
    return rows


def write_netcdf(path: Path, summary: Track) -> None:
    import xarray

    rows = _rows(summary)
    variables: dict[str, Any] = {
        key: (("time", "coefficient"), [row[key] for row in rows], {"units": "m/rad"})
        for key in _STATISTICS
    }
    variables["jump"] = (("time", "coefficient"), [row["jump"] for row in rows])
    variables |= {key: ("time", [row[key] for row in rows]) for key in ("start", "stop", "status")}
    coordinates = {"time": [row["time"] for row in rows], "coefficient": summary.names}
    dataset = xarray.Dataset(variables, coordinates, {"format_version": summary.format_version})
    # Built in memory, where HDF5 meets neither a full disk nor one that refuses its locks.
    buffer = BytesIO()
    dataset.to_netcdf(buffer, engine="h5netcdf")  # type: ignore[call-overload]
    with written_aside(path) as aside:
        aside.write_bytes(buffer.getbuffer())


def write_csv(path: Path, summary: Track) -> None:
    per_window = ("time", "start", "stop", "status")
    with written_aside(path) as aside, aside.open("w", newline="", encoding="utf-8") as handle:
        writer = csv.writer(handle)
        writer.writerow([*per_window, "coefficient", *_STATISTICS, "jump", "format_version"])
        for row in _rows(summary):
            for k, name in enumerate(summary.names):
                figures = [row[key][k] for key in _STATISTICS]
                writer.writerow(
                    [
                        *(row[key] for key in per_window),
                        name,
                        *figures,
                        int(row["jump"][k]),
                        summary.format_version,
                    ]
                )
