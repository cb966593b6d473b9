"""What a user would write today: pytdi for every channel and column, then least squares.

python benchmarks/baseline.py DATA, for a link table or a raw file of our simulator. It fits the 48
coefficients of the drift model to ζ, X and Y, and prints their RMS error.

It is kept lean: each combination is built once, only the links that a column enters are shifted,
and the columns use pytdi's default interpolation order.
"""

import sys

import h5py
import numpy as np
from pytdi import dsp
from pytdi.core import LISAClockCorrection, LISATDICombination
from pytdi.intervar import ETA_SET
from scipy import signal

from bayesttl.instrument.constellation import DAY, MOSAS, far
from bayesttl.instrument.terms import Terms
from bayesttl.tdi.combinations import COMBINATIONS

with h5py.File(sys.argv[1]) as file:
    data = {name: node[:] for name, node in file.items() if isinstance(node, h5py.Dataset)}
    attrs, truth = dict(file.attrs), dict(file["truth"].attrs)
t = data["t"] - data["t"][0]
fs = 1 / t[1]
band, order = ((5e-3, 0.3), 71) if fs < 2 else ((5e-3, 0.9), 45)
raw = "isi_12" in data


def evaluate(combination, series, order=31):
    return combination.build(data, fs)(series, order=order, unit="phase")


if raw:
    names = {"sci": "isi", "tmi": "tmi", "ref": "rfi", "sci_sb": "isi_sb", "ref_sb": "rfi_sb"}
    for mosa in MOSAS:
        data[f"d_{mosa}"] = np.polynomial.Chebyshev.fit(t, data[f"d_{mosa}"], 8)(t)
        data |= {f"{a}_{mosa}": data[f"{b}_{mosa}"] * attrs["wavelength"] for a, b in names.items()}
    data |= {name: evaluate(eta, data, order) for name, eta in ETA_SET.items()}
    modulation = dict(zip(MOSAS, attrs["modulation_frequencies"], strict=True))
    jitters = LISAClockCorrection(COMBINATIONS["X"], modulation).rc
    data |= {f"rc_{mosa}": evaluate(r, data) for mosa, r in jitters.items()}

terms, inputs = Terms.of("drift"), []
for c in terms.coefficients:
    x = data[f"{c.angle}_{c.mosa}"] * (t / DAY if c.kind == "drift" else 1)
    link = c.mosa if c.side == "rx" else far(c.mosa)
    inputs.append((link, x if c.side == "rx" else dsp.timeshift(x, -data[f"d_{link}"] * fs)))

bandpass = signal.firwin(int(1000 * fs) + 1, band, window=("kaiser", 18), pass_zero=False, fs=fs)
blocks = []
for channel in ("zeta", "X", "Y"):
    combination = COMBINATIONS[channel]
    y = evaluate(combination, data, order)
    by_link = {
        name[-2:]: LISATDICombination({name: polynomial}).build(data, fs)
        for name, polynomial in combination.components.items()
    }
    if raw:
        r = LISAClockCorrection(combination, modulation).R_rc
        for i, j, k in ("123", "231", "312"):
            b_jk = data[f"beat_rfi_{j}{k}"]
            y -= (b_jk - data[f"beat_isi_{i}{j}"]) * evaluate(r[i + j], data)
            y += (data[f"beat_rfi_{i}{j}"] + data[f"beat_isi_{i}{k}"]) * evaluate(r[i + k], data)
            if i + j in by_link:
                y -= b_jk * by_link[i + j]({f"eta_{i}{j}": data[f"rc_{i}{j}"]}, unit="phase")
    columns = [
        by_link[m]({f"eta_{m}": x}, unit="phase") if m in by_link else 0 * x for m, x in inputs
    ]
    edge = int(200 * fs)
    block = signal.oaconvolve(
        np.array([*columns, y])[:, edge:-edge], bandpass[None], "valid", axes=1
    )
    blocks.append(block / block[-1].std())
stacked = np.hstack(blocks)
estimate = np.linalg.lstsq(stacked[:-1].T, stacked[-1])[0]
error = estimate - [truth[name] for name in terms.names]
print(f"{np.sqrt(np.mean(error[terms.linear] ** 2)) * 1e6:.2f}")
