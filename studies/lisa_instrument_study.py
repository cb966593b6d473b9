"""Files from the `lisainstrument` package, which must be installed: as LISA, and as TianQin."""

import logging

import numpy as np
from lisa_instrument_files import write_measurements
from study_tools import SCRATCH, least_squares, rms, simulate

import bayesttl

SEEDS, SIX_HOURS, FILE = range(12), 21_600, SCRATCH / "instrument.h5"
logging.getLogger("lisainstrument").setLevel(logging.ERROR)


def chi2(result, estimate):
    error = estimate - result.truth
    return error @ np.linalg.solve(np.cov(result.samples.T), error) / len(error)


def fit(data):
    return bayesttl.fit(data, model="static", sampler="laplace")


CASES = {
    "coloured": {"physics_upsampling": 1, "aafilter": None, "dws_asds": 2e-9},
    "defaults": {},
    "dws_asds=1e-9": {"dws_asds": 1e-9},
}
for name, settings in CASES.items():
    results = [fit(write_measurements(FILE, SIX_HOURS, seed=seed, **settings)) for seed in SEEDS]
    print(
        f"LISA, {name}: width {rms([r.sd for r in results]):.1f} µm/rad, "
        f"χ²/dof {np.mean([chi2(r, r.mean) for r in results]):.2f}, "
        f"least squares {np.mean([chi2(r, least_squares(r)) for r in results]):.1f}, "
        f"trusted {sum(r.trusted for r in results)} of {len(results)}",
        flush=True,
    )

# LISA Instrument has no ranging bias by default, and white DWS noise.
like = {
    "duration": SIX_HOURS,
    "ttl": {"linear": 2.2e-3, "drift": 0},
    "noise": {"ranging_bias": 0, "dws": {"knee": 0}},
}
theirs = [fit(write_measurements(FILE, SIX_HOURS, tianqin=True, seed=seed)) for seed in SEEDS]
ours = [fit(simulate("paper", like | {"seed": seed})) for seed in SEEDS]
print(
    f"TianQin: width {rms([r.sd for r in theirs]):.2f} (LISA Instrument), "
    f"{rms([r.sd for r in ours]):.2f} (ours)"
)
print(
    f"TianQin: χ²/dof on LISA Instrument's files {np.mean([chi2(r, r.mean) for r in theirs]):.2f}"
)


def band_power(result, low, high):
    spectra = {name: values for name, (_, values) in result.groups["spectra"].items()}
    band = (spectra["frequency"] > low) & (spectra["frequency"] < high)
    return np.mean(spectra["after"][band] / spectra["link_response"][band])


for band in ((0.005, 0.02), (0.02, 0.1), (0.1, 0.2), (0.2, 0.3)):
    a, b = (np.mean([band_power(result, *band) for result in group]) for group in (theirs, ours))
    print(f"ASD of clean ζ from {band[0]} to {band[1]} Hz, theirs over ours: {np.sqrt(a / b):.3f}")
