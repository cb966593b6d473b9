"""Running tasks that keep their results, in local processes or on a Dask cluster.

A task's arguments are paths, seeds and settings, and its result is a small dictionary that this
process stores. Each task runs on one thread, so no result depends on the number of workers.
"""

import hashlib
import json
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError, check_format_version
from ..files.lock import locked
from ..files.storage import read_json, write_json
from ..parallel import THREADS, cores
from ..samplers.checkpoint import check_unchanged

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_VERSION = "version of bayesttl"

Record = dict[str, Any]
Task = Callable[..., Record]
#: Called with the numbers of finished tasks and of all.
Progress = Callable[[int, int], None]


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def open_campaign(
    folder: Path,
    terms: Mapping[str, Any],
    version: str,
    outputs: tuple[str, ...],
    overwrite: bool,
    *,
    outlasts_version: bool = False,
) -> None:
    """Go on with the campaign in `folder` if it has the same `terms`, or start one.

    Hold the folder's lock from before this call until the campaign's last file is written.
    """
    stamp = folder / "campaign.json"
    current = {key: digest(value) for key, value in terms.items()} | {_VERSION: version}
    if stamp.exists() and not overwrite:
        stored = read_json(stamp)
        check_format_version(stored.get("format_version"), FORMAT_VERSION, stamp)
        is_upgraded = outlasts_version and stored.get(_VERSION) != version
        if is_upgraded:  # A version may describe the same mission with further keys.
            stored |= {key: current[key] for key in (_VERSION, "mission")}
        check_unchanged(stored, current, folder)
        if is_upgraded:
            write_json(stamp, stored)
        return
    if taken := [name for name in outputs if (folder / name).exists() and not overwrite]:
        raise InputError(f"{folder / taken[0]} exists; choose another folder, or pass --overwrite")
    if stamp.exists():
        shutil.rmtree(folder / "finished", ignore_errors=True)
    write_json(stamp, {"format_version": FORMAT_VERSION, **current})


def finished_path(folder: Path, key: str) -> Path:
    return folder / "finished" / f"{key}.json"


def read_finished(folder: Path, key: str) -> tuple[str, Record]:
    """The digest of a finished task's arguments, and its record."""
    path = finished_path(folder, key)
    stored = read_json(path)
    check_format_version(stored.get("format_version"), FORMAT_VERSION, path)
    if not isinstance(stored.get("record"), dict):
        raise InputError(f"{path}: is damaged; delete it, and its task is run again")
    return str(stored.get("arguments")), stored["record"]


def run_tasks(
    task: Task,
    arguments: Mapping[str, dict[str, Any]],
    folder: Path,
    scheduler: str | None,
    workers: int | None,
    progress: Progress | None,
    others_done: int = 0,
) -> dict[str, Record]:
    """Each key's record. A failure gives {"error": message}, and is tried again next time."""
    if workers is not None and workers < 1:
        raise InputError("the number of workers must be 1 or more")
    records, pending = {}, {}
    for key, keywords in arguments.items():
        made_from, record = "", dict[str, Any]()
        if finished_path(folder, key).exists():
            made_from, record = read_finished(folder, key)
        if made_from == digest(keywords):
            records[key] = record
        else:
            pending[key] = keywords
    if records or others_done:
        log.info("Keeping %d finished runs", len(records) + others_done)
    with locked(folder):
        for key, record in _execute(task, pending, scheduler, workers) if pending else ():
            records[key] = record
            if "error" not in record:
                stored = {
                    "format_version": FORMAT_VERSION,
                    "arguments": digest(pending[key]),
                    "record": record,
                }
                write_json(finished_path(folder, key), stored)
            if progress:
                progress(len(records) + others_done, len(arguments) + others_done)
    return {key: records[key] for key in arguments}


def guarded(task: Task, keywords: dict[str, Any]) -> Record:
    """Run a task quietly on one thread, and return its failure as a record."""
    logger, token = logging.getLogger("bayesttl"), THREADS.set(1)
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with threadpool_limits(1):
            return task(**keywords)
    except InputError as error:
        return {"error": str(error)}
    except Exception as error:  # One task's failure, of whatever kind, must not end the others.
        return {"error": f"{type(error).__name__}: {error}"}
    finally:
        THREADS.reset(token)
        logger.setLevel(level)


def _execute(
    task: Task, pending: Mapping[str, dict[str, Any]], scheduler: str | None, workers: int | None
) -> Iterator[tuple[str, Record]]:
    has_dask = find_spec("distributed") is not None
    if not has_dask and (scheduler or (workers or 1) > 1):
        raise InputError("running in parallel needs Dask: install the extra 'dask'")
    workers = min(workers or cores(), len(pending))
    if not scheduler and (workers == 1 or not has_dask):
        if not has_dask:
            log.info("Running in one process; install the extra 'dask' to use all cores")
        for key, keywords in pending.items():
            yield key, guarded(task, keywords)
    else:
        from .cluster import on_cluster

        yield from on_cluster(partial(guarded, task), pending, scheduler, workers)
