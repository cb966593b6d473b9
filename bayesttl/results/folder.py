"""A result folder: staged aside, and moved into place with ``summary.json`` last.

A folder with ``summary.json`` therefore holds a whole result. Files that are not ours stay.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..files.lock import locked
from ..files.storage import read_json, uninterrupted, user_path, write_json
from .stored import POSTERIOR, SUMMARY

REPORT, PLOTS, CHECKPOINT = "report.html", "plots", ".checkpoint"
#: Lists the plots that we wrote, so that they can be told from the user's own.
MANIFEST, FORMAT_VERSION = ".plots.json", 1
#: The stems of the plots of version 0.1, which wrote no such list.
PLOT_NAMES = (
    "coefficients",
    *(f"corner_spacecraft_{k}" for k in (1, 2, 3)),
    "corner_yaw",
    "correlation",
    "history",
    "leftover",
    "rank",
    "residuals",
    "spectra",
    "trace",
)


def check_folder(folder: Path, may_replace: bool, also: tuple[str, ...] = ()) -> None:
    """Refuse, before any work is done, to overwrite a result unasked. Hold the folder's lock."""
    taken = [name for name in (SUMMARY, POSTERIOR, REPORT, *also) if (folder / name).exists()]
    if taken and not may_replace:
        raise InputError(
            f"{folder} already holds a result ({taken[0]}); "
            "choose another folder, or pass --overwrite"
        )


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a folder to write into. If all goes well, its files replace those of `folder`.

    An old report goes in any case, since it would describe another result.
    """
    folder = user_path(folder)
    stage = folder / ".partial"
    with locked(folder, any_thread=True):
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        try:
            yield stage
            _move_into_place(stage, folder)
        finally:
            shutil.rmtree(stage, ignore_errors=True)


def _move_into_place(stage: Path, folder: Path) -> None:
    if plots := sorted(path.name for path in (stage / PLOTS).glob("*")):
        write_json(stage / MANIFEST, {"format_version": FORMAT_VERSION, "plots": plots})
    files = [path.relative_to(stage) for path in stage.rglob("*") if path.is_file()]
    for path in files:
        (folder / path).parent.mkdir(exist_ok=True)
    old = [folder / REPORT, *_our_plots(folder), folder / MANIFEST]
    with uninterrupted():
        for path in [folder / SUMMARY, *old] if Path(SUMMARY) in files else old:
            path.unlink(missing_ok=True)
        for path in sorted(files, key=lambda path: (path.name == SUMMARY, path.name != MANIFEST)):
            (stage / path).replace(folder / path)


def _our_plots(folder: Path) -> list[Path]:
    try:
        names = list(read_json(folder / MANIFEST)["plots"])
    except (InputError, KeyError, TypeError):
        stems = PLOT_NAMES if (folder / REPORT).exists() else ()
        names = [f"{stem}.{kind}" for stem in stems for kind in ("png", "pdf")]
    return [path for path in (folder / PLOTS).glob("*") if path.name in names and path.is_file()]
