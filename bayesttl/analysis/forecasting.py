"""Expected widths, blind directions and TTL left over for a scenario, without simulating it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..coefficients import MODELS, NAMES
from ..constellation import LEFT, Array
from ..errors import InputError
from ..outcome import Outcome
from ..priors import Prior, load_prior
from ..reporting.outcomes import forecast_text
from ..samplers import laplace
from ..samplers.target import Target
from ..simulation.scenario import Scenario, load_scenario, nested
from ..simulation.world import true_coefficients
from ..storage import PathLike
from .degeneracy import find_directions
from .information import expected_information

_SHORTHANDS = {"mosa_yaw": "jitter.mosa_yaw", "band": "fit.band"}


@dataclass(frozen=True)
class _Gaussian:
    """The likelihood of data without a noise realisation: it peaks at the truth."""

    peak: Array
    fisher: Array

    def __call__(self, points: Array) -> Array:
        return -0.5 * np.sum((points - self.peak) @ self.fisher * (points - self.peak), axis=-1)

    def _quadratic(self, point: Array) -> tuple[Array, Array]:
        return self.fisher @ (self.peak - point), self.fisher


def forecast(
    scenario: PathLike,
    *,
    scan: tuple[str, Sequence[Any]] | None = None,
    changes: Mapping[str, Any] | None = None,
    **options: Any,
) -> Outcome:
    """What a fit of a scenario would find. The `options` of `fit` override its ``[fit]`` table.

    `scan` is a key and its values. The key is "mosa_yaw", "duration", "band", "manoeuvre" (the
    amplitude in rad), or any dotted key of a scenario, such as "noise.dws".
    """
    with threadpool_limits(1):
        loaded = load_scenario(scenario, changes, options)
        summary = expectation(loaded)
        summary["recommended_band"] = _recommended_band(loaded)
        summary["scan"] = None
        if scan is not None:
            key, values = scan
            if not len(values):
                raise InputError(f"the scan of '{key}' has no values")
            rows = []
            for value in values:
                step = _scan_step(loaded, key, value, summary["band"])
                varied = load_scenario(scenario, [changes, {"fit": options}, step])
                rows.append({"value": value, **expectation(varied)})
            summary["scan"] = {"key": key, "rows": rows}
    return Outcome(summary, forecast_text(summary))


def _scan_step(scenario: Scenario, key: str, value: Any, band: Sequence[float]) -> dict[str, Any]:
    if key != "manoeuvre":
        return nested(_SHORTHANDS.get(key, key), value)
    # Without one in the scenario: one MOSA of each spacecraft yaws for ten minutes, at the start,
    # middle and end, each at a frequency of its own.
    length = min(600.0, scenario.duration / 10)
    manoeuvres = [m.model_dump() for m in scenario.manoeuvres] or [
        {
            "mosas": [mosa],
            "frequency": band[0] + (band[1] - band[0]) * (0.5 + 0.1 * k),
            "start": 0.1 * scenario.duration,
            "every": 0.4 * scenario.duration - length / 2,
            "count": 3,
            "duration": length,
        }
        for k, mosa in enumerate(LEFT)
    ]
    return {"manoeuvres": [manoeuvre | {"amplitude": value} for manoeuvre in manoeuvres]}


def _setting(scenario: Scenario) -> tuple[Array, Prior]:
    values = true_coefficients(scenario)
    names = NAMES[: MODELS[scenario.fit.model]]
    return np.array([values[name] for name in NAMES]), load_prior(scenario.fit.prior, names)


def expectation(scenario: Scenario) -> dict[str, Any]:
    """The Cramér–Rao bound, with the prior where the data are blind, and what follows from it."""
    theta, prior = _setting(scenario)
    size = len(prior.names)
    information = expected_information(scenario, theta)
    fisher = information.by_band.sum(axis=0)[:size, :size]
    target = Target(_Gaussian(theta[:size], fisher), prior)
    draws = target.expand(laplace.sample(target, np.random.default_rng(0), 2, None, 0).points)
    widths = np.zeros(size)
    # Draws are needed only where the prior's bounds shape the posterior.
    exact = target.proposal.bounded == 0 and not prior._log.any()
    widths[target.free] = target.proposal.sd if exact else draws[:, target.free].std(axis=0)
    degenerate, correlated = find_directions(
        target.prior.names, target.fisher, target.prior._spread(), information.circumstances
    )
    return {
        "scenario": scenario.name,
        "model": scenario.fit.model,
        "channels": information.circumstances.channels,
        "band": [float(information.edges[0]), float(information.edges[-1])],
        "widths": dict(zip(prior.names, widths.tolist(), strict=True)),
        "rms_width": float(np.sqrt(np.mean(widths[:24] ** 2))),
        "degenerate_directions": degenerate,
        "correlated_directions": correlated,
        "requirement": information.circumstances.leftover.assess(draws.mean(axis=0), draws),
    }


def _recommended_band(scenario: Scenario) -> dict[str, Any] | None:
    """The narrowest band within 10% of the best precision, if the jitters' spectra differ."""
    mission, jitter = scenario.instrument, scenario.instrument.jitter
    asked = scenario.fit.band or mission.band
    highest = max(
        min(mission.band[1], 0.3 * scenario.sampling_rate), asked[1] * bool(scenario.fit.band)
    )
    widest = (min(mission.band[0], asked[0]), highest)
    f = np.geomspace(*widest, 50)
    ratio = jitter.mosa_yaw(f) / np.maximum(jitter.spacecraft_yaw(f), 1e-30)
    if ratio.max() <= 2 * ratio.min():
        return None
    theta, prior = _setting(scenario)
    information, sd = expected_information(scenario, theta, widest), prior._spread()
    scaled = information.by_band[:, : len(sd), : len(sd)] * np.outer(sd, sd)
    running = np.cumsum([np.zeros_like(scaled[0]), *scaled], axis=0)

    def width(low: int, high: int) -> float:
        variance = np.linalg.inv(running[high] - running[low] + np.eye(len(sd))).diagonal() * sd**2
        return float(np.sqrt(variance[:24].mean()))

    best, count = width(0, len(scaled)), len(scaled)
    for span in range(1, count + 1):
        found, low = min((width(low, low + span), low) for low in range(count - span + 1))
        if found <= 1.1 * best:
            break
    return {
        "band": [float(information.edges[low]), float(information.edges[low + span])],
        "rms_width": found,
        "widest_band": list(widest),
        "widest_rms_width": best,
        "mosa_yaw_strongest_at": float(f[np.argmax(ratio)]),
    }
