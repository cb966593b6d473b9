"""The widths of one TianQin day for each kind of sensor: python studies/sensor_study.py [SEEDS].

The couplings are the paper's, within ±3 mm/rad. One simulation serves ζ and all channels.
"""

import sys
from multiprocessing import Pool

import numpy as np
from calibration_cases import CASES
from calibration_study import compressions, start_worker

from bayesttl.likelihood.density import quick_fit
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario

STATIC = {"mode": "links", "ttl.drift": 0, "fit.model": "static"}
SCATTER = {"sensor.noise_factor.scatter": 0.5}
ROWS = {
    "The paper's, raw, `drift`": ("paper", {}),
    "The same with `--sensor stated`": ("paper", {"fit.sensor": "stated"}),
    "The paper's": ("paper", STATIC),
    "`closed_loop`": ("closed_loop", STATIC),
    "1 nrad/√Hz of noise": ("noisy_dws", STATIC),
    "Unequal noise behind the loop": ("closed_loop", STATIC | SCATTER),
    **{
        name: (CASES[name].scenario, STATIC | CASES[name].changes)
        for name in ("own_noise", "own_lags", "averaged", "shared_diode", "stiffness", "as_built")
    },
}


def one_day(name, seed):
    """The mean squared width of the linear couplings and the truth's χ²/dof, for both choices."""
    scenario = load_scenario(ROWS[name][0], [ROWS[name][1], {"seed": seed}])
    simulation, found = measure(scenario), []
    for data in compressions(simulation.recording(), scenario.fit, ("zeta", "all")):
        mean, covariance = quick_fit(data.gram.for_model(data.model))
        sd = np.sqrt(covariance.diagonal())
        z = (mean - [simulation.truth[key] for key in data.model.names]) / sd
        chi2 = z @ np.linalg.solve(covariance / np.outer(sd, sd), z) / len(z)
        found.append([np.mean(sd[data.model.linear] ** 2), chi2])
    return found


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
    with Pool(initializer=start_worker) as pool:
        for name in ROWS:
            runs = np.array(pool.starmap(one_day, [(name, seed) for seed in seeds]))
            widths, chi2 = np.sqrt(runs[..., 0]).mean(axis=0) * 1e6, runs[..., 1].mean(axis=0)
            cells = [f"{x:.3g}" for x in widths] + [f"{x:.2f}" for x in chi2]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
