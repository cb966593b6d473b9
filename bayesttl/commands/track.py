"""The history of the coefficients over many files: window by window, or as one posterior."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .. import __version__
from ..campaign.runner import Progress, Record, open_campaign, run_tasks
from ..files.lock import locked
from ..files.storage import PathLike, user_path, user_paths
from ..files.text import read_text
from ..files.units import seconds
from ..priors.prior import load_prior
from ..reporting.tracks import track_text
from ..results.course import COURSE, CouplingHistory, write_course
from ..results.folder import REPORT, staged
from ..results.history import write_csv, write_netcdf
from ..results.track import TRACK, Track, version_for
from ..settings import settings_from
from ..tracking import linked
from ..tracking.chunk_task import one_chunk
from ..tracking.inventory import take_inventory
from ..tracking.schedule import Schedule
from ..tracking.separate import separate_windows, window_record
from ..tracking.spans import data_warnings, fixed_terms, open_span
from .fit import fit_recording
from .outcome import Outcome
from .report import report_track

log = logging.getLogger(__name__)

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
    paths, terms = user_paths(data), settings.named_terms()
    # A mistake in the prior should not wait for the data.
    prior = (
        linked.linked_prior(settings, terms)
        if link
        else load_prior(settings.prior, terms.names, terms)
    )
    with locked(folder):
        inventory = take_inventory(paths, settings.layout, folder, overwrite)
        schedule = Schedule(inventory, length, settings, link)
        fixed = fixed_terms(length, settings, prior, link)
        open_campaign(folder, fixed, __version__, _OUTPUTS, overwrite, outlasts_version=True)
        schedule.begin()
        task, kept = one_chunk if link else one_window, schedule.count_kept
        records = run_tasks(task, schedule.tasks, folder, scheduler, workers, progress, kept)
        readings = schedule.finish(records)
        if link:
            found, course = linked.link_chunks(readings, schedule, settings)
        else:
            found, course = separate_windows(schedule.edges, readings), None
        told = data_warnings(inventory, settings) + schedule.warnings
        found["warnings"] = told + found.get("warnings", [])
        summary = Track(
            format_version=version_for(settings, link),
            output=str(folder),
            settings=settings,
            layout_text=read_text(Path(settings.layout)) if settings.layout else None,
            names=list(terms.names[terms.linear]),
            inputs=inventory.inputs(),
            unreadable=inventory.unreadable,
            **found,
        )
        _write(folder, summary, course)
    return Outcome(summary, track_text(summary))


def _write(folder: Path, summary: Track, course: CouplingHistory | None) -> None:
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


def one_window(files: dict[str, str], start: float, stop: float, options: dict[str, Any]) -> Record:
    """The task of a window that is fitted alone."""
    with open_span(files, start, stop, options) as (recording, settings):
        return window_record(fit_recording(recording, settings), recording)
