"""Bayes factors among results for the same data.

Two evidences compare only if they are densities of the same numbers. Fits that differ in their
model alone share one pilot, and so their cuts. Fits that differ in their followed series or
witnesses do not. So the richer one brings the evidence of the poorer one along, on its own cuts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..results.comparison import Comparison, Ranked
from ..results.stored import StoredFit
from ..results.summary import WithoutSeries

#: Each bin adds some 50 to ln Z, so two fits must agree on their number to within this.
_SAME_BINS = 1e-3


class _Evidence(NamedTuple):
    """ln Z, its error, the method that gave it, and the fit on whose cuts and bins it holds."""

    value: float
    error: float
    method: str
    basis: StoredFit


def rank_by_evidence(results: Sequence[StoredFit], labels: Sequence[str]) -> Comparison:
    """Best first. The `labels` name the results, also in the refusal of unlike ones."""
    evidences = _evidences(results, labels)
    for label, result, evidence in zip(labels[1:], results[1:], evidences[1:], strict=True):
        first, other = _conditions(results[0]), _conditions(result)
        different = next((key for key in first if first[key] != other[key]), None)
        if different := different or _different_cuts(evidences[0].basis, evidence.basis):
            raise InputError(
                f"{labels[0]} and {label} differ in their {different}, "
                "so their evidences cannot be compared"
            )
    values = np.array([e[0] for e, x in zip(evidences, results, strict=True) if x.record.converged])
    ranking = len(values) > 1
    entries = [
        Ranked(
            result=label,
            model=result.record.settings.model,
            series=_series(result),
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
        for label, result, (value, error, method, _) in zip(labels, results, evidences, strict=True)
    ]
    entries.sort(key=lambda entry: (not entry.converged, -entry.log_evidence))
    return Comparison(best=entries[0].model if ranking else None, results=entries)


def _conditions(result: StoredFit) -> dict[str, Any]:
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
        "times left out": settings.exclude,
    }


def _different_cuts(one: StoredFit, other: StoredFit) -> str | None:
    a, b = one.record.data, other.record.data
    alike = [glitch.cut for glitch in a.glitches] == [glitch.cut for glitch in b.glitches]
    if _series(one) == _series(other):
        return None if alike else "times left out"
    if alike and a.bins and b.bins and abs(a.bins - b.bins) < _SAME_BINS:
        return None
    return "cuts or frequency bins (one fit with all the series would tell which of them matter)"


def _series(result: StoredFit) -> list[str]:
    return [series.name for series in result.record.series]


def _evidences(results: Sequence[StoredFit], labels: Sequence[str]) -> list[_Evidence]:
    """Each result's own, unless a richer one has it on its cuts."""
    found = [_own_evidence(result) for result in results]
    richest_first = sorted(range(len(results)), key=lambda k: -len(_series(results[k])))
    for k in richest_first:
        for j in richest_first:
            if nested := _as_part_of(results[k], results[j]):
                whole = found[j]
                value, error = whole.value - nested.log_bayes_factor, nested.error
                found[k] = _Evidence(value, error, f"within {labels[j]}", whole.basis)
                break
    return found


def _as_part_of(poorer: StoredFit, richer: StoredFit) -> WithoutSeries | None:
    """The richer fit's Bayes factor over the poorer, if that is the same but for some series."""
    small, large = poorer.record, richer.record
    same_priors = small.prior.items() <= large.prior.items()
    same_noise = all(large.settings.witness_asd.get(s.name, 0) == s.noise_asd for s in small.series)
    if not (large.converged and same_priors and same_noise):
        return None
    return next(
        (x for x in large.without_series if richer.terms.without(x.without).names == poorer.names),
        None,
    )


def _own_evidence(result: StoredFit) -> _Evidence:
    summary = result.record
    if summary.log_evidence is None or summary.log_evidence_error is None:
        fallback = summary.importance_evidence
        return _Evidence(fallback.log_evidence, fallback.error, "importance sampling", result)
    method = summary.settings.sampler
    return _Evidence(summary.log_evidence, summary.log_evidence_error, method, result)
