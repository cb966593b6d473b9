"""Ninety TianQin days, whose transmit coupling follows the point-ahead angles, with a realignment.

It writes 1.6 GB of daily files to a temporary folder.
"""

import numpy as np
from study_tools import FOLDER, SCRATCH, simulate

import bayesttl
from bayesttl.data.opening import read_truth

REALIGNED = {"rx_yaw_12": 3e-4, "tx_pitch_23": -2e-4}

if __name__ == "__main__":
    files = []
    for day in range(90):
        jumps = [
            {"start": "9 h" if day == 50 else 0, "coefficient": name, "size": size}
            for name, size in REALIGNED.items()
            if day >= 50
        ]
        changes = {"mode": "links", "start": f"{day} d", "seed": day, "ttl.seed": 0, "jumps": jumps}
        files.append(simulate("pointing_calm", changes, f"day{day:02d}.h5"))
    outcome = bayesttl.track(
        SCRATCH.glob("day*.h5"),
        "1 d",
        FOLDER / "track",
        model="full",
        sampler="laplace",
        overwrite=True,
    )
    print(outcome)

    z = {True: [], False: []}
    for day, (path, window) in enumerate(zip(files, outcome.summary["windows"], strict=True)):
        truth = read_truth(path)
        middle = [
            truth[name]
            + truth[f"{name}_drift"] / 2
            + truth.get(f"{name}_curve", 0) / 4
            + REALIGNED.get(name, 0) * (day > 50)
            for name in outcome.summary["names"]
        ]
        if day != 50:
            error = np.array(window["middle"]["mean"]) - middle
            z[window["trusted"]].append(error / window["middle"]["sd"])
    for trusted, values in z.items():
        print(
            f"On {len(values)} days that are {'' if trusted else 'not '}trusted, the 90% bands "
            f"hold the truth in {np.mean(np.abs(values) < 1.645):.1%} of the cases"
        )
