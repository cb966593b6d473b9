"""Orbits, and the light travel times and point-ahead angles that follow from them.

Positions are (spacecraft, xyz, times) in m, on ecliptic axes.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.hdf5 import is_hdf5, open_hdf5
from ..files.packing import check_bytes
from ..files.table import read_table, spellings
from ..files.text import MAX_TABLE_BYTES
from ..instrument.constellation import DAY, MOSAS, Array, C

AU = 149_597_870_700.0
GM_EARTH, GM_MOON, GM_SUN = 3.986004418e14, 4.9028e12, 1.32712440018e20
J2, EARTH_RADIUS, OBLIQUITY = 1.08263e-3, 6_378_137.0, math.radians(23.439)

TIANQIN_RADIUS = 1e8
#: The constellation faces RX J0806.3+1527: ecliptic longitude and latitude.
_TIANQIN_NORMAL = (math.radians(120.44), math.radians(-4.70))
#: Our choice of epoch, 2034-05-22 12:00, in days from J2000.
_EPOCH = 12_560.0
#: Metres added to each starting radius, so that all three keep pace for 90 days.
#: `studies/trim_orbit.py` finds them.
TIANQIN_TRIM = (32560.0, 9151.0, 5298.0)

#: Each round gains a factor v/c in the light time, and the eccentricity in Kepler's equation. So
#: many reach rounding error.
_LIGHT_TIME_ROUNDS, _KEPLER_ROUNDS = 5, 8
#: In s: short beside any orbit, and long enough that rounding does not spoil an acceleration.
_DIFFERENCE_STEP = 50.0
#: A table's spline must have a smooth acceleration.
_SPLINE_DEGREE = 5
#: In m. Arms beyond these limits mean that the positions are in another unit.
_SHORTEST_ARM, _LONGEST_ARM = 1e6, 3e10

_RECEIVER, _SENDER = (np.array([int(mosa[end]) - 1 for mosa in MOSAS]) for end in (0, 1))


@dataclass(frozen=True)
class Orbit:
    """Positions against time, and the in-plane angle that a static compensation takes out."""

    position: Callable[[Array], Array]
    mean_in_plane: float | None = None

    def delays(self, t: Array) -> Array:
        """Light travel times of the beams received at the times `t`, (6, n) in s."""
        now, (velocity, acceleration) = self.position(t), self._motion(t)
        delay = np.zeros((6, 1, len(t)))
        for _ in range(_LIGHT_TIME_ROUNDS):
            sent = now[_SENDER] - delay * (velocity[_SENDER] - delay * acceleration[_SENDER] / 2)
            delay = np.linalg.norm(now[_RECEIVER] - sent, axis=1, keepdims=True) / C
        return delay[:, 0]

    def directions(self, t: Array) -> Array:
        """Unit vectors from each MOSA to the spacecraft that it faces, (6, 3, n)."""
        now = self.position(t)
        arm = now[_SENDER] - now[_RECEIVER]
        return arm / np.linalg.norm(arm, axis=1, keepdims=True)

    def point_ahead(self, t: Array) -> tuple[Array, Array]:
        """In-plane and out-of-plane angles from the received to the sent beam, each (6, n) in rad.

        The angle is twice the far spacecraft's transverse velocity over c.
        """
        velocity, along = self._motion(t)[0], self.directions(t)
        relative = velocity[_SENDER] - velocity[_RECEIVER]
        normal = np.cross(along[0], along[1], axis=0)
        normal /= np.linalg.norm(normal, axis=0)
        across = np.cross(along, relative, axis=1)
        return 2 / C * (across * normal).sum(axis=1), 2 / C * (relative * normal).sum(axis=1)

    def _motion(self, t: Array) -> tuple[Array, Array]:
        step = _DIFFERENCE_STEP
        far_back, back, now, ahead, far_ahead = (self.position(t + k * step) for k in range(-2, 3))
        velocity = (8 * (ahead - back) - (far_ahead - far_back)) / (12 * step)
        return velocity, (ahead - 2 * now + back) / step**2


def unit_vector(longitude: float, latitude: float) -> Array:
    c = math.cos(latitude)
    return np.array([c * math.cos(longitude), c * math.sin(longitude), math.sin(latitude)])


def _moon_and_sun(t: float) -> Array:
    """Geocentric positions from the leading terms of their motions, to about half a degree."""
    days = _EPOCH + t / DAY
    longitude, anomaly, node, elongation, solar = (
        math.radians(start + rate * days)
        for start, rate in (
            (218.316, 13.176358),
            (134.963, 13.064993),
            (93.272, 13.229350),
            (297.850, 12.190749),
            (357.529, 0.98560028),
        )
    )
    evection = 2 * elongation - anomaly
    longitude += math.radians(
        6.289 * math.sin(anomaly) + 1.274 * math.sin(evection) + 0.658 * math.sin(2 * elongation)
    )
    distance = 385_001e3 - 20_905e3 * math.cos(anomaly) - 3699e3 * math.cos(evection)
    moon = distance * unit_vector(longitude, math.radians(5.128) * math.sin(node))
    sun_longitude = solar + math.radians(282.94 + 1.915 * math.sin(solar))
    return np.array([moon, AU * (1 - 0.01671 * math.cos(solar)) * unit_vector(sun_longitude, 0)])


def _geocentric_motion(t: float, state: Array) -> Array:
    x = state[:9].reshape(3, 3)
    r = np.linalg.norm(x, axis=1, keepdims=True)
    pole = np.array([0, math.sin(OBLIQUITY), math.cos(OBLIQUITY)])
    height = (x @ pole)[:, None]
    oblateness = (
        1.5 * J2 * (EARTH_RADIUS / r) ** 2 * ((1 - 5 * (height / r) ** 2) * x + 2 * height * pole)
    )
    acceleration = -GM_EARTH / r**3 * (x + oblateness)
    for gm, body in zip((GM_MOON, GM_SUN), _moon_and_sun(t), strict=True):
        towards = body - x
        direct = towards / np.linalg.norm(towards, axis=1, keepdims=True) ** 3
        acceleration += gm * (direct - body / (body @ body) ** 1.5)
    return np.concatenate([state[9:], acceleration.ravel()])


@cache
def tianqin(days: int, trim: tuple[float, ...] = TIANQIN_TRIM) -> Orbit:
    """TianQin's geocentric orbit under the Moon, the Sun and J2, for so many days."""
    from scipy.integrate import solve_ivp

    normal = unit_vector(*_TIANQIN_NORMAL)
    first = np.cross([0.0, 0.0, 1.0], normal)
    first /= np.linalg.norm(first)
    phases = 2 * np.pi / 3 * np.arange(3)[:, None]
    radial = np.cos(phases) * first + np.sin(phases) * np.cross(normal, first)
    radius = TIANQIN_RADIUS + np.array(trim)[:, None]
    start = np.concatenate([radius * radial, np.sqrt(GM_EARTH / radius) * np.cross(normal, radial)])
    lead = DAY  # The filters look back from the first sample.
    solution = solve_ivp(
        _geocentric_motion,
        (-lead, days * DAY),
        start.ravel(),
        "DOP853",
        dense_output=True,
        rtol=1e-11,
        atol=1e-7,
    )
    mean = 2 * math.sqrt(3 * GM_EARTH / TIANQIN_RADIUS) / C
    return Orbit(lambda t: solution.sol(t)[:9].reshape(3, 3, -1), mean)


def heliocentric(arm_length: float) -> Orbit:
    """Three Keplerian orbits that keep a triangle of this size, tilted by 60°: LISA and Taiji."""
    alpha = arm_length / (2 * AU)
    tilt = np.pi / 3 + 5 / 8 * alpha  # The extra tilt keeps the arms' flexing least.
    lever = 2 * alpha / math.sqrt(3)
    inclination = math.atan2(lever * math.sin(tilt), 1 + lever * math.cos(tilt))
    e = math.sqrt(1 + lever**2 + 2 * lever * math.cos(tilt)) - 1
    turn = 2 * np.pi / 3 * np.arange(3)[:, None]

    def position(t: Array) -> Array:
        mean = anomaly = math.sqrt(GM_SUN / AU**3) * t + 0.5 - turn
        for _ in range(_KEPLER_ROUNDS):
            anomaly = mean - e * np.sin(anomaly)
        out, y = AU * (np.cos(anomaly) + e), AU * math.sqrt(1 - e**2) * np.sin(anomaly)
        x, z = out * math.cos(inclination), out * math.sin(inclination)
        return np.stack(
            [x * np.cos(turn) - y * np.sin(turn), x * np.sin(turn) + y * np.cos(turn), z], 1
        )

    return Orbit(position)


def _from_text(path: Path) -> tuple[Array, Array]:
    names = [f"{axis}_{k}" for k in (1, 2, 3) for axis in "xyz"]
    table = read_table(path, spellings(["t", *names], {"time": "t", "utc": "t"}), times=["t"])
    return table.si("t", "time"), np.array([table.si(name, "length") for name in names])


def _from_lisaorbits(path: Path) -> tuple[Array, Array]:
    """Times and positions (9, n) from the group ``tcb``, which is laid out anew since version 2."""
    with open_hdf5(path) as file:
        try:
            old = "tcb/x" not in file
            parts = [file[f"tcb/sc_{k}"] for k in (1, 2, 3)] if old else [file["tcb/x"]]
            check_bytes(sum(part.nbytes for part in parts), MAX_TABLE_BYTES, path)
            if old:
                x = np.array([part[axis] for part in parts for axis in "xyz"], dtype=float)
            else:
                x = np.asarray(parts[0], dtype=float).reshape(len(parts[0]), 9).T
            return float(file.attrs["dt"]) * np.arange(x.shape[1]), x
        except (KeyError, ValueError, TypeError, AttributeError, OSError):
            raise InputError(
                f"{path}: is no orbit file of lisaorbits, which has the attribute 'dt' and "
                "positions of shape (times, 3, 3) in 'tcb/x'"
            ) from None


def tabulated(path: Path, first: float, last: float) -> Orbit:
    """A lisaorbits file, or the user's columns t, x_1, y_1, ... z_3. Times count from row one."""
    from scipy.interpolate import make_interp_spline

    path = Path(os.path.expanduser(path))
    t, x = _from_lisaorbits(path) if is_hdf5(path) else _from_text(path)
    if not (whole := np.isfinite([t, *x]).all(axis=0)).all():
        raise InputError(f"{path}: row {np.argmin(whole) + 1} of the orbit lacks a number")
    if len(t) <= _SPLINE_DEGREE or np.any(np.diff(t) <= 0):
        raise InputError(f"{path}: an orbit needs six or more rows, with increasing times")
    t = t - t[0]
    if last > t[-1]:
        raise InputError(
            f"{path}: covers {t[-1]:.0f} s, but the scenario runs from {first:.0f} to {last:.0f} s"
        )
    spline = make_interp_spline(t, x, k=_SPLINE_DEGREE, axis=1)
    orbit = Orbit(lambda times: spline(times).reshape(3, 3, -1))
    arms = np.linalg.norm(orbit.position(t)[_SENDER] - orbit.position(t)[_RECEIVER], axis=1)
    if not _SHORTEST_ARM < arms.min() <= arms.max() < _LONGEST_ARM:
        raise InputError(
            f"{path}: arms of {arms.min():.3g} to {arms.max():.3g} m; check the positions' unit"
        )
    return Orbit(orbit.position, float(orbit.point_ahead(t)[0].mean()))
