"""The history of the coefficients over many files, one fit for each window of time."""

import csv
import math
import os
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..coefficients import NAMES, linearisation
from ..constellation import DAY
from ..data.opening import checksum, open_recording
from ..data.recording import joined
from ..data.units import seconds
from ..errors import InputError
from ..fitting import fit_recording
from ..noise.missions import load_mission
from ..outcome import Outcome
from ..priors import load_prior
from ..reporting.outcomes import track_text
from ..settings import settings_from
from ..storage import PathLike, write_json, written_aside
from .jumps import find_jumps
from .runner import FORMAT_VERSION, Progress, Record, open_campaign, run_tasks

MAX_WINDOWS = 100_000
_STATISTICS = ("mean", "sd", "q05", "q95")
_OUTPUTS = ("history.nc", "history.csv", "history.png", "track.json")


class _File(NamedTuple):
    start: float
    stop: float
    path: str
    checksum: str


def track(
    data: PathLike | Iterable[PathLike],
    window: str | float,
    output: PathLike = "track",
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Outcome:
    """Fit consecutive windows of the files `data`; `window` is seconds, or text such as "1 d".

    The `options` are those of `fit`. Finished windows are kept in the folder `output`, so calling
    again, with more files if there are any, fits only what is new.
    """
    from ..reporting.campaigns import history_figure
    from ..reporting.style import save_figure

    settings, length, folder = settings_from(options), seconds(window), Path(output)
    prior = load_prior(settings.prior, NAMES)
    files, unreadable = _index([data] if isinstance(data, str | os.PathLike) else data)
    origin = files[0].start
    count = math.ceil((files[-1].stop - origin) / length - 1e-6) if length > 0 else 0
    if not 1 <= count <= MAX_WINDOWS:
        raise InputError(
            f"a window of {length:g} s gives {count:,} windows; the limit is 1 to {MAX_WINDOWS:,}"
        )
    mission = settings.mission and load_mission(settings.mission, 1.0).model_dump(mode="json")
    terms = {
        "window": length,
        "settings": settings.portable(),
        "prior": prior._text(),
        "mission": mission,
    }
    open_campaign(folder, terms, _OUTPUTS, overwrite)
    arguments = {}
    for k in range(count):
        start, stop = origin + k * length, origin + (k + 1) * length
        inside = [file for file in files if file.start < stop and file.stop > start]
        arguments[f"{k:06d}"] = {
            "files": {file.path: file.checksum for file in inside},
            "start": start,
            "stop": stop,
            "options": settings.portable(),
        }
    records = run_tasks(one_window, arguments, folder, scheduler, workers, progress)
    windows = [
        {"start": arguments[key]["start"], "stop": arguments[key]["stop"]} | records[key]
        for key in records
    ]
    fitted = [entry for entry in windows if "error" not in entry]
    if not fitted:
        raise InputError(f"none of the {count} windows could be fitted: {windows[0]['error']}")
    summary = {
        "format_version": FORMAT_VERSION,
        "output": str(folder),
        "settings": settings.model_dump(mode="json"),
        "names": list(NAMES[:24]),
        "unreadable": unreadable,
        "jumps": find_jumps(fitted),
        "windows": windows,
    }
    _write_netcdf(folder / "history.nc", summary)
    _write_csv(folder / "history.csv", summary)
    save_figure(history_figure(summary), folder / "history.png")
    write_json(folder / "track.json", summary)
    return Outcome(summary, track_text(summary))


def _index(paths: Iterable[PathLike]) -> tuple[list[_File], list[str]]:
    """The files in order of time, and why any could not be read."""
    files, unreadable = [], []
    for path in paths:
        try:
            with open_recording(path) as recording:
                time = recording.time
            stop = time.start + time.duration - time.dt / 2
            files.append(_File(time.start, stop, str(Path(path).resolve()), checksum(path)))
        except InputError as error:
            unreadable.append(str(error))
    if not files:
        raise InputError(unreadable[0] if unreadable else "no data files were given")
    files.sort()
    for earlier, later in pairwise(files):
        if later.start < earlier.stop:
            raise InputError(
                f"{earlier.path} and {later.path} overlap in time; "
                "'t' must run on from file to file"
            )
    return files, unreadable


def one_window(files: dict[str, str], start: float, stop: float, options: dict[str, Any]) -> Record:
    """The linear coupling at the first, middle and last moment of one window's data."""
    if not files:
        raise InputError("no file covers this window")
    with ExitStack() as stack:
        parts = [stack.enter_context(open_recording(path)) for path in files]
        recording = joined(parts).between(start, stop)
        result = fit_recording(recording, settings_from(options))
    duration, samples = recording.time.duration, result.samples
    out: Record = {
        "time": recording.time.start + duration / 2,
        "converged": result.converged,
        "warnings": result.warnings,
        "share_used": result.summary["data"]["share_used"],
        "degenerate_directions": len(result.summary["degenerate_directions"]),
    }
    for moment, share in (("first", 0.0), ("middle", 0.5), ("last", 1.0)):
        values = samples @ linearisation(share * duration / DAY)[:, : samples.shape[1]].T
        statistics = [
            values.mean(axis=0),
            values.std(axis=0),
            *np.quantile(values, [0.05, 0.95], axis=0),
        ]
        out[moment] = {
            key: column.tolist() for key, column in zip(_STATISTICS, statistics, strict=True)
        }
    return out


def _rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    """One row for each window; a window that failed has NaN."""
    rows = []
    for window in summary["windows"]:
        jumped = [
            jump["coefficient"]
            for jump in summary["jumps"]
            if window["start"] <= np.mean(jump["between"]) < window["stop"]
        ]
        rows.append(
            {
                "time": window.get("time", (window["start"] + window["stop"]) / 2),
                "start": window["start"],
                "stop": window["stop"],
                "status": "failed"
                if "error" in window
                else "ok"
                if window["converged"]
                else "not converged",
                "jump": [name in jumped for name in summary["names"]],
                **window.get("middle", dict.fromkeys(_STATISTICS, [np.nan] * 24)),
            }
        )
    return rows


def _write_netcdf(path: Path, summary: dict[str, Any]) -> None:
    import xarray

    rows = _rows(summary)
    variables: dict[str, Any] = {
        key: (("time", "coefficient"), [row[key] for row in rows], {"units": "m/rad"})
        for key in _STATISTICS
    }
    variables["jump"] = (("time", "coefficient"), [row["jump"] for row in rows])
    variables |= {key: ("time", [row[key] for row in rows]) for key in ("start", "stop", "status")}
    coordinates = {"time": [row["time"] for row in rows], "coefficient": summary["names"]}
    dataset = xarray.Dataset(variables, coordinates, {"format_version": FORMAT_VERSION})
    with written_aside(path) as aside:
        dataset.to_netcdf(aside, engine="h5netcdf")


def _write_csv(path: Path, summary: dict[str, Any]) -> None:
    per_window = ("time", "start", "stop", "status")
    with written_aside(path) as aside, aside.open("w", newline="", encoding="utf-8") as handle:
        writer = csv.writer(handle)
        writer.writerow([*per_window, "coefficient", *_STATISTICS, "jump", "format_version"])
        for row in _rows(summary):
            for k, name in enumerate(summary["names"]):
                figures = [row[key][k] for key in _STATISTICS]
                writer.writerow(
                    [
                        *(row[key] for key in per_window),
                        name,
                        *figures,
                        int(row["jump"][k]),
                        FORMAT_VERSION,
                    ]
                )
