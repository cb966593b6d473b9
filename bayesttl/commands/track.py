"""The history of the coefficients over many files, one fit for each window of time."""

import math
import os
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from ..campaign.jumps import find_jumps
from ..campaign.runner import FORMAT_VERSION, Progress, Record, open_campaign, run_tasks
from ..data.opening import checksum, open_recording
from ..data.recording import joined
from ..errors import InputError
from ..files.storage import PathLike
from ..files.units import seconds
from ..instrument.coefficients import NAMES, linearisation
from ..instrument.constellation import DAY
from ..noise.missions import load_mission
from ..priors.prior import load_prior
from ..reporting.outcomes import track_text
from ..results.history import write_csv, write_netcdf
from ..results.track import FailedWindow, FittedWindow, Track
from ..settings import settings_from
from .fit import fit_recording
from .outcome import Outcome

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
) -> Outcome[Track]:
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
        "prior": prior.as_text(),
        "mission": mission,
    }
    open_campaign(folder, terms, __version__, _OUTPUTS, overwrite)
    arguments: dict[str, dict[str, Any]] = {}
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
        (FailedWindow if "error" in record else FittedWindow)(
            start=arguments[key]["start"], stop=arguments[key]["stop"], **record
        )
        for key, record in records.items()
    ]
    fitted = [window for window in windows if isinstance(window, FittedWindow)]
    if not fitted:
        first = next(iter(records.values()))["error"]
        raise InputError(f"none of the {count} windows could be fitted: {first}")
    summary = Track(
        format_version=FORMAT_VERSION,
        output=str(folder),
        settings=settings,
        names=list(NAMES[:24]),
        unreadable=unreadable,
        jumps=find_jumps(fitted),
        windows=windows,
    )
    write_netcdf(folder / "history.nc", summary)
    write_csv(folder / "history.csv", summary)
    save_figure(history_figure(summary), folder / "history.png")
    summary.write(folder / "track.json")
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
        "share_used": result.record.data.share_used,
        "degenerate_directions": len(result.record.degenerate_directions),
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
