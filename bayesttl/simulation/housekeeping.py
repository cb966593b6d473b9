"""Series that a spacecraft records beside lengths and angles, and that explain some of the TTL.

Each linear coupling of a MOSA follows that MOSA's temperature T, and its test mass's angles b
couple as the MOSA's own angles a do:

    ρ(t) = (coefficient + slope·(T(t) − T(0)))·a(t) + coupling·b(t).
"""

from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from ..files.toml_files import NonNegative, Positive, Section
from ..instrument.constellation import ANGLES, MOSAS, Array
from ..noise.spectrum import Spectrum
from .streams import generator
from .times import Duration

#: A temperature is a sum of so many sinusoids, which is enough to make it nearly Gaussian.
_SINUSOIDS = 16
SLOPES = tuple(
    f"{side}_{angle}_{mosa}_per_temperature"
    for side in ("rx", "tx")
    for angle in ANGLES
    for mosa in MOSAS
)
TEST_MASS_COUPLINGS = tuple(
    f"{side}_tm_{angle}_{mosa}" for side in ("rx", "tx") for angle in ANGLES for mosa in MOSAS
)


class Temperatures(Section):
    """The temperature of each MOSA in K, its thermometer, and how the couplings follow it."""

    mean: float = 295.0
    rms: NonNegative = 1.0
    #: The shortest and the longest period of its swings.
    periods: tuple[Duration, Duration] = (3600.0, 43_200.0)
    #: The bound of a uniform draw, in m/rad/K. The RMS is near LISA Pathfinder's 8 µm/rad/K.
    slope: NonNegative = 1.5e-5
    #: The time between readings, their RMS error, and the step to which they are rounded.
    every: Duration = 60.0
    noise: NonNegative = 0.0
    resolution: Annotated[float, Field(ge=1e-12)] | None = None

    @model_validator(mode="after")
    def _check(self) -> "Temperatures":
        if self.periods[0] > self.periods[1]:
            raise ValueError("'periods' takes the shortest first")
        return self

    def at(self, seed: int, t: Array) -> Array:
        """The true temperatures, (MOSA, n). They follow the orbit's time, so that files join up."""
        rng = generator(seed, "temperature")
        shortest, longest = np.log(self.periods)
        periods = np.exp(rng.uniform(shortest, longest, (_SINUSOIDS, len(MOSAS), 1)))
        phases = rng.uniform(0, 2 * np.pi, periods.shape)
        swings = np.zeros((len(MOSAS), len(t)))
        for period, phase in zip(periods, phases, strict=True):
            swings += np.sin(2 * np.pi * t / period + phase)
        return self.mean + self.rms * np.sqrt(2 / _SINUSOIDS) * swings

    def readings(self, true: Array, first_row: int, dt: float, seed: int) -> Array:
        """What the thermometers make of the `true` (MOSA, n) series: NaN between their readings."""
        step = max(round(self.every / dt), 1)
        read = true[:, first_row::step]
        read = read + generator(seed, "thermometer").normal(0, self.noise, read.shape)
        if self.resolution:
            read = np.round(read / self.resolution) * self.resolution
        out = np.full_like(true, np.nan)
        out[:, first_row::step] = read
        return out

    def slopes(self, seed: int) -> dict[str, float]:
        drawn = generator(seed, "temperature slopes").uniform(-1, 1, len(SLOPES))
        return dict(zip(SLOPES, (self.slope * drawn).tolist(), strict=True))


class MassTilts(Section):
    """The angles of each test mass against its housing, and how they couple into the lengths.

    Below the `corner` frequency the suspension turns the mass with its MOSA. Above it the mass is
    free, so its angles show the MOSA's jitter, by the share f²/(f² + corner²).
    """

    #: The mass's own motion, in rad/√Hz.
    jitter: Spectrum = Field(default_factory=lambda: Spectrum(asd=3e-9, knee=4e-3))
    corner: Positive = 0.02
    #: The bound of a uniform draw, in m/rad.
    coupling: NonNegative = 5e-4
    #: The readout's noise, in rad/√Hz. It has the shape of the DWS's.
    noise: NonNegative = 0.0

    def couplings(self, seed: int) -> dict[str, float]:
        """A test mass is the end of both links of its arm, so rx and tx are equal."""
        drawn = generator(seed, "test mass couplings").uniform(-1, 1, len(ANGLES) * len(MOSAS))
        both_sides = np.tile(self.coupling * drawn, 2)
        return dict(zip(TEST_MASS_COUPLINGS, both_sides.tolist(), strict=True))
