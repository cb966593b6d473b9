"""The calibration table of docs/calibration.md: python studies/calibration_study.py [FOLDER].

It takes under an hour on two cores, and resumes if it is stopped.
"""

import sys
from pathlib import Path

import bayesttl

RUNS = 200
LINKS = {"mode": "links"}
CASES = {
    "full": ("paper", LINKS, {"model": "full"}),
    "noisy_dws": ("noisy_dws", {}, {}),
    "no_mosa_yaw": ("yaw_degenerate", LINKS, {"model": "drift"}),
    "gaps_glitches": ("flight", LINKS, {}),
    "paper": ("paper", {}, {"prior": "paper"}),
    "all_channels": ("paper", LINKS, {"channels": "all"}),
    "noisy_dws_unconditioned": ("noisy_dws", {}, {"condition_angles": False}),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out/calibration")
    for seed, (name, (scenario, changes, options)) in enumerate(CASES.items()):
        outcome = bayesttl.calibrate(
            scenario, RUNS, folder / name, changes=changes, seed=seed, **options
        )
        print(f"\n{name}\n{outcome}", flush=True)
