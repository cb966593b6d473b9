"""The four TTL models: names, units and regressors.

Each coefficient multiplies one regressor of one MOSA, and enters the links through one of 12
*ports*: the receive side of a MOSA (0 to 5, into η_ij) or its transmit side (6 to 11, delayed into
η_ji). The models are nested: each is the start of `COEFFICIENTS`.
"""

from dataclasses import dataclass

import numpy as np

from .constellation import ANGLES, INDEX, MOSAS, Array

MODELS = {"static": 24, "drift": 48, "quadratic": 66, "full": 78}
PRODUCTS = ("yaw_yaw", "pitch_pitch", "yaw_pitch")
#: Per MOSA: pitch and yaw times 1, τ and τ², then the three products.
N_REGRESSORS = 9


@dataclass(frozen=True)
class Kind:
    """What a group of coefficients shares."""

    unit: str
    default_bound: float
    display_unit: str
    display_scale: float


KINDS = {
    "linear": Kind("m/rad", 1e-2, "µm/rad", 1e6),
    "drift": Kind("m/rad/day", 1e-3, "µm/rad/day", 1e6),
    "quadratic": Kind("m/rad²", 2e4, "m/rad²", 1.0),
    "curve": Kind("m/rad/day²", 1e-3, "µm/rad/day²", 1e6),
}
_POWERS = {"linear": 0, "drift": 1, "curve": 2}


@dataclass(frozen=True)
class Coefficient:
    """One TTL coefficient. `angle` is "pitch", "yaw" or one of `PRODUCTS`."""

    kind: str
    side: str
    angle: str
    mosa: str

    @property
    def name(self) -> str:
        if self.kind == "quadratic":
            return f"quad_{self.angle}_{self.mosa}"
        suffix = "" if self.kind == "linear" else f"_{self.kind}"
        return f"{self.side}_{self.angle}_{self.mosa}{suffix}"

    @property
    def port(self) -> int:
        return INDEX[self.mosa] + 6 * (self.side == "tx")

    @property
    def regressor(self) -> int:
        """Row in the result of `regressors`."""
        if self.kind == "quadratic":
            offset = 6 + PRODUCTS.index(self.angle)
        else:
            offset = 2 * _POWERS[self.kind] + ANGLES.index(self.angle)
        return N_REGRESSORS * INDEX[self.mosa] + offset


COEFFICIENTS = tuple(
    Coefficient(kind, side, angle, mosa)
    for kind, sides, angles in (
        ("linear", ("rx", "tx"), ANGLES),
        ("drift", ("rx", "tx"), ANGLES),
        ("quadratic", ("tx",), PRODUCTS),
        ("curve", ("tx",), ANGLES),
    )
    for side in sides
    for angle in angles
    for mosa in MOSAS
)
NAMES = tuple(c.name for c in COEFFICIENTS)
BY_NAME = dict(zip(NAMES, COEFFICIENTS, strict=True))
PORTS = np.array([c.port for c in COEFFICIENTS])
ROWS = np.array([c.regressor for c in COEFFICIENTS])
DEFAULT_BOUNDS = np.array([KINDS[c.kind].default_bound for c in COEFFICIENTS])


def kind_of(name: str) -> Kind:
    """The units of a coefficient."""
    return KINDS[BY_NAME[name].kind]


def regressors(angles: Array, tau: Array, paa: Array, rates: Array | None = None) -> Array:
    """The (54, n) series that the coefficients multiply.

    `angles` and `paa` are (6, 2, n) in rad, as (pitch, yaw) and (out of plane, in plane); `tau` is
    (n,) in days. Given the angles' `rates`, the regressors are rates too. The products follow
    s₂ of Wang et al. (arXiv:2410.20121): (PAA + angle)², less the PAA² that is out of band.
    """
    out = np.empty((6, N_REGRESSORS, len(tau)))
    out[:, 0:2] = fast = angles if rates is None else rates
    out[:, 2:4] = fast * tau
    out[:, 4:6] = fast * tau**2
    # The derivative of x² is 2x·ẋ, so a rate is multiplied by twice the angle.
    slow = 2 * paa + (angles if rates is None else 2 * angles)
    out[:, 6] = slow[:, 1] * fast[:, 1]
    out[:, 7] = slow[:, 0] * fast[:, 0]
    out[:, 8] = (slow[:, 1] * fast[:, 0] + slow[:, 0] * fast[:, 1]) / 2
    return out.reshape(-1, len(tau))


def port_series(theta: Array, series: Array) -> Array:
    """The path length ρ at each of the 12 ports, from the coefficients and the `regressors`."""
    size = len(theta)
    weights = np.zeros((12, len(series)))
    weights[PORTS[:size], ROWS[:size]] = theta
    return weights @ series


def linearisation(tau: float, pointing: Array | None = None) -> Array:
    """The (24, 78) matrix from all coefficients to the linear coupling at one moment.

    `pointing` is the slow tilt of each beam, (6, 2) in rad, through which the quadratic terms act
    as linear ones.
    """
    tilt = np.zeros((6, 2)) if pointing is None else pointing
    matrix = np.zeros((24, len(COEFFICIENTS)))
    for column, c in enumerate(COEFFICIENTS):
        k = INDEX[c.mosa]
        if c.kind == "quadratic":
            first, second = (ANGLES.index(angle) for angle in c.angle.split("_"))
            matrix[12 + 6 * first + k, column] += tilt[k, second]
            matrix[12 + 6 * second + k, column] += tilt[k, first]
        else:
            row = 12 * (c.side == "tx") + 6 * ANGLES.index(c.angle) + k
            matrix[row, column] = tau ** _POWERS[c.kind]
    return matrix
