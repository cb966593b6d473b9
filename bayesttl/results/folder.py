"""A result folder: staged aside, and moved into place with ``summary.json`` last.

A folder with ``summary.json`` therefore holds a whole result. Files that are not ours stay.
"""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from ..files.storage import uninterrupted
from .stored import POSTERIOR, SUMMARY

REPORT, PLOTS, CHECKPOINT = "report.html", "plots", ".checkpoint"
#: The stems of the plots that a report can hold.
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
_REPORT_FILES = (
    REPORT,
    *(f"{PLOTS}/{name}.{kind}" for name in PLOT_NAMES for kind in ("png", "pdf")),
)


def check_folder(folder: Path, may_replace: bool, also: tuple[str, ...] = ()) -> None:
    """Refuse, before any work is done, to overwrite a result unasked."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; the output must be a folder")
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
    stage = folder / ".partial"
    shutil.rmtree(stage, ignore_errors=True)
    stage.mkdir(parents=True)
    try:
        yield stage
        files = [path.relative_to(stage) for path in stage.rglob("*") if path.is_file()]
        for path in files:
            (folder / path).parent.mkdir(exist_ok=True)
        with uninterrupted():
            for name in (*([SUMMARY] if Path(SUMMARY) in files else []), *_REPORT_FILES):
                (folder / name).unlink(missing_ok=True)
            for path in sorted(files, key=lambda path: path.name == SUMMARY):
                (stage / path).replace(folder / path)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
