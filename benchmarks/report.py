"""A day's fit with its report over the same fit without, as whole processes. About two minutes.

python benchmarks/report.py [PAIRS]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PAIRS = int(sys.argv[1]) if sys.argv[1:] else 7


def seconds(*words):
    start = time.perf_counter()
    command = [sys.executable, "-m", "bayesttl", *map(str, words)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


with tempfile.TemporaryDirectory() as scratch:
    data, out = Path(scratch, "day.h5"), Path(scratch, "out")
    seconds("simulate", "paper", "-o", data)
    fit = ("fit", data, "-o", out, "--overwrite")
    seconds(*fit)  # The kernels are compiled, and the fonts listed, on first use.
    # In turns, so that a change in the machine's load meets both alike.
    pairs = [(seconds(*fit, "--no-report"), seconds(*fit)) for _ in range(PAIRS)]
    bare, whole = map(statistics.median, zip(*pairs, strict=True))
    ratios = [second / first for first, second in pairs]
    print(
        f"a raw day: {whole:.2f} s with its report, {bare:.2f} s without; "
        f"{statistics.median(ratios):.2f}× ({min(ratios):.2f} to {max(ratios):.2f})"
    )
    print(f"the report alone, from the folder: {seconds('report', out):.2f} s")
