"""Bayes factors among results for the same data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..outcome import Outcome
from ..reporting.outcomes import comparison_text
from ..result import Result, load_result
from ..storage import PathLike


def _terms(result: Result) -> dict[str, Any]:
    """What must agree for two evidences to be densities of the same numbers."""
    summary = result.summary
    settings, data = summary["settings"], summary["data"]
    noise_priors = {
        name: text for name, text in summary["prior"].items() if name not in result.names
    }
    mission = {key: value for key, value in data["mission"].items() if key != "name"}
    return {
        "data": summary["input"]["sha256"],
        "band": data["band"],
        "channels": data["channels"],
        "noise model": (settings["noise"], mission, noise_priors),
        "DWS noise": (data["dws_asd"], settings["condition_angles"]),
        "times left out": (settings["exclude"], [glitch["cut"] for glitch in data["glitches"]]),
    }


def compare(*results: PathLike | Result | Sequence[PathLike | Result]) -> Outcome:
    """Rank result folders, or results, by their evidence.

    emcee gives no evidence; for its results the importance-sampled one of the summary is used.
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
    entries = []
    for label, result in zip(labels, loaded, strict=True):
        summary = result.summary
        value, error, method = (
            summary["log_evidence"],
            summary["log_evidence_error"],
            summary["settings"]["sampler"],
        )
        if value is None:
            fallback = summary["importance_evidence"]
            value, error, method = (
                fallback["log_evidence"],
                fallback["error"],
                "importance sampling",
            )
        entries.append(
            {
                "result": label,
                "model": summary["settings"]["model"],
                "log_evidence": value,
                "error": error,
                "method": method,
                "converged": result.converged,
            }
        )
    entries.sort(key=lambda entry: -entry["log_evidence"])
    factors = np.array([entry["log_evidence"] for entry in entries]) - entries[0]["log_evidence"]
    for entry, factor in zip(entries, factors, strict=True):
        entry["log_bayes_factor"] = float(factor)
        entry["probability"] = float(np.exp(factor - np.logaddexp.reduce(factors)))
    comparison = {"best": entries[0]["model"], "results": entries}
    return Outcome(comparison, comparison_text(comparison))
