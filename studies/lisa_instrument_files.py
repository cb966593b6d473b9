"""Writing measurement files with the `lisainstrument` package, on moving orbits.

The tests and lisa_instrument_study.py use it.
"""

from pathlib import Path

import h5py
import numpy as np
from lisainstrument import Instrument

from bayesttl.instrument.constellation import INDEX
from bayesttl.simulation import orbits

LINKS = [INDEX[mosa] for mosa in ("12", "23", "31", "13", "32", "21")]
_OPTICAL = 0.2e-12

#: TianQin's arms and the noise levels of Wang et al. (arXiv:2410.20121), at 1 Hz.
TIANQIN = {
    "dt": 1.0,
    "t0": 4000.0,  # Its filters look further back than the default start allows.
    "physics_upsampling": 8,
    "aafilter": ("kaiser", 240, 0.32, 0.68),
    "delay_isc_min": 0.0,
    "delay_isc_max": 1.0,
    "oms_asds": tuple(
        float(np.hypot(level * 1e-12, _OPTICAL)) for level in (0.5, 7.15, 0.15, 2.2, 0.15, 2.2)
    ),
    "oms_fknees": 4e-3,
    "backlink_asds": 0.0,
    "testmass_asds": 1e-15,
    "testmass_fknees": 1e-4,
    "testmass_fbreak": 100.0,
    "clock_asds": 7e-14,
    "modulation_asds": 1e-16,
    "sc_angular_jitter_asds": (1e-8, 1e-8, 1e-8),
    "sc_angular_jitter_fknees": (4e-3, 4e-3, 4e-3),
    "mosa_angular_jitter_asds": (1e-8, 1e-9),
    "mosa_angular_jitter_fknees": (4e-3, 4e-3),
    "dws_asds": 1e-8 / 300,
}


def write_measurements(
    path: Path, seconds: float, tianqin: bool = False, disable=(), keep_all=False, **settings
) -> Path:
    """Simulate with LISA Instrument's defaults, or as TianQin; `settings` go to `Instrument`.

    For each name in `disable`, such as "clock_noise", its method ``disable_<name>`` is called.
    """
    settings = (TIANQIN if tianqin else {"dt": 0.25}) | settings
    orbit = orbits.tianqin(16) if tianqin else orbits.heliocentric(2.5e9)
    t = np.arange(0, 15 * 86_400, 2000.0)  # It reads the orbit days ahead of the data.
    orbit_file = path.with_suffix(".orbits.h5")
    with h5py.File(orbit_file, "w") as file:
        file.attrs.update(version="2.3", t0=0.0, dt=2000.0, size=len(t))
        file["tps/ppr"] = orbit.delays(t)[LINKS].T
        file["tps/d_ppr"] = (orbit.delays(t + 100) - orbit.delays(t - 100))[LINKS].T / 200
        file["tcb/delta_tau"] = np.zeros((len(t), 3))
    size = round(seconds / settings["dt"])
    instrument = Instrument(size=size, **{"orbits": str(orbit_file)} | settings)
    for name in disable:
        getattr(instrument, f"disable_{name}")()
    instrument.write(str(path), mode="w", keep_all=keep_all)
    return path
