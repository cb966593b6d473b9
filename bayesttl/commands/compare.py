"""Bayes factors among results for the same data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.storage import PathLike
from ..reporting.comparison import comparison_text
from ..results.comparison import Comparison, Ranked
from .outcome import Outcome
from .result import Result, load_result


def _terms(result: Result) -> dict[str, Any]:
    """What must agree for two evidences to be densities of the same numbers."""
    summary = result.record
    settings, data = summary.settings, summary.data
    noise_priors = {name: text for name, text in summary.prior.items() if name not in result.names}
    return {
        "data": summary.input.sha256,
        "band": data.band,
        "channels": data.channels,
        "noise model": (settings.noise, data.mission.model_dump(exclude={"name"}), noise_priors),
        # Version 0.1 kept other bins of the same data.
        "version of bayesttl": summary.check is None,
        "treatment of the sensor": settings.sensor,
        "DWS noise": (data.dws_asd, settings.condition_angles),
        "times left out": (settings.exclude, [glitch.cut for glitch in data.glitches]),
    }


def _evidence(result: Result) -> tuple[float, float, str]:
    """ln Z, its error, and the method that gave it."""
    summary = result.record
    if summary.log_evidence is None or summary.log_evidence_error is None:
        fallback = summary.importance_evidence
        return fallback.log_evidence, fallback.error, "importance sampling"
    return summary.log_evidence, summary.log_evidence_error, summary.settings.sampler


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
    for label, result in zip(labels[1:], loaded[1:], strict=True):
        first, other = _terms(loaded[0]), _terms(result)
        if different := next((key for key in first if first[key] != other[key]), None):
            raise InputError(
                f"{labels[0]} and {label} differ in their {different}, "
                "so their evidences cannot be compared"
            )
    evidences = [_evidence(result) for result in loaded]
    values = np.array([e[0] for e, x in zip(evidences, loaded, strict=True) if x.converged])
    ranking = len(values) > 1
    entries = [
        Ranked(
            result=label,
            model=result.record.settings.model,
            log_evidence=value,
            error=error,
            method=method,
            converged=result.converged,
            trusted=result.record.trusted,
            log_bayes_factor=value - values.max() if ranking and result.converged else None,
            probability=np.exp(value - np.logaddexp.reduce(values))
            if ranking and result.converged
            else None,
        )
        for label, result, (value, error, method) in zip(labels, loaded, evidences, strict=True)
    ]
    entries.sort(key=lambda entry: (not entry.converged, -entry.log_evidence))
    comparison = Comparison(best=entries[0].model if ranking else None, results=entries)
    return Outcome(comparison, comparison_text(comparison))
