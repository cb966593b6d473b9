"""The sensor's terms: what they do to K and the lags, and their prior.

Each spacecraft has a level for each of its four sensors, a lag, and a complex spline for each of
four *modes*: the mean and the difference of its two pitch angles, and of its two yaw angles. The
prior ties all of them to one level and one spline; a `Spread` says how far they may part.
"""

from dataclasses import dataclass

import numpy as np

from ..instrument.constellation import Array
from .splines import splines

MODES = ("spacecraft pitch", "spacecraft yaw", "MOSA pitch", "MOSA yaw")
_MODE_MATRICES = [
    np.kron([[1, sign], [sign, 1]], np.diag(np.eye(2)[angle])) / 2
    for sign in (1, -1)
    for angle in (0, 1)
]
#: What K is made of: the four modes, then the four sensors.
SHAPES = np.array([*_MODE_MATRICES, *map(np.diag, np.eye(4))])
SPLINES = splines(12)
_N = SPLINES.shape[1]
#: One spacecraft's terms: (mode, real or imaginary, spline), then the levels, then the lag.
N_SPLINE_TERMS = 8 * _N
N_TERMS = N_SPLINE_TERMS + 5
_LEVELS = slice(N_SPLINE_TERMS, N_TERMS - 1)
LAG_SD = 0.1
#: The level's prior is this many times wider than a spline's.
_LEVEL_FACTOR = 10.0


def amplitudes(terms: Array) -> Array:
    """The factor on each of `SHAPES`, (bands, ..., 8), from terms (..., N_TERMS)."""
    parts = terms[..., :N_SPLINE_TERMS].reshape(*terms.shape[:-1], 4, 2, _N)
    modes = np.tensordot(SPLINES, parts[..., 0, :] + 1j * parts[..., 1, :], (1, -1))
    return np.concatenate([modes, np.broadcast_to(terms[..., _LEVELS], modes.shape)], axis=-1)


def noise_response(terms: Array) -> Array:
    """K, (bands, 3, 4, 4), from the terms of the three spacecraft."""
    return np.eye(4) + np.tensordot(amplitudes(terms), SHAPES, 1)


def readout(weights: Array) -> Array:
    """The rows that take terms to Σ weights·amplitudes: (..., 8) to (bands, ..., N_TERMS)."""
    return np.einsum("btm,...m->b...t", _UNIT_AMPLITUDES, weights, optimize=True)


_UNIT_AMPLITUDES = amplitudes(np.eye(N_TERMS))


@dataclass(frozen=True)
class Spread:
    """Prior standard deviations, in units of the stated noise PSD."""

    #: Of each coefficient of the spline that all angles share.
    shared: float = 3.0
    #: Of what each mode adds to it; each sensor to the level; each spacecraft to its modes.
    modes: float = 0.0
    sensors: float = 0.0
    spacecraft: float = 0.0
    #: One of the twelve sensors, whose level is as free as the shared one.
    odd_one: int | None = None

    def root(self) -> Array:
        """L, (3·N_TERMS, n), such that the terms are L times n standard normal numbers."""
        unit, everyone = np.eye(N_TERMS), np.ones((3, 1))
        by_mode, levels = unit[:, :N_SPLINE_TERMS], unit[:, _LEVELS]
        shared = by_mode.reshape(N_TERMS, 4, -1).sum(axis=1)
        groups = [
            (LAG_SD, np.eye(3), unit[:, -1:]),
            (_LEVEL_FACTOR * self.shared, everyone, levels.sum(axis=1, keepdims=True)),
            (self.shared, everyone, shared),
            (self.modes, everyone, by_mode),
            (self.sensors, np.eye(3), levels),
            (self.spacecraft, np.eye(3), by_mode),
        ]
        if (k := self.odd_one) is not None:
            groups.append((_LEVEL_FACTOR * self.shared, np.eye(3)[:, [k // 4]], levels[:, [k % 4]]))
        return np.hstack([sd * np.kron(who, what) for sd, who, what in groups if sd])
