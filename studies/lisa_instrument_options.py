"""Fit 30 minutes of LISA Instrument with each group of its options, and compare with the truth.

Usage: lisa_instrument_options.py [NAME...]. Files that are in out/options/ already are kept.
"""

import sys
from pathlib import Path

import numpy as np
from lisa_instrument_files import write_measurements

import bayesttl
from bayesttl.instrument.constellation import MOSAS

BIASES = dict(zip(MOSAS, [0.5e-6, 3e-6, 1.2e-6, 2.1e-6, 0.8e-6, 2.6e-6], strict=True))
SMALL_NOISES = ["testmass_noise", "backlink_noise", "reciprocal_backlink_noise", "ranging_noises"]
OPTIONS = {
    "defaults": {},
    "ranging_biases": {"ranging_biases": BIASES},
    "six_lasers_biases": {"lock": "six", "ranging_biases": BIASES},
    "prn_ambiguity": {"prn_ambiguity": 3e5},
    "prn_lock_offsets": {
        "t0": 4000.0,
        "prn_ambiguity": 3e5,
        "lock": "N4-32",
        "clock_offsets": {"1": 1.5, "2": -0.7, "3": 0.2},
        "ranging_biases": BIASES,
    },
    "prn_tianqin": {"tianqin": True, "prn_ambiguity": 3e5, "lock": "six"},
    "electro_delays": {"electro_delays": (0.01, 0.02, {m: int(m) * 1e-3 for m in MOSAS})},
    "no_clock_noise": {"disable": ["clock_noise"], "orbits": "static"},
    "no_noise": {"disable": ["all_noises"], "orbits": "static"},
    "no_laser_noise": {"disable": ["laser_noise", "modulation_noise", "dopplers"]},
    "no_small_noises": {"disable": [*SMALL_NOISES, "longitudinal_jitters", "dws_noise"]},
    "no_oms_noise": {"disable": ["oms_noise", "moc_time_correlation_noise"], "orbits": "static"},
    "no_jitter": {"disable": ["angular_jitters", "dws_noise"], "orbits": "static"},
    "no_filter": {"aafilter": None, "physics_upsampling": 1},
    "short_interpolation": {"interpolation": ("lagrange", 5), "orbits": "static"},
    "clock_offsets": {"clock_offsets": {"1": 12.0, "2": -7.0, "3": 2.0}, "orbits": "static"},
    "shapes_and_frequencies": {
        "laser_shape": "white",
        "testmass_shape": "lowfreq-relax",
        "central_freq": 1.934e14,
        "modulation_freqs": {m: 2e9 + int(m) * 1e5 for m in MOSAS},
        "fplan": 9e6,
        "ttl_coeffs": "random",
        "mosa_angles": {m: 29.0 if m in ("12", "23", "31") else -31.0 for m in MOSAS},
        "telemetry_downsampling": 400,
        "initial_telemetry_size": 2,
        "noises_f_min_hz": None,
        "orbits": "static",
        "keep_all": True,
    },
}


def written(name: str, folder: Path) -> Path:
    path = folder / f"{name}.h5"
    seconds = 3600 if OPTIONS[name].get("tianqin") else 1800
    return path if path.exists() else write_measurements(path, seconds, seed=0, **OPTIONS[name])


def outcome(path: Path) -> str:
    try:
        result = bayesttl.fit(path, model="static", sampler="laplace")
    except bayesttl.InputError as error:
        return f"refused: {error}"
    width = np.sqrt(np.mean(result.sd**2)) * 1e6
    chi2 = result.summary["truth"]["chi2_per_dof"]
    return "\n    ".join([f"width {width:.0f} µm/rad, χ²/dof {chi2:.2f}", *result.warnings])


if __name__ == "__main__":
    out = Path("out/options")
    out.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[1:] or OPTIONS:
        print(f"{name}: {outcome(written(name, out))}", flush=True)
