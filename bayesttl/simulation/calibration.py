"""Simulation-based calibration: draw from the prior, simulate, fit, and rank the truth.

If the posterior is honest, the truth's rank among its draws is uniform (Talts et al. 2018).
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..analysis.leftover import Leftover
from ..analysis.point_estimates import point_estimates
from ..analysis.verdict import judge
from ..campaign.coverage import coverage, is_calibrated, linear_rms, ranks_of
from ..campaign.runner import FORMAT_VERSION, Record
from ..compression.pipeline import compress
from ..data.recording import from_array
from ..errors import InputError
from ..instrument.constellation import INDEX, Array
from ..priors.prior import Prior, load_prior
from ..results.calibration import ESTIMATORS, Calibration, CalibrationRun, Estimates
from ..samplers.driver import run_sampler
from ..samplers.target import Target
from .expected import Experiment
from .forecasting import cramer_rao_bound, prior_of
from .measurements import record, sensed_angles
from .scenario import Scenario, load_scenario
from .world import World, true_coefficients


def drawn_world(
    scenario: str, changes: list[dict[str, Any]], run: int
) -> tuple[World, Array, np.random.Generator]:
    """One run's world, the coefficients that were drawn for it, and the generator that did so."""
    base = load_scenario(scenario, changes)
    experiment, rng = Experiment(base, None), np.random.default_rng([base.seed, base.fit.seed, run])
    model = experiment.model
    truth = prior_of(experiment).transform(rng.random(model.size))
    values = dict.fromkeys(true_coefficients(base), 0.0)
    values |= zip(model.names, truth.tolist(), strict=True)
    drawn = {
        "seed": int(rng.integers(2**62)),
        "ttl": {"values": values},
        # Without them, the wavefront terms would add drifts that the prior does not know.
        "orbit": {"record_paa": model.has_products},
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
    likelihood = data.likelihood(settings)
    # The prior that the truth was drawn from, even if this run's series would suggest another.
    model = Experiment(load_scenario(scenario, changes), None).model
    target = Target(likelihood, load_prior(settings.prior, likelihood.names, model))
    draws = run_sampler(target, settings.sampler, int(rng.integers(2**62)), settings.budget)
    samples = target.expand(draws.points).reshape(-1, len(target.free))[:, :size]

    others = {}
    for name, (estimate, covariance) in point_estimates(data).items():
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


def summarise(
    records: dict[str, Record], loaded: Scenario, prior: Prior, folder: Path
) -> tuple[Calibration, dict[str, Array]]:
    """The study's summary, and the truth's ranks under each estimator."""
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
    return summary, {name: ranks_of(x, free) for name, x in estimates.items()}
