"""Orbits and light travel times, from a file of LISA Orbits or from another Mojito file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...files.hdf5 import is_hdf5, open_hdf5
from ...instrument.constellation import Array
from .grid import LINKS, Sampling

#: The degree of the splines, which is also that of the ``mojito`` package's own.
_DEGREE = 5
#: A spline's ends are poorer, by a factor that halves with each point. So many more are read.
_SPARE_POINTS = 24
_EXPECTED = (
    "give a file of LISA Orbits 2 or later, with 'tcb/x', 'tcb/v', 'tcb/ltt' and 'tcb/d_ltt', "
    "or a Mojito file with 'orbits' and 'ltts'"
)


@dataclass(frozen=True)
class Brick:
    """What must agree between two Mojito files before the ``mojito`` package adds them."""

    sampling: Sampling
    noise_times: Sampling
    noise_grid: dict[str, Any]
    laser_frequency: float
    lolipops_version: str


@dataclass(frozen=True)
class OrbitFile:
    path: Path
    sampling: Sampling
    #: (time, spacecraft, xyz) in m and m/s.
    positions: Array
    velocities: Array
    #: None unless it is a whole Mojito file.
    brick: Brick | None
    #: The times of the travel times and their rates, which may be too many to hold in memory.
    link_sampling: Sampling
    _links: Any

    def check_covers(self, data: Sampling) -> None:
        for own in (self.sampling, self.link_sampling):
            if data.t0 < own.t0 - data.dt / 2 or data.last > own.last + data.dt / 2:
                raise InputError(
                    f"{self.path}: covers {own.t0:.15g} to {own.last:.15g} s, but the data run "
                    f"from {data.t0:.15g} to {data.last:.15g} s; both count from 2035-01-01 TCB, "
                    "and times without a date are taken as they are"
                )

    def travel_times(self, times: Array) -> Array:
        """The light travel times and their rates at these `times`, (2, link, time)."""
        from scipy.interpolate import make_interp_spline

        own = self.link_sampling
        first, last = (int((t - own.t0) / own.dt) for t in (times[0], times[-1]))
        rows = slice(max(first - _SPARE_POINTS, 0), min(last + _SPARE_POINTS + 1, own.size))
        if "ltt" not in self._links:
            names = ("ltt_{}", "ltt_derivative_{}")
            table = np.array([[self._links[n.format(ij)][rows] for ij in LINKS] for n in names])
        else:
            table = np.array([self._links[name][rows].T for name in ("ltt", "d_ltt")])
        if table.shape != (2, len(LINKS), rows.stop - rows.start) or not np.isfinite(table).all():
            raise InputError(f"{self.path}: the light travel times are not six whole series")
        return make_interp_spline(own.times(rows), table, _DEGREE, axis=-1)(times)

    def write(self, file: Any) -> None:
        """All of them, so that our file agrees with any other that was made from the same."""
        group = self.sampling.new_group(file, "orbits")
        for k in range(3):
            group[f"sc_position_{k + 1}"] = self.positions[:, k]
            group[f"sc_velocity_{k + 1}"] = self.velocities[:, k]


@contextmanager
def open_orbits(path: Path) -> Iterator[OrbitFile]:
    if not is_hdf5(path):
        raise InputError(f"{path}: is no HDF5 file; {_EXPECTED}")
    with open_hdf5(path) as file:
        try:
            orbits = _from_mojito(path, file) if "orbits" in file else _from_lisaorbits(path, file)
            orbits.travel_times(np.array([orbits.link_sampling.t0]))
        except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError, OSError):
            raise InputError(f"{path}: holds no orbits that can be used; {_EXPECTED}") from None
        shape = (orbits.sampling.size, 3, 3)
        for values in (orbits.positions, orbits.velocities):
            if values.shape != shape or not np.isfinite(values).all() or len(values) <= _DEGREE:
                raise InputError(
                    f"{path}: an orbit needs {_DEGREE + 1} or more positions and velocities of "
                    "each spacecraft, all of them numbers"
                )
        yield orbits


def _from_lisaorbits(path: Path, file: Any) -> OrbitFile:
    sampling, tcb = Sampling.read(file.attrs), file["tcb"]
    positions, velocities = (np.asarray(tcb[name], dtype=float) for name in "xv")
    return OrbitFile(path, sampling, positions, velocities, None, sampling, tcb)


def _from_mojito(path: Path, file: Any) -> OrbitFile:
    positions, velocities = (
        np.stack([file[f"orbits/sc_{kind}_{k}"] for k in "123"], axis=1, dtype=float)
        for kind in ("position", "velocity")
    )
    sampling, links = (Sampling.read(file[f"{name}/sampling"].attrs) for name in ("orbits", "ltts"))
    return OrbitFile(path, sampling, positions, velocities, _brick(file), links, file["ltts"])


def _brick(file: Any) -> Brick | None:
    if "tdis" not in file or "noise_estimates" not in file:
        return None
    grid = file["noise_estimates/log_frequency_sampling"].attrs
    return Brick(
        Sampling.read(file["tdis/sampling"].attrs),
        Sampling.read(file["noise_estimates/sampling"].attrs),
        {"fmin": float(grid["fmin"]), "fmax": float(grid["fmax"]), "size": int(grid["size"])},
        float(file.attrs["laser_frequency"]),
        file.attrs["lolipops_version"],
    )
