"""Building the report of a finished result."""

from pathlib import Path

from ..files.storage import PathLike
from ..results.folder import REPORT, staged
from .result import load_result


def report(result: PathLike) -> Path:
    """Rebuild ``report.html`` and ``plots/`` in a result folder, from that folder alone."""
    from ..reporting.page import write_report

    folder, loaded = Path(result), load_result(result)
    with staged(folder) as stage:
        write_report(loaded, stage)
    return folder / REPORT
