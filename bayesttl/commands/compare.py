"""Comparing results for the same data."""

from collections.abc import Sequence
from typing import Any

from ..analysis.comparison import rank_by_evidence
from ..errors import InputError
from ..files.storage import PathLike
from ..reporting.comparison import comparison_text
from ..results.comparison import Comparison
from .outcome import Outcome
from .result import Result, load_result


def compare(*results: PathLike | Result | Sequence[PathLike | Result]) -> Outcome[Comparison]:
    """Rank result folders, or results, by their evidence.

    emcee gives no evidence; for its results the importance-sampled one of the summary is used.
    A result that did not converge is listed, but not ranked.
    """
    given: list[Any] = [
        x for item in results for x in (item if isinstance(item, list | tuple) else [item])
    ]
    if len(given) < 2:
        raise InputError("a comparison needs two or more results")
    loaded = [load_result(item) for item in given]
    labels = [f"result {k}" if isinstance(x, Result) else str(x) for k, x in enumerate(given, 1)]
    comparison = rank_by_evidence(loaded, labels)
    return Outcome(comparison, comparison_text(comparison))
