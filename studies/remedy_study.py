"""Each remedy is carried out in simulation, and so is one half as large: docs/remedies.md.

python studies/remedy_study.py [SEEDS [CASE...]]. A seed takes about a minute for all cases.
"""

import sys

import numpy as np

from bayesttl.commands.fit import fit_recording
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_coefficients

COMMON = {"mode": "links", "duration": "3 h", "ttl.drift": 0}
COMMON |= {"fit.model": "static", "fit.sampler": "laplace"}
DRIFTS = {"fit.model": "drift", "ttl.drift": 1e-4}
CASES = {
    "no MOSA yaw jitter": ("yaw_degenerate", {"duration": "6 h"}),
    "the same, with drifts": ("yaw_degenerate", {"duration": "6 h"} | DRIFTS),
    "one hour": ("paper", {"duration": "1 h", "jitter.mosa_yaw": 3e-9}),
    "steep jitter": ("closed_loop", {"noise.dws": 3e-11}),
    "noisy lengths": ("paper", {"noise.isi": 4e-12, "fit.channels": "all"}),
    "noisy DWS": ("noisy_dws", {}),
    "one noisy readout": ("paper", {"noise.dws": 1e-10, "sensor.noise_factor.values.yaw_23": 7}),
    "closed loop": ("closed_loop", {}),
}


def fit(scenario, changes):
    loaded = load_scenario(scenario, [COMMON, *changes])
    simulation = measure(loaded)
    return fit_recording(simulation.recording(), loaded.fit, simulation.truth)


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
    if plan := remedy.realignment:
        changes["ttl.values"] = {
            name: float(np.clip(value, -plan.bound / share, plan.bound / share))
            for name, value in true_coefficients(scenario).items()
            if name[:2] in ("rx", "tx") and name[-2:] in plan.mosas
        }
    return changes


def outcome(result):
    requirement = result.record.requirement
    return (
        f"{requirement.verdict}{'' if result.trusted else ' (not trusted)'}, "
        f"at most {requirement.worst_ratio.q95:.2f}, truly "
        f"{result.record.truth.leftover.worst_ratio:.2f}"
    )


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 3):
            name, changes = CASES[case][0], [CASES[case][1], {"seed": seed, "ttl.seed": seed}]
            first, scenario = fit(name, changes), load_scenario(name, [COMMON, *changes])
            print(f"{case}, seed {seed}: {outcome(first)}")
            for remedy in first.record.requirement.remedies:
                print(f"  {remedy.text}")
                for share in (1, 0.5) if remedy.worst_ratio else ():
                    done = carried_out(remedy, scenario, share) | {"seed": 1000 + seed}
                    if share == 1 or remedy.days or remedy.manoeuvre or remedy.realignment:
                        print(f"    × {share}: {outcome(fit(name, [*changes, done]))}", flush=True)
