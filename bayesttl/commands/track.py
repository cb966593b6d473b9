"""The history of the coefficients over many files: window by window, or as one posterior."""

import logging
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..campaign.runner import Progress, Record, open_campaign, run_tasks
from ..data.opening import checksum
from ..errors import InputError
from ..files.lock import locked
from ..files.storage import PathLike, user_path, user_paths
from ..files.units import seconds
from ..instrument.coefficients import NAMES, linearisation
from ..instrument.constellation import DAY
from ..noise.missions import load_mission
from ..priors.prior import Prior, load_prior
from ..reporting.tracks import track_text
from ..results.course import COURSE, Course, write_course
from ..results.findings import Check
from ..results.folder import REPORT, staged
from ..results.history import write_csv, write_netcdf
from ..results.track import (
    FORMAT_VERSION,
    TRACK,
    UNLINKED_VERSION,
    FailedWindow,
    FittedWindow,
    Track,
)
from ..settings import Settings, settings_from
from ..tracking.inventory import Inventory, take_inventory
from ..tracking.jumps import find_jumps
from . import linked
from .fit import fit_recording
from .outcome import Outcome
from .report import report_track
from .spans import open_span, recorded, task_arguments

log = logging.getLogger(__name__)

MAX_WINDOWS = 100_000
_STATISTICS = ("mean", "sd", "q05", "q95")
_OUTPUTS = ("history.nc", "history.csv", "history.png", TRACK, COURSE, REPORT)


def track(
    data: PathLike | Iterable[PathLike],
    window: str | float,
    output: PathLike = "track",
    *,
    link: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Outcome[Track]:
    """Follow the couplings through the files `data`; `window` is seconds, or text such as "1 d".

    Each window is fitted alone; or, with `link`, all give one posterior of a random walk with a
    drift and rare steps. The `options` are those of `fit`. Finished work is kept in the folder
    `output`, so calling again, with more files if there are any, reads only what is new.
    """
    settings, length, folder = settings_from(options), seconds(window), user_path(output)
    prior, paths = load_prior(settings.prior, NAMES), user_paths(data)
    if link:
        prior = linked.linear_prior(prior, settings)
    with locked(folder):
        inventory = take_inventory(paths, settings.layout, None if overwrite else folder)
        edges = _edges(inventory, length)
        open_campaign(folder, _terms(length, settings, prior, link), None, _OUTPUTS, overwrite)
        inventory.save(folder)
        workforce, course = (folder, scheduler, workers, progress), None
        if link:
            arguments = linked.chunk_arguments(inventory, length, settings)
            records = run_tasks(linked.one_chunk, arguments, *workforce)
            last = inventory.files[-1]
            edges[-1] = min(edges[-1], last.stop + last.dt / 2)
            found, course = linked.link_chunks(
                inventory, arguments, records, np.array(edges), prior, settings, folder
            )
        else:
            portable = recorded(settings)
            arguments = {
                f"{k:06d}": task_arguments(inventory, edges[k], edges[k + 1], portable)
                for k in range(len(edges) - 1)
            }
            found = _separate(edges, run_tasks(one_window, arguments, *workforce))
        found["warnings"] = _warnings(inventory, settings) + found.get("warnings", [])
        summary = Track(
            format_version=FORMAT_VERSION if link else UNLINKED_VERSION,
            output=str(folder),
            settings=settings,
            names=list(NAMES[:24]),
            unreadable=inventory.unreadable,
            **found,
        )
        _write(folder, summary, course)
    return Outcome(summary, track_text(summary))


def _edges(inventory: Inventory, length: float) -> list[float]:
    origin = inventory.files[0].start
    count = math.ceil((inventory.files[-1].stop - origin) / length - 1e-6) if length > 0 else 0
    if not 1 <= count <= MAX_WINDOWS:
        raise InputError(
            f"a window of {length:g} s gives {count:,} windows; the limit is 1 to {MAX_WINDOWS:,}"
        )
    return [origin + k * length for k in range(count + 1)]


def _terms(length: float, settings: Settings, prior: Prior, link: bool) -> dict[str, Any]:
    """What must not change while a folder keeps finished work."""
    mission = settings.mission and load_mission(settings.mission, 1.0).model_dump(mode="json")
    terms = {"window": length, "settings": recorded(settings), "mission": mission}
    if settings.layout:
        terms["layout"] = checksum(settings.layout)
    if not link:
        return terms | {"prior": prior.as_text()}
    free = (*linked.NOT_KEPT, "exclude")
    kept = {key: value for key, value in recorded(settings).items() if key not in free}
    return terms | {"settings": kept, "choice of --link": True}


def _warnings(inventory: Inventory, settings: Settings) -> list[str]:
    files = inventory.files
    missing = sum(
        not any(low < file.stop and high >= file.start for file in files)
        for low, high in settings.exclude
    )
    return inventory.warnings + [
        f"{missing} of the intervals to leave out hold no data. They must be on the clock of 't', "
        f"which starts at {files[0].start:.15g} s."
    ] * bool(missing)


def _write(folder: Path, summary: Track, course: Course | None) -> None:
    with staged(folder) as stage:
        write_netcdf(stage / "history.nc", summary)
        write_csv(stage / "history.csv", summary)
        if course and summary.link:
            write_course(stage / COURSE, course, summary.link.result_id)
        summary.write(stage / TRACK)
    for stale in ("history.png", *([] if course else [COURSE])):
        (folder / stale).unlink(missing_ok=True)
    try:
        report_track(summary, folder)
    except Exception as error:  # Of whatever kind: the caller must still get the history.
        log.warning(
            "The history is saved, but its report failed (%s: %s). 'bayesttl report' tries again.",
            type(error).__name__,
            error,
        )


def _separate(edges: list[float], records: dict[str, Record]) -> dict[str, Any]:
    """The fields of a `Track` whose windows were each fitted alone."""
    windows = [
        (FailedWindow if "error" in record else FittedWindow)(start=start, stop=stop, **record)
        for start, stop, record in zip(edges, edges[1:], records.values(), strict=False)
    ]
    fitted = [window for window in windows if isinstance(window, FittedWindow)]
    if not fitted:
        first = next(iter(records.values()))["error"]
        raise InputError(f"none of the {len(windows)} windows could be fitted: {first}")
    return {"windows": windows, "jumps": find_jumps([w for w in fitted if not w.spoilt])}


def one_window(files: dict[str, str], start: float, stop: float, options: dict[str, Any]) -> Record:
    """The linear coupling at the first, middle and last moment of one window's data."""
    with open_span(files, start, stop, options) as (recording, settings):
        result = fit_recording(recording, settings)
    duration, samples = recording.time.duration, result.samples
    out: Record = {
        "time": recording.time.start + duration / 2,
        "converged": result.converged,
        "trusted": result.trusted,
        "spoilt": not result.trusted and _blames_the_data(result.record.check),
        "requirement": result.record.requirement.model_dump(
            include={"verdict", "probability_met", "worst_ratio"}
        ),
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


def _blames_the_data(check: Check | None) -> bool:
    """Couplings that move leave no coherence with the angles, and a residual of a usual level."""
    return check is not None and (
        bool(check.likely_cause) or check.p_value < 1e-6 or not 0.1 < check.residual_over_model < 10
    )
