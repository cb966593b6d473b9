"""Bayes factors among results for the same data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..results.comparison import Comparison, Ranked
from ..results.stored import StoredFit


def rank_by_evidence(results: Sequence[StoredFit], labels: Sequence[str]) -> Comparison:
    """Best first. The `labels` name the results, also in the refusal of unlike ones."""
    for label, result in zip(labels[1:], results[1:], strict=True):
        first, other = _terms(results[0]), _terms(result)
        if different := next((key for key in first if first[key] != other[key]), None):
            raise InputError(
                f"{labels[0]} and {label} differ in their {different}, "
                "so their evidences cannot be compared"
            )
    evidences = [_evidence(result) for result in results]
    values = np.array([e[0] for e, x in zip(evidences, results, strict=True) if x.record.converged])
    ranking = len(values) > 1
    entries = [
        Ranked(
            result=label,
            model=result.record.settings.model,
            log_evidence=value,
            error=error,
            method=method,
            converged=result.record.converged,
            trusted=result.record.trusted,
            log_bayes_factor=value - values.max() if ranking and result.record.converged else None,
            probability=np.exp(value - np.logaddexp.reduce(values))
            if ranking and result.record.converged
            else None,
        )
        for label, result, (value, error, method) in zip(labels, results, evidences, strict=True)
    ]
    entries.sort(key=lambda entry: (not entry.converged, -entry.log_evidence))
    return Comparison(best=entries[0].model if ranking else None, results=entries)


def _terms(result: StoredFit) -> dict[str, Any]:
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


def _evidence(result: StoredFit) -> tuple[float, float, str]:
    """ln Z, its error, and the method that gave it."""
    summary = result.record
    if summary.log_evidence is None or summary.log_evidence_error is None:
        fallback = summary.importance_evidence
        return fallback.log_evidence, fallback.error, "importance sampling"
    return summary.log_evidence, summary.log_evidence_error, summary.settings.sampler
