"""Gaps, glitches, signals and wrong noise: one TianQin day each, over 8 seeds."""

import numpy as np
from study_tools import rms, simulate

import bayesttl
from bayesttl.simulation.scenario import load_scenario

flight = load_scenario("flight").model_dump()
CASES = {
    "clean": {},
    "twelve 10-minute gaps": {"gaps": flight["gaps"]},
    "100 five-second gaps": {"gaps": [{"start": 500, "duration": 5, "count": 100, "every": 857}]},
    "ten 2 nm glitches": {"glitches": flight["glitches"]},
    "a 1 µrad manoeuvre": {
        "manoeuvres": [
            {"mosas": ["12"], "amplitude": 1e-6, "frequency": 0.04, "start": "6 h", "duration": 600}
        ]
    },
    "a 300 nrad kick every 15 minutes": {
        "kicks": [{"start": 450, "amplitude": 3e-7, "count": 96, "every": "15 min"}]
    },
    "a binary and a chirp": {
        "waves": [
            {"strain": 1e-19, "frequency": 0.02},
            {"strain": 3e-20, "frequency": 0.01, "merger": "14 h"},
        ]
    },
    "three times the noise": {"noise.isi": 1.8e-12},
    "noise of another slope": {"noise.isi": {"asd": 2e-13, "slope": -0.7}},
    "a spectral line": {"lines": [{"frequency": 0.1, "amplitude": 2e-12}]},
    "noise that doubles at noon": {"noise_steps": [{"start": "12 h", "factor": 2}]},
}

print("| data | used | glitches cut | width | error | χ²/dof | trusted | warned |")
print("| --- " * 8 + "|")
for name, changes in CASES.items():
    results = [
        bayesttl.fit(simulate("paper", changes | {"seed": seed}), sampler="laplace")
        for seed in range(8)
    ]
    data = [result.summary["data"] for result in results]
    print(
        f"| {name} | {np.mean([d['share_used'] for d in data]):.1%} "
        f"| {np.mean([len(d['glitches']) for d in data]):.1f} | {rms([r.sd for r in results]):.2f} "
        f"| {rms([r.mean - r.truth for r in results]):.2f} "
        f"| {np.mean([r.summary['truth']['chi2_per_dof'] for r in results]):.2f} "
        f"| {sum(r.trusted for r in results)} | {sum(bool(r.warnings) for r in results)} |",
        flush=True,
    )
