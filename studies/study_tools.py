"""What the study scripts share."""

import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
from scipy import signal

import bayesttl
from bayesttl.noise.missions import Jitter

#: Where plots go: the first argument, or out/studies.
FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "out/studies")
_SCRATCH = tempfile.TemporaryDirectory()
SCRATCH = Path(_SCRATCH.name)
#: Jitter that does not rise to low frequencies, so that there is no slow pointing.
FLAT = {f"jitter.{name}.knee": 0 for name in Jitter.model_fields}


def simulate(scenario, changes=None, name="data.h5"):
    return bayesttl.simulate(scenario, SCRATCH / name, changes=changes, overwrite=True)


def rms(values):
    """Over the 24 linear coefficients, in µm/rad."""
    return np.sqrt(np.mean(np.asarray(values)[..., :24] ** 2)) * 1e6


def least_squares(result):
    return np.array([entry["least_squares"] for entry in result.summary["coefficients"].values()])


def asd(series, length=8192):
    """Frequencies and ASD of a 1 Hz series, under a window that keeps out laser noise."""
    f, psd = signal.welch(series[np.isfinite(series)], 1, ("kaiser", 26), length, length * 3 // 4)
    return f[1:], np.sqrt(psd[1:])


def cleaned(data, result, channel):
    """A channel after subtraction, in m."""
    bayesttl.subtract(data, result, SCRATCH / "clean.h5", overwrite=True)
    with h5py.File(SCRATCH / "clean.h5") as file:
        return file[channel][:] * result.summary["data"]["mission"]["wavelength"]


def save(figure, name):
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / name, dpi=110)
    print(f"Wrote {FOLDER / name}")
