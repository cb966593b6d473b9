"""The numbers that describe the four readouts of a spacecraft, and the K and R that they give.

    K = [diag(l_k) · (I + Σ_m κ_m(f)·Π_m) + diag(c_k)] / R̄
    ln R_k = ln R⁰_k − β₂_k·x² + β₄_k·x⁴ − i·(2π f δ_k + β₃_k·x³),    x = f / top of the band

    l_k        `level`       the readout's noise PSD over the common one
    c_k        `excess`      a noise PSD that is added to that
    κ_m        `loops`       a complex spline for each mode m, with the noise's colour and the loop
    β₂, β₄     `roll_off`    how the response falls with frequency
    δ, β₃      `phase`       the lag in s, and the dispersion
    ρ_k        `diode`       the correlation with the length's readout noise
    s_k        `stiffness`   the path length for each radian at 5 mHz, in m/rad

Π_m projects on a mode, since a loop steers a spacecraft or a MOSA rather than a readout. R⁰ is the
filter that the user has stated. R(0) = 1, so a coefficient is the coupling at low frequency.

R̄ is the mean roll-off of the four readouts. The lengths see K only as K·Rᴴ, and behind a loop they
hardly tell a roll-off from a change of K. Dividing by R̄ makes that ridge of the posterior straight.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from ..noise.sensing import SensingNoise
from .splines import splines

#: The mean and the difference of a spacecraft's two pitch angles, and of its two yaw angles.
MODES = ("spacecraft pitch", "spacecraft yaw", "MOSA pitch", "MOSA yaw")
MODE_PROJECTORS = np.array(
    [
        np.kron([[1, sign], [sign, 1]], np.diag(angle)) / 2
        for sign in (1, -1)
        for angle in ([1, 0], [0, 1])
    ]
)
#: Twelve splines follow a second-order loop of any bandwidth within the band, (band, spline).
LOOP_SPLINES = splines(12)
#: The frequency in Hz at which the stiffness is quoted. Its path length falls as 1/f².
STIFFNESS_FREQUENCY = 5e-3

SHAPES = {
    "loops": (len(MODES), 2, LOOP_SPLINES.shape[1]),  # (mode, real or imaginary, spline)
    "level": (N_ANGLES,),
    "excess": (N_ANGLES,),
    "diode": (N_ANGLES,),
    "stiffness": (N_ANGLES,),
    "roll_off": (N_ANGLES, 2),
    "phase": (N_ANGLES, 2),
}
_ENDS = np.cumsum([math.prod(shape) for shape in SHAPES.values()])
N_PARAMETERS = int(_ENDS[-1])
#: Where each kind lies among one spacecraft's parameters, in the shape of that kind.
PLACES = {
    name: np.arange(end - math.prod(shape), end).reshape(shape)
    for (name, shape), end in zip(SHAPES.items(), _ENDS, strict=True)
}


def roll_off_basis(f: Array, top: float) -> Array:
    """What β₂ and β₄ multiply in ln |R|, (f, 2)."""
    return np.column_stack([-((f / top) ** 2), (f / top) ** 4])


def phase_basis(f: Array, top: float) -> Array:
    """What δ and β₃ multiply in the phase of R, (f, 2)."""
    return np.column_stack([-2 * np.pi * f, -((f / top) ** 3)])


@dataclass(frozen=True, eq=False)
class Readouts:
    """The twelve readouts at one value of their parameters, (spacecraft, N_PARAMETERS)."""

    values: Array
    stated: SensingNoise
    #: The middles of the fine bands, and the top of the last one, in Hz.
    f: Array
    top: float

    def __getitem__(self, kind: str) -> Array:
        return self.values[:, PLACES[kind]]

    @property
    def spacecraft_lag(self) -> Array:
        """The mean lag of each spacecraft's readouts, in s."""
        return self["phase"][..., 0].mean(axis=1)

    @property
    def are_ideal(self) -> bool:
        """Whether R = 1 for all of them."""
        return not (self["phase"].any() or self["roll_off"].any() or self.stated.sensor.readouts)

    def log_response(self, f: Array) -> Array:
        """ln R without the `spacecraft_lag`, (f, spacecraft, readout).

        That lag may be long, so it is undone exactly, together with the delays of TDI.
        """
        phase = self["phase"] - self.spacecraft_lag[:, None, None] * [1, 0]
        return (
            self.stated.log_filter(f)
            + np.tensordot(roll_off_basis(f, self.top), self["roll_off"], (1, 2))
            + np.tensordot(phase_basis(f, self.top), phase, (1, 2)) * 1j
        )

    @property
    def mode_matrices(self) -> Array:
        """Π_m for angles in units of their own stated noise, (spacecraft, mode, 4, 4)."""
        unit = self.stated.scale[:, None, :N_ANGLES]
        return MODE_PROJECTORS * unit[..., :, None] / unit[..., None, :]

    @property
    def noise_response(self) -> Array:
        """K, (band, spacecraft, readout, readout)."""
        added = np.eye(N_ANGLES) * self["excess"][..., None] / self.mean_roll_off[..., None, None]
        return self["level"][..., None] * self.noise_without_levels + added

    @property
    def noise_without_levels(self) -> Array:
        """K for l_k = 1 and c_k = 0."""
        loops = self["loops"][:, :, 0] + 1j * self["loops"][:, :, 1]
        by_mode = np.einsum("bn,smn->bsm", LOOP_SPLINES, loops)
        common = np.einsum("bsm,smij->bsij", by_mode, self.mode_matrices)
        return (np.eye(N_ANGLES) + common) / self.mean_roll_off[..., None, None]

    @property
    def noise_factor(self) -> Array:
        """l_k / R̄, (band, spacecraft, readout)."""
        return self["level"] / self.mean_roll_off[..., None]

    @property
    def mean_roll_off(self) -> Array:
        """R̄, (band, spacecraft)."""
        return np.exp(roll_off_basis(self.f, self.top) @ self["roll_off"].mean(axis=1).T)

    def noise_along(self, directions: Array) -> tuple[Array, Array]:
        """tr(K·X) for matrices X, (spacecraft, n, 4, 4), and its derivatives by the parameters.

        They have the shapes (band, spacecraft, n) and (band, spacecraft, n, N_PARAMETERS).
        """
        factor = self.noise_factor
        by_readout = np.einsum("bsij,snji->bsni", self.noise_without_levels, directions)
        by_mode = np.einsum(
            "bsi,smij,snji->bsnm", factor, self.mode_matrices, directions, optimize=True
        )
        slopes = np.zeros((*by_readout.shape[:3], N_PARAMETERS), dtype=complex)
        slopes[..., PLACES["level"]] = by_readout
        slopes[..., PLACES["excess"]] = np.einsum(
            "bs,snii->bsni", 1 / self.mean_roll_off, directions
        )
        slopes[..., PLACES["loops"]] = np.einsum(
            "bsnm,p,bk->bsnmpk", by_mode, [1, 1j], LOOP_SPLINES, optimize=True
        )
        values = np.einsum("bsij,snji->bsn", self.noise_response, directions)
        basis = roll_off_basis(self.f, self.top)
        slopes[..., PLACES["roll_off"]] = np.einsum("bsn,bk->bsnk", values, -basis / N_ANGLES)[
            ..., None, :
        ]
        return values, slopes
