"""Building the report of a finished result."""

from pathlib import Path

from ..files.storage import PathLike
from ..results.folder import REPORT, staged
from .result import load_result


def report(result: PathLike, *, corners: bool = False) -> Path:
    """Rebuild ``report.html`` and ``plots/`` in a result folder, from that folder alone.

    `corners` adds the other corner plots and the other slow figures, and a PDF of each figure.
    """
    from ..reporting.page import write_report

    folder, loaded = Path(result), load_result(result)
    with staged(folder) as stage:
        write_report(loaded, stage, corners=corners)
    return folder / REPORT
