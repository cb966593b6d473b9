"""Simulation-based calibration: draw from the prior, simulate, fit, and rank the truth.

If the posterior is honest, the truth's rank among its draws is uniform (Talts et al. 2018).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..analysis.forecasting import expectation
from ..analysis.point_estimates import point_estimates
from ..coefficients import MODELS, NAMES
from ..constellation import INDEX, Array
from ..data.recording import from_array
from ..errors import InputError
from ..fitting import target_for
from ..likelihood.compression import compress
from ..outcome import Outcome
from ..pointing import Pointing
from ..priors import load_prior
from ..reporting.outcomes import calibration_text
from ..samplers.driver import run_sampler
from ..simulation.measurements import record, sensed_angles
from ..simulation.scenario import load_scenario
from ..simulation.world import World
from ..storage import PathLike, write_json
from .runner import FORMAT_VERSION, Progress, Record, open_campaign, run_tasks

MAX_RUNS = 100_000
ESTIMATORS = ("posterior", "least_squares", "instrumental_variables")
_LEVELS = (0.5, 0.68, 0.9, 0.95, 0.99)
_SUMMARY, _PLOT = "calibration.json", "calibration.png"


def calibrate(
    scenario: PathLike,
    runs: int,
    output: PathLike | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Outcome:
    """Check the posterior's honesty on `runs` simulations; `options` are those of `fit`.

    Finished runs are kept in the folder `output`, so calling again resumes or extends the study.
    """
    from ..reporting.campaigns import calibration_figure
    from ..reporting.style import save_figure

    if not 2 <= runs <= MAX_RUNS:
        raise InputError(f"a calibration takes from 2 to {MAX_RUNS:,} runs, not {runs}")
    loaded = load_scenario(scenario, changes, options)
    if loaded.jumps:
        raise InputError("a scenario with jumps has no true coefficients to rank")
    prior = load_prior(loaded.fit.prior, NAMES[: MODELS[loaded.fit.model]])
    folder = Path(output or f"calibration-{loaded.name}")
    terms = {"scenario": loaded.model_dump(mode="json"), "prior": prior._text()}
    open_campaign(folder, terms, (_SUMMARY, _PLOT), overwrite)
    shared = {
        "scenario": str(Path(scenario).resolve() if Path(scenario).is_file() else scenario),
        "changes": [dict(changes or {}), {"fit": loaded.fit.portable()}],
    }
    arguments = {f"{run:06d}": shared | {"run": run} for run in range(runs)}
    records = run_tasks(one_run, arguments, folder, scheduler, workers, progress)
    failed = {key: entry["error"] for key, entry in records.items() if "error" in entry}
    good = [entry for entry in records.values() if "error" not in entry]
    if len(good) < 2:
        raise InputError(f"{len(failed)} of {runs} runs failed: {next(iter(failed.values()))}")
    free = ~prior._fixed
    summary = {
        "format_version": FORMAT_VERSION,
        "scenario": loaded.name,
        "settings": loaded.fit.model_dump(mode="json"),
        "output": str(folder),
        "runs": len(good),
        "failed": failed,
        "not_converged": sum(not entry["converged"] for entry in good),
        **_statistics(good, prior._subset(free).names, free),
    }
    ranks = {name: _column(good, name, "rank")[:, free] for name in ESTIMATORS}
    save_figure(calibration_figure(summary, ranks), folder / _PLOT)
    write_json(folder / _SUMMARY, summary)
    return Outcome(summary, calibration_text(summary))


def one_run(scenario: str, changes: list[dict[str, Any]], run: int) -> Record:
    """Simulate and fit once."""
    base = load_scenario(scenario, changes)
    settings, size = base.fit, MODELS[base.fit.model]
    rng = np.random.default_rng([base.seed, settings.seed, run])
    truth = load_prior(settings.prior, NAMES[:size]).transform(rng.random(size))
    values = dict.fromkeys(NAMES, 0.0) | dict(zip(NAMES, truth.tolist(), strict=False))
    drawn = {
        "seed": int(rng.integers(2**62)),
        "ttl": {"values": values},
        # Without them, the wavefront terms would add drifts that the prior does not know.
        "orbit": {"record_paa": size > MODELS["drift"]},
    }
    world = World(load_scenario(scenario, [*changes, drawn]))
    recording = record(world).recording()
    data = compress(recording, settings)
    target = target_for(data, settings)
    draws = run_sampler(target, settings.sampler, int(rng.integers(2**62)), settings.budget)
    samples = target.expand(draws.points).reshape(-1, len(target.free))[:, :size]

    second = {
        f"{angle}_{mosa}": from_array(series[k, world.margin :])
        for angle, series in sensed_angles(world, "second sensor").items()
        for mosa, k in INDEX.items()
        if world.scenario.lost not in (mosa, mosa[::-1])
    }
    instrument = Pointing(replace(recording, series={**recording.series, **second}))
    out: Record = {
        "converged": draws.diagnostics.converged,
        "bound": list(expectation(world.scenario)["widths"].values()),
        "posterior": _entry(
            samples.mean(axis=0) - truth, samples.std(axis=0), (samples < truth).mean(axis=0)
        ),
    }
    for name, (estimate, covariance) in point_estimates(data, size, instrument).items():
        sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        out[name] = _entry(estimate - truth, sd, ndtr((truth - estimate) / sd))
    return out


def _entry(error: Array, sd: Array, rank: Array) -> dict[str, list[float]]:
    return {"error": error.tolist(), "sd": sd.tolist(), "rank": rank.tolist()}


def _column(records: Sequence[Record], estimator: str, key: str) -> Array:
    return np.array([entry[estimator][key] for entry in records])


def _statistics(records: Sequence[Record], names: Sequence[str], free: Array) -> dict[str, Any]:
    from scipy.stats import kstest

    def rms(values: Array) -> float:
        return float(np.sqrt(np.mean(values[:, :24] ** 2)))

    estimators: dict[str, dict[str, Any]] = {}
    for name in ESTIMATORS:
        ranks = _column(records, name, "rank")[:, free]
        inside = {level: np.abs(ranks - 0.5) < level / 2 for level in _LEVELS}
        p_values = kstest(ranks, "uniform", axis=0).pvalue
        estimators[name] = {
            "coverage": {f"{level:g}": float(hits.mean()) for level, hits in inside.items()},
            # Coefficients of one run are correlated, so the error comes from the runs' scatter.
            "coverage_90_error": float(
                inside[0.9].mean(axis=1).std(ddof=1) / np.sqrt(len(records))
            ),
            "coverage_90_by_coefficient": dict(
                zip(names, inside[0.9].mean(axis=0).tolist(), strict=True)
            ),
            "rank_histogram": np.histogram(ranks, 20, (0, 1))[0].tolist(),
            # The least uniform coefficient's Kolmogorov-Smirnov p, times their number (Bonferroni).
            "uniformity_p": float(min(p_values.min() * len(p_values), 1)),
            "rms_error": rms(_column(records, name, "error")),
            "rms_width": rms(_column(records, name, "sd")),
        }
    ours = estimators["posterior"]
    close = abs(ours["coverage"]["0.9"] - 0.9) <= max(0.02, 3 * ours["coverage_90_error"])
    return {
        "calibrated": bool(close and ours["uniformity_p"] > 1e-3),
        "rms_bound": rms(np.array([entry["bound"] for entry in records])),
        "estimators": estimators,
    }
