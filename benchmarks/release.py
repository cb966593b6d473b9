"""This checkout against an earlier release, and its costlier jobs against a plain fit.

All are whole processes, run in turns so that a change in the machine's load meets both sides
alike. With the defaults it takes about four minutes.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import h5py
from timing import timed

PARTS = ("release", "report", "mistake", "follow")
CHECKOUT = Path(__file__).resolve().parents[1]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("revision", help="the earlier release, as a git revision")
parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--duration", default="1d", help="of the data (default: 1d)")
parser.add_argument("--pairs", type=int, default=3, help="runs of each side (default: 3)")
options = parser.parse_args()


def bayesttl(*words, package=CHECKOUT):
    return timed("-m", "bayesttl", *words, package=package)


def unpack(revision, folder):
    folder.mkdir()
    archive = subprocess.run(["git", "archive", revision], cwd=CHECKOUT, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"cannot unpack the revision '{revision}'")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def simulate(scenario, path, *settings, package=CHECKOUT):
    changes = [word for x in (f"duration={options.duration}", *settings) for word in ("--set", x)]
    bayesttl("simulate", scenario, "-o", path, *changes, package=package)
    return path


def fit(data, *flags, report=False, package=CHECKOUT):
    """A job for `compare`. Its result is in a folder named after the data."""
    words = ["fit", data, "-o", data.with_suffix(""), "--overwrite", *flags]
    return lambda: bayesttl(*words, *["--no-report"] * (not report), package=package)


def compare(name, job, baseline):
    # The first use compiles the kernels and lists the fonts.
    job(), baseline()
    ours, theirs = zip(*[(job(), baseline()) for _ in range(options.pairs)], strict=True)
    ratios = [a.seconds / b.seconds for a, b in zip(ours, theirs, strict=True)]

    def cost(runs):
        seconds, cpu = median(r.seconds for r in runs), median(r.cpu_seconds for r in runs)
        return f"{seconds:.1f} s ({cpu:.1f} CPU s, {max(r.gigabytes for r in runs):.2f} GB)"

    print(
        f"{name}: {cost(ours)} against {cost(theirs)}; "
        f"{median(ratios):.2f}× ({min(ratios):.2f} to {max(ratios):.2f})",
        flush=True,
    )


def with_labels_swapped(clean, path):
    """Every angle of MOSA ij goes under the name ji."""
    with h5py.File(shutil.copy(clean, path), "r+") as file:
        for name in [name for name in file if name.startswith(("pitch_", "yaw_"))]:
            if name[-2] < name[-1]:
                other = name[:-2] + name[-1] + name[-2]
                file[name][:], file[other][:] = file[other][:], file[name][:]
    return path


def summary(data):
    return json.loads((data.with_suffix("") / "summary.json").read_bytes())


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    earlier = unpack(options.revision, scratch / "earlier")
    raw = simulate("paper", scratch / "raw.h5", package=earlier)  # So that both can read it.
    links = simulate("paper", scratch / "links.h5", "mode=links")
    if "release" in options.parts:
        for channels in ("zeta", "all"):
            flags = ("--channels", channels)
            name = f"raw data, {channels}, against {options.revision}"
            compare(name, fit(raw, *flags), fit(raw, *flags, package=earlier))
    if "report" in options.parts:
        compare("a fit with its report, against one without", fit(raw, report=True), fit(raw))
    if "mistake" in options.parts:
        swapped = with_labels_swapped(links, scratch / "swapped.h5")
        compare("swapped labels, against a clean fit", fit(swapped), fit(links))
        print(f"  the cause that it names: {summary(swapped)['check']['likely_cause']}")
    if "follow" in options.parts:
        # Without the flags these data are not trusted, so the plain fit takes clean ones.
        thermal, flags = simulate("thermal", scratch / "thermal.h5"), ("--channels", "all")
        series = ("--follow", "temperature", "--witness", "tm_pitch", "--witness", "tm_yaw")
        name = "--follow and two witnesses, against a plain fit"
        compare(name, fit(thermal, *flags, *series), fit(links, *flags))
        print(f"  trusted: {summary(thermal)['trusted']}")
