"""The figures of docs/remedies.md: python studies/remedy_study.py [SEEDS [CASE...]].

Each remedy, of a fit or of a track, is carried out in simulation, and so is one half as large. Then
the causes are compared with the TTL that is truly left. A seed takes about three minutes.
"""

import sys
from collections import ChainMap

import h5py
import numpy as np
from scipy import fft, signal
from study_tools import FLAT, SCRATCH, simulate

import bayesttl
from bayesttl.commands.fit import fit_recording
from bayesttl.instrument.constellation import MOSAS
from bayesttl.results.findings import CAUSES
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_coefficients
from bayesttl.tdi.response import Response

COMMON = {"mode": "links", "duration": "3 h", "ttl.drift": 0}
COMMON |= {"fit.model": "static", "fit.sampler": "laplace"}
DRIFTS = {"fit.model": "drift", "ttl.drift": 1e-4}
CASES = {
    "no MOSA yaw jitter": ("yaw_degenerate", {"duration": "6 h"}),
    "the same, with drifts": ("yaw_degenerate", {"duration": "6 h"} | DRIFTS),
    "one hour": ("paper", {"duration": "1 h", "jitter.mosa_yaw": 3e-9}),
    "steep jitter": ("closed_loop", {"noise.dws": 3e-11}),
    "noisy lengths": ("paper", {"noise.isi": 6e-12, "fit.channels": "all"}),
    "noisy DWS": ("noisy_dws", {}),
    "one noisy readout": ("paper", {"noise.dws": 1e-10, "sensor.noise_factor.values.yaw_23": 7}),
    "closed loop": ("closed_loop", {}),
}
TRACKED = {"duration": "6 h", "ttl.walk": 3e-5}
#: Changes to the scenario `paper`, whose data are then linked in windows of an hour.
TRACKS = {
    "track, little MOSA yaw jitter": TRACKED | FLAT | {"jitter.mosa_yaw": 3e-10},
    "track, noisy DWS": TRACKED | FLAT | {"noise.dws": 2e-10},
    "track, slow pointing": TRACKED | {"ttl.walk": 5e-5},
    "track, both": TRACKED | {"ttl.walk": 5e-5, "noise.dws": 2e-10},
}
#: In each of these, another cause leads.
SPLITS = {
    "sensing": ("noisy_dws", {}),
    "sensing, closed loop": ("closed_loop", {"fit.channels": "all"}),
    "sensing, as built": ("as_built", {"duration": "6 h", "fit.channels": "all"}),
    "coefficients": ("paper", {"duration": "1 h", "jitter.mosa_yaw": 1e-9}),
    "motion": ("paper", {"swings": [{"amplitude": 5e-5, "period": "1.5 h"}]}),
}


def fit(scenario, changes):
    loaded = load_scenario(scenario, [COMMON, *changes])
    simulation = measure(loaded)
    return fit_recording(simulation.recording(), loaded.fit, simulation.truth)


def track(changes):
    """The requirement that a linked history shows, and the TTL that it truly leaves by band."""
    scenario = load_scenario("paper", [COMMON, *changes])
    data = simulate("paper", COMMON | dict(ChainMap(*changes[::-1])))
    options = {"link": True, "channels": scenario.fit.channels, "workers": 1, "overwrite": True}
    outcome = bayesttl.track(data, "1 h", SCRATCH / "track", **options)
    requirement = outcome.record.example.requirement
    return requirement, truly_left("paper", changes, data, outcome, requirement)


def carried_out(remedy, scenario, share=1.0):
    """The changes to a `Scenario` that a remedy asks for, or that are a `share` as large."""
    changes = {"fit.channels": "all"} if remedy.all_channels else {}
    if remedy.days:
        changes["duration"] = max(remedy.days * 86_400 * share**2, scenario.duration)
    if plan := remedy.manoeuvre:
        turn = {"amplitude": share * plan.amplitude, "frequency": plan.frequency}
        changes["manoeuvres"] = [
            turn | {"angle": name[:-3], "mosas": [name[-2:]], "start": t, "duration": plan.duration}
            for name, t in zip(plan.angles, plan.starts, strict=True)
        ]
    if remedy.steadier:
        changes["ttl.walk"] = scenario.ttl.walk / max(share * remedy.steadier, 1)
    if plan := remedy.realignment:
        changes["ttl.values"] = {
            name: float(np.clip(value, -plan.bound / share, plan.bound / share))
            for name, value in true_coefficients(scenario).items()
            if name[:2] in ("rx", "tx") and name[-2:] in plan.mosas
        }
    return changes


def stated_and_true(name, changes):
    """The power that a fit leaves, by band: each cause, and truly."""
    data = simulate(name, COMMON | changes)
    result = bayesttl.fit(data, **load_scenario(name, [COMMON, changes]).fit.model_dump())
    requirement = result.record.requirement
    return stated(requirement), truly_left(name, [changes], data, result, requirement)


def stated(requirement):
    """The mean power in X, Y and Z over the requirement's, (cause, band)."""
    curves = np.array([[getattr(requirement.channels[c], x) for c in "XYZ"] for x in CAUSES])
    return np.mean((curves / requirement.ttl_requirement) ** 2, axis=1)


def truly_left(name, changes, data, result, requirement):
    """The same of the cleaned links, less those of a twin with the same noise and no TTL."""
    bayesttl.subtract(data, result, SCRATCH / "clean.h5", overwrite=True)
    scenario = load_scenario(name, [COMMON, *changes])
    no_ttl = {"ttl.linear": 0, "ttl.drift": 0, "ttl.walk": 0, "swings": [], "sensor.stiffness": 0}
    no_ttl["ttl.values"] = dict.fromkeys(scenario.ttl.values, 0)
    twin = measure(load_scenario(name, [COMMON, *changes, no_ttl])).columns
    with h5py.File(SCRATCH / "clean.h5") as file:
        good = file["flags"][:] == 0
        left = np.array([(file[f"eta_{m}"][:] - twin[f"eta_{m}"])[good] for m in MOSAS])
    left = np.diff(left, 4)  # What is left below the band is far louder, and must not leak in.
    window, f = signal.get_window(("tukey", 0.2), left.shape[1]), fft.rfftfreq(left.shape[1])
    low, high = scenario.instrument.band
    band = (f >= low) & (f <= high)
    f, links = f[band], fft.rfft(left * window)[:, band] * np.sqrt(2 / (window @ window))
    links /= (2 * np.sin(np.pi * f)) ** 4
    delays = np.array([twin[f"d_{m}"].mean() for m in MOSAS])
    ports = Response(f, delays).ports("XYZ")[:, :6]
    power = np.abs((ports * links).sum(axis=1)) ** 2 / (np.abs(ports) ** 2).sum(axis=1)
    power = power.mean(axis=0) / scenario.instrument.ttl_requirement(f) ** 2

    centres = np.array(requirement.frequency)
    edges = [low, *(centres[1:] + centres[:-1]) / 2, high]
    return np.histogram(f, edges, weights=power)[0] / np.histogram(f, edges)[0]


def outcome(result):
    requirement = result.record.requirement
    return (
        f"{requirement.verdict}{'' if result.trusted else ' (not trusted)'}, "
        f"at most {requirement.worst_ratio.q95:.2f}, truly "
        f"{result.record.truth.leftover.worst_ratio:.2f}"
    )


def try_remedies(case, seed):
    name, changes = CASES[case][0], [CASES[case][1], {"seed": seed, "ttl.seed": seed}]
    first, scenario = fit(name, changes), load_scenario(name, [COMMON, *changes])
    print(f"{case}, seed {seed}: {outcome(first)}")
    for remedy in first.record.requirement.remedies:
        print(f"  {remedy.text}")
        has_size = remedy.days or remedy.manoeuvre or remedy.realignment
        for share in (1, 0.5) if has_size else (1,) * remedy.all_channels:
            done = carried_out(remedy, scenario, share) | {"seed": 1000 + seed}
            print(f"    × {share}: {outcome(fit(name, [*changes, done]))}", flush=True)


def try_track_remedy(case, seed):
    """Returns the stated and the true power before the remedy."""

    def told(requirement, true):
        worst = requirement.worst_ratio.q95
        return f"{requirement.verdict}, at most {worst:.2f}, truly {true.max() ** 0.5:.2f}"

    changes = [TRACKS[case], {"seed": seed, "ttl.seed": seed}]
    (first, true), scenario = track(changes), load_scenario("paper", [COMMON, *changes])
    print(f"{case}, seed {seed}: {told(first, true)}")
    for remedy in first.remedies:
        print(f"  {remedy.text}")
        for share in (1, 0.5) if remedy.realignment or remedy.steadier else (1,):
            done = carried_out(remedy, scenario, share) | {"seed": 1000 + seed}
            print(f"    × {share}: {told(*track([*changes, done]))}", flush=True)
    return stated(first), true


def compare_causes(case, runs):
    parts, true = (np.mean(x, axis=0) for x in zip(*runs, strict=True))
    shares = dict(zip(CAUSES, (parts.sum(axis=1) / parts.sum()).round(2).tolist(), strict=True))
    quarters = [np.array_split(x, 4) for x in (parts.sum(axis=0), true)]
    ratios = [f"{np.sqrt(a.sum() / b.sum()):.2f}" for a, b in zip(*quarters, strict=True)]
    print(f"{case}: {shares}; stated over true ASD, by quarter of the bands: {', '.join(ratios)}")


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
    for case in sys.argv[2:] or [*CASES, *SPLITS, *TRACKS]:
        if case in SPLITS:
            name, changes = SPLITS[case]
            compare_causes(case, [stated_and_true(name, changes | {"seed": k}) for k in seeds])
        elif case in TRACKS:
            compare_causes(case, [try_track_remedy(case, seed) for seed in seeds])
        else:
            for seed in seeds:
                try_remedies(case, seed)
