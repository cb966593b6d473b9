"""The likelihood against a sum over bins, and our emcee moves against its default. Five minutes."""

import time
from functools import partial

import emcee
import numpy as np

from bayesttl.commands.fit import target_for
from bayesttl.compression.pipeline import compress
from bayesttl.parallel import one_blas_thread
from bayesttl.samplers.diagnostics import diagnose
from bayesttl.samplers.driver import run_sampler
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario


def seconds(function, repeats=15):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def problem(changes):
    scenario = load_scenario("paper", {"mode": "links"} | changes)
    data = compress(measure(scenario).recording(), scenario.fit)
    return data, target_for(data, scenario.fit)


def likelihood():
    data, target = problem({})
    # The plain sum takes the same time for any numbers, so random columns of the right size serve.
    spectra = (
        np.random.default_rng(0).normal(size=(round(data.gram.counts.sum()), 98)).view(complex)
    )
    columns, zeta = np.ascontiguousarray(spectra[:, :48]), spectra[:, 48].copy()
    points = target.proposal.draw(4096, np.random.default_rng(0), 300)[0]
    slow = (
        seconds(lambda: [np.sum(np.abs(zeta - columns @ point) ** 2) for point in points[:100]])[0]
        / 100
    )
    fast = seconds(lambda: target.likelihood(points))[0] / len(points)
    print(
        f"likelihood: {fast * 1e6:.1f} µs a point; "
        f"sum over {len(zeta):,} bins {slow * 1e6:.0f} µs; {slow / fast:.0f}×"
    )


def effective_samples(name, changes, steps=60_000, thin=20, turns=30):
    target = problem(changes)[1]
    draws = run_sampler(target, "emcee", 0, 2_000_000)
    # The default move starts in the posterior, so it pays for no warm-up. Ours does.
    start = draws.points.reshape(-1, target.size)[::60]
    sampler = emcee.EnsembleSampler(len(start), target.size, target.log_prob, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    ours = whole = checking = theirs = 0.0
    for seed in range(turns):  # In turns, so that both meet the same load on the machine.
        elapsed, draws = seconds(partial(run_sampler, target, "emcee", seed, 2_000_000), 1)
        ours, whole = ours + draws.diagnostics.ess_bulk.min(), whole + elapsed
        checking += seconds(partial(diagnose, draws.points), 1)[0]
        turn = partial(sampler.run_mcmc, state, steps // thin // turns, thin_by=thin)
        elapsed, state = seconds(turn, 1)
        theirs += elapsed
    tau = sampler.get_autocorr_time(tol=0).max() * thin
    default = len(start) * steps / tau / theirs
    # The default move is not charged for diagnostics, so ours is given both ways.
    rate = ours / (whole - checking)
    print(
        f"{name}: {rate:,.0f} effective samples a second; "
        f"default move {default:.0f} (τ = {tau:.0f}); {rate / default:.0f}×; "
        f"{ours / whole / default:.0f}× if we also pay for the diagnostics"
    )


with one_blas_thread():
    likelihood()
    effective_samples("paper", {})
    effective_samples("no MOSA yaw jitter", {"jitter.mosa_yaw": 0})
