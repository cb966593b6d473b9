"""A sensor that is not as stated, with least squares beside our fits: a TianQin day, 3 seeds."""

import numpy as np
from study_tools import least_squares, rms, simulate

import bayesttl

CASES = {
    "the paper's": ("paper", {}),
    "closed loop": ("closed_loop", {}),
    "1 nrad/√Hz, stated as 0.5": ("noisy_dws", {"sensor.stated": 5e-10}),
    "angles 20 ms late": ("paper", {"sensor.lag": 0.02}),
}

print("| data | channels | least squares | sensor stated | sensor free |")
print("| --- " * 5 + "|")
for name, (scenario, changes) in CASES.items():
    results = {}
    for seed in range(3):
        data = simulate(scenario, changes | {"mode": "links", "ttl.drift": 0, "seed": seed})
        for channels in ("zeta", "all"):
            for sensor in ("stated", "free"):
                options = {
                    "model": "static",
                    "sampler": "laplace",
                    "channels": channels,
                    "sensor": sensor,
                }
                results.setdefault((channels, sensor), []).append(bayesttl.fit(data, **options))
    for channels in ("zeta", "all"):
        cells = [f"{rms([least_squares(r) - r.truth for r in results[channels, 'free']]):.3g}"]
        for sensor in ("stated", "free"):
            fits = results[channels, sensor]
            cells.append(
                f"{rms([r.mean - r.truth for r in fits]):.3g}; {rms([r.sd for r in fits]):.3g}; "
                f"{np.mean([r.record.truth.chi2_per_dof for r in fits]):.3g}; "
                f"{sum(r.trusted for r in fits)} of {len(fits)}"
            )
        print(f"| {name} | {channels} | {' | '.join(cells)} |", flush=True)

for seed in range(3):
    data = simulate("paper", {"seed": seed})
    for channels in ("zeta", "all"):
        stated, free = (
            rms(bayesttl.fit(data, sampler="laplace", channels=channels, sensor=sensor).sd)
            for sensor in ("stated", "free")
        )
        print(f"The paper's raw day, drift, {channels}: free is {free / stated:.3f} times as wide")
