"""A calm and a violent day of pointing, fitted with each model (figures 7 and 8 of Wang et al.)."""

import numpy as np
from study_tools import rms, simulate

import bayesttl

print("| day | PAA | 24 | 48 | 66 | 78 | width with 78 | χ²/dof with 78 |")
print("| --- " * 8 + "|")
for day in ("calm", "violent"):
    for known in (False, True):
        rows = []
        for seed in range(5):
            data = simulate(f"pointing_{day}", {"orbit.record_paa": known, "seed": seed})
            models = ("static", "drift", "quadratic", "full")
            results = [bayesttl.fit(data, model=model, sampler="laplace") for model in models]
            left = [result.summary["truth"]["leftover"]["worst_ratio"] for result in results]
            rows.append([*left, rms(results[-1].sd), results[-1].summary["truth"]["chi2_per_dof"]])
        cells = " | ".join(f"{value:.2f}" for value in np.mean(rows, axis=0))
        print(f"| {day} | {'known' if known else 'not known'} | {cells} |", flush=True)
