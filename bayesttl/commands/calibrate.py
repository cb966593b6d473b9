"""Simulation-based calibration: draw from the prior, simulate, fit, and rank the truth.

If the posterior is honest, the truth's rank among its draws is uniform (Talts et al. 2018).
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from .. import __version__
from ..analysis.leftover import Leftover
from ..analysis.point_estimates import point_estimates
from ..analysis.verdict import judge
from ..campaign.coverage import coverage, is_calibrated, linear_rms, ranks_of
from ..campaign.runner import FORMAT_VERSION, Progress, Record, open_campaign, run_tasks
from ..compression.pipeline import compress
from ..data.recording import from_array
from ..errors import InputError
from ..files.lock import locked
from ..files.storage import PathLike, locate, user_path
from ..instrument.coefficients import MODELS, NAMES
from ..instrument.constellation import INDEX, Array
from ..priors.prior import Prior, load_prior
from ..reporting.outcomes import calibration_text
from ..results.calibration import ESTIMATORS, Calibration, CalibrationRun, Estimates
from ..samplers.driver import run_sampler
from ..settings import with_absolute_paths
from ..simulation.forecasting import cramer_rao_bound
from ..simulation.measurements import record, sensed_angles
from ..simulation.scenario import Scenario, load_scenario
from ..simulation.world import World
from .fit import target_for
from .outcome import Outcome

MAX_RUNS = 100_000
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
) -> Outcome[Calibration]:
    """Check the posterior's honesty on `runs` simulations; `options` are those of `fit`.

    Finished runs are kept in the folder `output`, so calling again resumes or extends the study.
    """
    if not 2 <= runs <= MAX_RUNS:
        raise InputError(f"a calibration takes from 2 to {MAX_RUNS:,} runs, not {runs}")
    changes = with_absolute_paths(dict(changes or {}))
    loaded = load_scenario(scenario, changes, options)
    if loaded.jumps or loaded.wanders:
        raise InputError("a scenario with jumps or wander has no true coefficients to rank")
    prior = load_prior(loaded.fit.prior, NAMES[: MODELS[loaded.fit.model]])
    folder = user_path(output or f"calibration-{loaded.name}")
    terms = {"scenario": loaded.model_dump(mode="json"), "prior": prior.as_text()}
    path = locate(scenario, "runs", ".toml")
    shared = {
        "scenario": str(path.resolve() if path == user_path(scenario) else scenario),
        "changes": [changes, {"fit": loaded.fit.portable()}],
    }
    arguments = {f"{run:06d}": shared | {"run": run} for run in range(runs)}
    with locked(folder):
        open_campaign(folder, terms, __version__, (_SUMMARY, _PLOT), overwrite)
        records = run_tasks(one_run, arguments, folder, scheduler, workers, progress)
        summary = _summarise(records, loaded, prior, folder)
    return Outcome(summary, calibration_text(summary))


def _summarise(
    records: dict[str, Record], loaded: Scenario, prior: Prior, folder: Path
) -> Calibration:
    """Write the study's summary, and then its plot."""
    from ..reporting.campaigns import calibration_figure
    from ..reporting.style import save_figure

    failed = {key: entry["error"] for key, entry in records.items() if "error" in entry}
    good = [CalibrationRun(**entry) for entry in records.values() if "error" not in entry]
    if len(good) < 2:
        raise InputError(
            f"{len(failed)} of {len(records)} runs failed: {next(iter(failed.values()))}"
        )
    free = ~prior.fixed
    estimates = {name: [getattr(run, name) for run in good] for name in ESTIMATORS}
    estimators = {
        name: coverage(x, prior.subset(free).names, free) for name, x in estimates.items()
    }
    summary = Calibration(
        format_version=FORMAT_VERSION,
        scenario=loaded.name,
        settings=loaded.fit,
        output=str(folder),
        runs=len(good),
        failed=failed,
        not_converged=sum(not run.converged for run in good),
        not_trusted=sum(run.trusted is False for run in good),
        calibrated=is_calibrated(estimators["posterior"]),
        rms_bound=linear_rms([run.bound for run in good]),
        estimators=estimators,
    )
    ranks = {name: ranks_of(x, free) for name, x in estimates.items()}
    summary.write(folder / _SUMMARY)
    save_figure(calibration_figure(summary, ranks), folder / _PLOT)
    return summary


def drawn_world(
    scenario: str, changes: list[dict[str, Any]], run: int
) -> tuple[World, Array, np.random.Generator]:
    """One run's world, the coefficients that were drawn for it, and the generator that did so."""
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
    return World(load_scenario(scenario, [*changes, drawn])), truth, rng


def one_run(scenario: str, changes: list[dict[str, Any]], run: int) -> Record:
    """Simulate and fit once."""
    world, truth, rng = drawn_world(scenario, changes, run)
    settings, size = world.scenario.fit, len(truth)
    recording = record(world).recording()
    second = {
        f"{angle}_{mosa}": from_array(series[k, world.margin :])
        for angle, series in sensed_angles(world, "second sensor").items()
        for mosa, k in INDEX.items()
        if world.scenario.lost not in (mosa, mosa[::-1])
    }
    second_sensor = replace(recording, series={**recording.series, **second})
    data = compress(recording, settings, second_sensor=second_sensor)
    target = target_for(data, settings)
    draws = run_sampler(target, settings.sampler, int(rng.integers(2**62)), settings.budget)
    samples = target.expand(draws.points).reshape(-1, len(target.free))[:, :size]

    others = {}
    for name, (estimate, covariance) in point_estimates(data, size).items():
        sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        others[name] = _estimates(estimate - truth, sd, ndtr((truth - estimate) / sd))
    return CalibrationRun(
        converged=draws.diagnostics.converged,
        trusted=judge(data, samples.mean(axis=0), samples, Leftover.of(data)).trusted,
        bound=cramer_rao_bound(world.scenario).tolist(),
        posterior=_estimates(
            samples.mean(axis=0) - truth, samples.std(axis=0), (samples < truth).mean(axis=0)
        ),
        **others,
    ).as_dict()


def _estimates(error: Array, sd: Array, rank: Array) -> Estimates:
    return Estimates(error=error.tolist(), sd=sd.tolist(), rank=rank.tolist())
