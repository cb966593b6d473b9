"""The tables of docs/calibration.md: python studies/calibration_study.py [CASE[:RUNS]...].

The runs are those of `bayesttl calibrate`, with fewer draws, and one simulation and one compression
serve both ζ and all channels. Each run is added to a file as it ends, so the study can be stopped,
read with --show, and resumed. Start a new file when the package has changed.
"""

import argparse
import contextlib
import json
import logging
import multiprocessing
import time
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
from calibration_cases import CASES, GROUPS
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from bayesttl.analysis.checks import signal_leakage, stated_noise
from bayesttl.analysis.leftover import Leftover
from bayesttl.analysis.point_estimates import point_estimates
from bayesttl.analysis.verdict import judge
from bayesttl.campaign.coverage import coverage, is_calibrated
from bayesttl.commands.calibrate import drawn_world
from bayesttl.commands.fit import target_for
from bayesttl.compression.pilot import find_pilot
from bayesttl.compression.pipeline import collect, compress
from bayesttl.compression.setup import set_up
from bayesttl.instrument.terms import Terms
from bayesttl.parallel import THREADS, cores
from bayesttl.results.calibration import Estimates
from bayesttl.runtime.memory import keep_freed_memory
from bayesttl.samplers.driver import run_sampler
from bayesttl.samplers.laplace import importance_evidence, weighted_draws
from bayesttl.samplers.target import Target, resample
from bayesttl.simulation.measurements import record
from bayesttl.simulation.world import World

#: Importance sampling makes so many draws, and serves if they are worth so many independent ones.
DRAWS, LEAST_EFFECTIVE = 2000, 400


def compressions(recording, settings, channels):
    if len(channels) == 1:
        yield compress(recording, settings)
        return
    pilot = find_pilot(set_up(recording, settings))
    for choice in channels:
        yield collect(pilot, choice)


def draws_of(target, rng):
    """By importance sampling; by emcee where the prior's bounds make that too poor."""
    points, _, log_weights = weighted_draws(target, rng, DRAWS)
    weights = np.exp(log_weights - log_weights.max())
    if weights.sum() ** 2 / (weights @ weights) > LEAST_EFFECTIVE:
        return points[resample(log_weights, rng)]
    return run_sampler(target, "emcee", int(rng.integers(2**62)), 1).points.reshape(-1, target.size)


def with_own_series(scenario):
    """The world with the drawn linear couplings, and the scenario's own slopes and witnesses."""
    values = {name: scenario.ttl.values[name] for name in Terms.of().names}
    ttl = scenario.ttl.model_copy(update={"values": values})
    return World(scenario.model_copy(update={"ttl": ttl}))


def odds_for_series(data, settings, target, rng):
    """ln of the Bayes factor for all followed series and witnesses together, against none."""
    plain = data.likelihood(settings, data.model.without([*settings.follow, *settings.witness]))
    prior = target.whole_prior.subset(np.isin(target.whole_prior.names, plain.names))
    with_them, without = (
        importance_evidence(weighted_draws(x, rng, LEAST_EFFECTIVE)[2])[0]
        for x in (target, Target(plain, prior))
    )
    return with_them - without


def drawn_case(case, run, duration="6 h"):
    """The world of one run, its true coefficients, and a generator for its fit."""
    common = {"mode": "links", "duration": duration, "fit.seed": zlib.crc32(case.encode())}
    return drawn_world(CASES[case].scenario, [common, CASES[case].changes], run)


def fits_of(case, run, duration):
    """The findings of one simulation, for each choice of channels."""
    world, truth, rng = drawn_case(case, run, duration)
    settings, channels, out = world.scenario.fit, CASES[case].channels, {}
    if settings.follow or settings.witness:
        world = with_own_series(world.scenario)
        names = settings.named_terms().for_model(settings.model).names
        truth = np.array([world.coefficients[name] for name in names])
    for data in compressions(record(world).recording(), settings, channels):
        target = target_for(data, settings)
        samples = draws_of(target, rng)
        mean, sd = samples.mean(axis=0), samples.std(axis=0)
        z = (mean - truth) / sd
        plain, covariance = point_estimates(data)["least_squares"]
        plain_sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        judgement = judge(data, mean, samples[::5], Leftover.of(data))
        out[data.scope.channels] = {
            "posterior": entry(mean - truth, sd, (samples < truth).mean(axis=0)),
            "least squares": entry(plain - truth, plain_sd, ndtr((truth - plain) / plain_sd)),
            "chi2": z @ np.linalg.solve(np.corrcoef(samples.T), z) / len(z),
            "share used": data.scope.share_used,
            "trusted": judgement.trusted,
            "warnings": [
                *judgement.reasons,
                *data.warnings,
                *stated_noise(data),
                *signal_leakage(data, target.likelihood.gram),
            ],
        }
        if len(slopes := data.model.of_kind("slope")):
            out[data.scope.channels]["slope width"] = np.sqrt(np.mean(sd[slopes] ** 2))
        if case == "no_effect":
            out[data.scope.channels]["ln B"] = odds_for_series(data, settings, target, rng)
    return out


def entry(error, sd, rank):
    return {"error": error.tolist(), "sd": sd.tolist(), "rank": rank.tolist()}


def start_worker():
    """Each process keeps its memory and its compiled code, and takes one core."""
    keep_freed_memory()
    THREADS.set(1)
    threadpool_limits(1)
    logging.getLogger("bayesttl").setLevel(logging.ERROR)


def one_run(task):
    began = time.process_time()
    try:
        found = {"fits": fits_of(*task)}
    except Exception as error:  # It is counted and shown, and must not end the other runs.
        found = {"error": f"{type(error).__name__}: {error}"}
    return {"task": task, "seconds": time.process_time() - began} | found


def finished(path):
    """The stored runs by task. A line that a stop cut short does not count."""
    runs = {}
    for line in path.read_text().splitlines() if path.exists() else ():
        with contextlib.suppress(json.JSONDecodeError):
            run = json.loads(line)
            runs[tuple(run["task"])] = run
    return runs


def row(fits):
    names = [str(k) for k in range(len(fits[0]["posterior"]["sd"]))]
    ours, plain = (
        coverage([Estimates(**fit[name]) for fit in fits], names, np.ones(len(names), dtype=bool))
        for name in ("posterior", "least squares")
    )
    chi2, trusted = (np.array([fit[key] for fit in fits]) for key in ("chi2", "trusted"))
    among_trusted = f" (trusted: {chi2[trusted].mean():.2f})" if 0 < trusted.mean() < 1 else ""
    odds = [fit["ln B"] for fit in fits if "ln B" in fit]
    further = f"; ln B for the series {min(odds):.0f} to {max(odds):.0f}" if odds else ""
    if slopes := [fit["slope width"] for fit in fits if "slope width" in fit]:
        further += f"; slopes' width {np.sqrt(np.mean(np.square(slopes))) * 1e6:.3g}"
    return (
        f"{len(fits)} runs, cover {ours.at(0.9):.1%} ± {ours.coverage_90_error:.1%} "
        f"({'pass' if is_calibrated(ours) else 'FAIL'}), χ²/dof {chi2.mean():.2f}{among_trusted}, "
        f"worst {chi2.max():.2f}, error {ours.rms_error * 1e6:.3g}, "
        f"width {ours.rms_width * 1e6:.3g}, not trusted {np.sum(~trusted)}, "
        f"warned {sum(bool(fit['warnings']) for fit in fits)}, "
        f"used {np.mean([fit['share used'] for fit in fits]):.0%}; "
        f"least squares {plain.at(0.9):.1%}, error {plain.rms_error * 1e6:.3g}{further}"
    )


def show(case, runs):
    good = [run["fits"] for run in runs if "fits" in run]
    for channels in CASES[case].channels if len(good) > 1 else ():
        print(f"{case}, {channels}: {row([fits[channels] for fits in good])}")
    remarks = Counter(run["error"] for run in runs if "error" in run)
    remarks.update(w[:100] for fits in good for fit in fits.values() for w in fit["warnings"][:1])
    for remark, count in remarks.most_common(3):
        print(f"    {count} × {remark}")
    if runs:
        print(f"    {np.median([run['seconds'] for run in runs]):.1f} s of CPU a run")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="; ".join(f"{k}: {', '.join(v)}" for k, v in GROUPS.items())
    )
    parser.add_argument("cases", nargs="*", default=list(GROUPS), help="cases, or their groups")
    parser.add_argument("--runs", type=int, help="for each case that gives no number")
    parser.add_argument("--duration", default="6 h", help="for each case that has none")
    parser.add_argument("--file", type=Path, default=Path("out/calibration.jsonl"))
    parser.add_argument("--workers", type=int, default=cores())
    parser.add_argument("--show", action="store_true", help="only print what the file holds")
    options, counts = parser.parse_args(), {}
    for name, _, runs in (choice.partition(":") for choice in options.cases):
        for case in GROUPS.get(name, [name]):
            if case not in CASES:
                parser.error(f"unknown case '{case}'; --help lists them")
            counts[case] = int(runs or options.runs or CASES[case].runs)
    tasks = [(case, run, options.duration) for case in counts for run in range(counts[case])]
    done = finished(options.file)
    pending = [task for task in tasks if "fits" not in done.get(task, {})]
    # All cases advance together, so that a study that is stopped early has some of each.
    pending.sort(key=lambda task: task[1] / counts[task[0]])
    if pending and not options.show:
        options.file.parent.mkdir(parents=True, exist_ok=True)
        pool = multiprocessing.Pool(options.workers, start_worker)
        with pool, options.file.open("a") as file:
            for run in pool.imap_unordered(one_run, pending):
                print("\n" + json.dumps(run), end="", file=file, flush=True)
                done[run["task"]] = run
    for case in counts:
        show(case, [done[task] for task in tasks if task[0] == case and task in done])


if __name__ == "__main__":
    main()
