"""The tables of docs/calibration.md: python studies/calibration_study.py [RUNS [CASE...]].

The runs are those of `bayesttl calibrate`, with fewer draws. To halve the time, one simulation and
one compression serve both ζ and all channels. It takes about 40 minutes on two cores, and
resumes if it is stopped.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from bayesttl.analysis.checks import signal_leakage, stated_noise
from bayesttl.analysis.leftover import Leftover
from bayesttl.analysis.point_estimates import point_estimates
from bayesttl.analysis.verdict import judge
from bayesttl.campaign.coverage import coverage, is_calibrated
from bayesttl.campaign.runner import run_tasks
from bayesttl.commands.calibrate import drawn_world
from bayesttl.commands.fit import target_for
from bayesttl.compression.pipeline import collect, compress
from bayesttl.compression.rounds import Rounds
from bayesttl.compression.setup import set_up
from bayesttl.instrument.coefficients import NAMES
from bayesttl.results.calibration import Estimates
from bayesttl.runtime.memory import keep_freed_memory
from bayesttl.samplers.driver import run_sampler
from bayesttl.samplers.laplace import weighted_draws
from bayesttl.samplers.target import resample
from bayesttl.simulation.measurements import record

DAY, BOTH, ZETA = {"duration": "1 d"}, ("zeta", "all"), ("zeta",)
OTHER_LOOPS = {
    "spacecraft_pitch": 0.2,
    "spacecraft_yaw": 0.12,
    "mosa_pitch": {"bandwidth": 0.01, "order": 1, "lead": 1},
    "mosa_yaw": {"bandwidth": 0.04, "lead": 2},
}
STATIC = {"fit.model": "static"}
LAG, STATED = {"sensor.lag": 0.01}, {"fit.sensor": "stated"}
SHORT_GAPS = {"gaps": [{"start": 500, "duration": 5, "count": 100, "every": 857}]}
TROUBLES = {
    "gaps": [{"start": "1 h", "duration": "10 min", "count": 3, "every": "115 min"}],
    "glitches": [
        {"series": "eta_12", "amplitude": 2e-9, "start": "0.5 h", "count": 3, "every": "2 h"}
    ],
}
#: Six hours of links, unless a case says otherwise.
CASES = {
    "loop": ("closed_loop", STATIC, BOTH),
    "other_loops": ("closed_loop", STATIC | {"loops": OTHER_LOOPS}, BOTH),
    "stated_low": ("noisy_dws", {"sensor.stated": 5e-10}, BOTH),
    "stated_high": ("noisy_dws", {"sensor.stated": 2e-9}, BOTH),
    "lag": ("paper", LAG, BOTH),
    "paper": ("paper", {"mode": "raw", "fit.prior": "paper"}, BOTH),
    "no_mosa_yaw": ("yaw_degenerate", {"fit.model": "drift"}, ZETA),
    "noisy_dws": ("noisy_dws", {}, ZETA),
    "gaps_glitches": ("paper", TROUBLES, ZETA),
    "full": ("paper", {"fit.model": "full"}, ZETA),
    "short_gaps": ("paper", DAY | SHORT_GAPS, ZETA),
    # These must fail, and a fifth of the runs shows it.
    "loop_as_stated": ("closed_loop", STATIC | STATED, BOTH),
    "lag_as_stated": ("paper", LAG | STATED, BOTH),
    "unconditioned": ("noisy_dws", {"fit.condition_angles": False}, ZETA),
}


def compressions(recording, settings, channels):
    if len(channels) == 1:
        yield compress(recording, settings)
        return
    rounds = Rounds(set_up(recording, settings), settings)
    rounds.settle()
    for choice in channels:
        rounds.setup = replace(rounds.setup, choice=choice)
        yield collect(rounds)


def draws_of(target, rng):
    """By importance sampling; by emcee where the prior's bounds make that too poor."""
    points, _, log_weights = weighted_draws(target, rng, 2000)
    weights = np.exp(log_weights - log_weights.max())
    if weights.sum() ** 2 / (weights @ weights) > 400:
        return points[resample(log_weights, rng)]
    return run_sampler(target, "emcee", int(rng.integers(2**62)), 1).points.reshape(-1, target.size)


def one_run(case, run):
    keep_freed_memory()
    name, changes, channels = CASES[case]
    common = {
        "mode": "links",
        "duration": "6 h",
        "fit.seed": list(CASES).index(case),
    }
    world, truth, rng = drawn_world(name, [common, changes], run)
    settings, out = world.scenario.fit, {}
    for data in compressions(record(world).recording(), settings, channels):
        samples = draws_of(target_for(data, settings), rng)
        mean, error = samples.mean(axis=0), samples.mean(axis=0) - truth
        plain, covariance = point_estimates(data, len(truth))["least_squares"]
        sd, plain_sd = samples.std(axis=0), np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        judgement = judge(data, mean, samples[::3], Leftover.of(data))
        gram = data.gram.for_model(data.terms.select(NAMES[: len(truth)]))
        out[data.channels] = {
            "posterior": entry(error, sd, (samples < truth).mean(axis=0)),
            "least squares": entry(plain - truth, plain_sd, ndtr((truth - plain) / plain_sd)),
            "chi2": error / sd @ np.linalg.solve(np.corrcoef(samples.T), error / sd) / len(sd),
            "trusted": judgement.trusted,
            "warnings": [
                *judgement.reasons,
                *data.warnings,
                *stated_noise(data),
                *signal_leakage(data, gram),
            ],
        }
    return out


def entry(error, sd, rank):
    return {"error": error.tolist(), "sd": sd.tolist(), "rank": rank.tolist()}


def row(runs):
    size = len(runs[0]["posterior"]["sd"])
    ours, plain = (
        coverage([Estimates(**run[name]) for run in runs], NAMES[:size], np.ones(size, dtype=bool))
        for name in ("posterior", "least squares")
    )
    warned, chi2 = sum(bool(run["warnings"]) for run in runs), np.mean([r["chi2"] for r in runs])
    return (
        f"{len(runs)} runs, {ours.at(0.9):.1%} ± {ours.coverage_90_error:.1%} "
        f"({'pass' if is_calibrated(ours) else 'FAIL'}), χ²/dof {chi2:.2f}, "
        f"error {ours.rms_error * 1e6:.3g}, width {ours.rms_width * 1e6:.3g}, "
        f"not trusted {sum(not run['trusted'] for run in runs)}, warned {warned}; "
        f"least squares {plain.at(0.9):.1%}, error {plain.rms_error * 1e6:.3g}"
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for case in sys.argv[2:] or CASES:
        runs = count // 5 if list(CASES).index(case) >= len(CASES) - 3 else count
        arguments = {f"{run:06d}": {"case": case, "run": run} for run in range(runs)}
        records = run_tasks(one_run, arguments, Path("out/calibration", case), None, None, None)
        if failed := {key: r["error"] for key, r in records.items() if "error" in r}:
            print(f"{case}: failed: {failed}")
        for channels in CASES[case][2]:
            good = [r[channels] for r in records.values() if "error" not in r]
            print(f"{case}, {channels}: {row(good)}", flush=True)
