"""Whole processes, from file to result, each beside its baseline. About ten minutes; Unix only.

python benchmarks/whole_job.py [baseline] [scaling] [single]: all three parts by default.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from timing import timed

PARTS = sys.argv[1:] or ["baseline", "scaling", "single"]
#: What no fit can avoid: start Python, read the file, and transform it once.
FLOOR = (
    "import sys, h5py, numpy; file = h5py.File(sys.argv[1]); "
    "[numpy.fft.rfft(x[:]).size for x in file.values() if isinstance(x, h5py.Dataset)]"
)


def ours(*words, repeats=3):
    """The median run."""
    return sorted(timed("-m", "bayesttl", *words) for _ in range(repeats))[repeats // 2]


with tempfile.TemporaryDirectory() as scratch:
    data, out = Path(scratch, "data.h5"), Path(scratch, "out")

    def simulate(scenario, *settings):
        changes = [word for setting in settings for word in ("--set", setting)]
        return ours("simulate", scenario, "-o", data, "--overwrite", *changes, repeats=1)[0]

    def fit(*options, repeats=3):
        cost = ours("fit", data, "-o", out, "--overwrite", "--no-report", *options, repeats=repeats)
        return cost.seconds, cost.gigabytes

    simulate("paper", "duration=2h")
    fit(repeats=1)  # The kernels are compiled once, on first use.
    if "baseline" in PARTS:
        for name, scenario in {
            "4 TianQin days, link table": ("paper", "duration=4d", "mode=links"),
            "1 LISA day at 4 Hz, raw": ("lisa", "duration=1d", "ttl.drift=1e-4"),
        }.items():
            simulate(*scenario)
            seconds, memory = fit("--channels", "all", repeats=5)
            error = json.loads((out / "summary.json").read_text())["truth"]["rms_error"] * 1e6
            floor = sorted(timed("-c", FLOOR, data)[0] for _ in range(3))[1]
            slow, _, slow_memory, slow_error = timed(Path(__file__).with_name("baseline.py"), data)
            print(
                f"{name}: {seconds:.1f} s, {memory:.2f} GB, error {error:.2f} µm/rad; baseline "
                f"{slow:.0f} s, {slow_memory:.2f} GB, error {slow_error.strip()}; "
                f"{slow / seconds:.1f}×; floor {floor:.2f} s, {seconds / floor:.1f}×",
                flush=True,
            )
    if "scaling" in PARTS:
        for channels in ("zeta", "all"):
            runs = []
            for days in (3, 30):
                simulate("paper", f"duration={days}d", "mode=links")
                runs.append(fit("--channels", channels, repeats=1))
            (short, _), (long, memory) = runs
            print(
                f"30 days, {channels}: {long:.1f} s, {long / short:.1f}× 3 days; {memory:.2f} GB",
                flush=True,
            )
    if "single" in PARTS:
        print(f"python alone: {timed('-c', 'pass')[0]:.2f} s; --help: {ours('--help')[0]:.2f} s")
        print(f"forecast: {ours('forecast', 'paper')[0]:.1f} s")
        print(f"simulating a raw day: {simulate('paper'):.1f} s")
        for sampler in ("laplace", "emcee", "dynesty"):
            print(
                "a raw day with {}: {:.1f} s, {:.2f} GB".format(sampler, *fit("--sampler", sampler))
            )
        os.environ["NUMBA_CACHE_DIR"] = str(Path(scratch, "cold"))
        print(f"the same with emcee and a cold cache: {fit(repeats=1)[0]:.1f} s")
        del os.environ["NUMBA_CACHE_DIR"]
        fit("--model", "full", repeats=1)
        print(f"report for 78 coefficients: {ours('report', out, repeats=1)[0]:.1f} s")
        print(f"run paper: {ours('run', 'paper', '-o', Path(scratch, 'run'), repeats=1)[0]:.1f} s")
