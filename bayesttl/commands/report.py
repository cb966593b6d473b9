"""Building the report of a finished result or track."""

import shutil
from pathlib import Path

from .. import __version__
from ..files.storage import PathLike, user_path
from ..results.folder import PLOTS, REPORT, staged
from ..results.track import Track, is_track, read_track
from .result import load_result


def report(result: PathLike, *, corners: bool = False) -> Path:
    """Rebuild ``report.html`` and ``plots/`` in a result or track folder, from that folder alone.

    `corners` adds the other corner plots and the other slow figures, and a PDF of each figure.
    """
    from ..reporting.page import write_report

    folder = user_path(result)
    if is_track(folder):
        report_track(read_track(folder), folder, pdf=corners)
        return folder / REPORT
    loaded = load_result(folder)
    with staged(folder) as stage:
        write_report(loaded, stage, corners=corners)
    return folder / REPORT


def report_track(summary: Track, folder: Path, pdf: bool = False) -> None:
    from ..reporting.track_page import write_track_report

    with staged(folder) as stage:
        write_track_report(summary, stage, ("png", "pdf") if pdf else ("png",), __version__)
        shutil.copy(stage / PLOTS / "history.png", stage)
