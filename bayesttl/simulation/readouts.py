"""The twelve angle readouts of a scenario, each with its own noise, lag and filter.

Readout k turns the true angle a into

    â_k = R_k(f)·(a_k + n_k),    R_k = exp(−2πi f lag_k) · sinc(f·averaging_k) · low-pass(f),

where n_k is the mission's DWS noise times `noise_factor`. Two more effects belong to a readout. Its
noise has the `correlation` ρ_k with the length noise of the same diode. And a force that follows
the angle moves the test mass by stiffness_k · (stiffness_frequency / f)² · a_k.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError, suggestion
from ..files.toml_files import NonNegative, Positive, Section
from ..instrument.constellation import ANGLES, DAY, Array, series_names
from ..noise.spectrum import Spectrum
from .streams import generator

#: In seconds. The simulation reaches far enough beyond its ends for a lag or filter this long.
LONGEST_LAG = 2.0
READOUTS = series_names(*ANGLES)


class PerReadout(Section):
    """A number for each readout: `common` plus three random parts, unless `values` names it."""

    common: float = 0.0
    #: The standard deviation of a Gaussian.
    scatter: NonNegative = 0.0
    #: The bound of a uniform draw about zero.
    within: NonNegative = 0.0
    #: This much, with a random sign.
    plus_minus: NonNegative = 0.0
    values: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"common": value} if isinstance(value, int | float | str) else value

    @model_validator(mode="after")
    def _check(self) -> "PerReadout":
        for name in self.values.keys() - READOUTS:
            raise ValueError(f"unknown readout '{name[:40]}'{suggestion(name, READOUTS)}")
        return self

    def _with(self, random_part: Array) -> Array:
        return self.common + random_part

    def draw(self, rng: np.random.Generator) -> Array:
        """The values as (angle, MOSA)."""
        drawn = self._with(
            self.scatter * rng.standard_normal(len(READOUTS))
            + self.within * rng.uniform(-1, 1, len(READOUTS))
            + self.plus_minus * rng.choice([-1, 1], len(READOUTS))
        )
        for name, value in self.values.items():
            drawn[READOUTS.index(name)] = value
        return drawn.reshape(len(ANGLES), -1)


class FactorPerReadout(PerReadout):
    """The same for a factor. The random parts are those of its logarithm."""

    common: NonNegative = 1.0
    values: dict[str, NonNegative] = Field(default_factory=dict)

    def _with(self, random_part: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.common * np.exp(random_part)


Lag = Annotated[float, Field(ge=-LONGEST_LAG, le=LONGEST_LAG)]


class SensorDepartures(Section):
    """How the DWS departs from what a fit is told."""

    #: Seconds by which the angles of each spacecraft are late.
    lag: Annotated[
        tuple[Lag, Lag, Lag],
        BeforeValidator(lambda x: (x,) * 3 if isinstance(x, int | float) else x),
    ] = (0.0, 0.0, 0.0)
    #: The noise that the file states: a level with the true shape, or a whole spectrum.
    stated: NonNegative | Spectrum | None = None
    noise_factor: FactorPerReadout = Field(default_factory=FactorPerReadout)
    #: In s, on top of the spacecraft's lag; and in s/day from the first sample.
    own_lag: PerReadout = Field(default_factory=PerReadout)
    lag_drift: PerReadout = Field(default_factory=PerReadout)
    #: The length in s of a mean that is centred on the sample.
    averaging: PerReadout = Field(default_factory=PerReadout)
    #: 1/(2π·corner frequency), in s, of a Butterworth filter with one or two `poles`.
    low_pass: PerReadout = Field(default_factory=PerReadout)
    poles: Literal[1, 2] = 1
    correlation: PerReadout = Field(default_factory=PerReadout)
    #: In m/rad at the `stiffness_frequency`.
    stiffness: PerReadout = Field(default_factory=PerReadout)
    stiffness_frequency: Positive = 5e-3


@dataclass(frozen=True)
class TrueReadouts:
    """What was drawn from a `SensorDepartures`. Each array is (angle, MOSA), pitch first."""

    noise_factor: Array
    #: The spacecraft's lag plus the readout's own, at the first sample.
    lag: Array
    lag_drift: Array
    averaging: Array
    low_pass: Array
    poles: int
    correlation: Array
    #: In m·Hz²/rad: over f², it is the test mass's motion for a unit angle.
    stiffness: Array

    def filter(self, f: Array) -> Array:
        """R without the lag, (angle, MOSA, f)."""
        s = 2j * np.pi * f * self.low_pass[..., None]
        low_pass = 1 / (1 + s) if self.poles == 1 else 1 / (1 + np.sqrt(2) * s + s**2)
        return np.sinc(f * self.averaging[..., None]) * low_pass

    def response(self, f: Array) -> Array:
        """R at the first sample, (angle, MOSA, f)."""
        return self.filter(f) * np.exp(-2j * np.pi * f * self.lag[..., None])


def draw_readouts(sensor: SensorDepartures, seed: int, duration: float) -> TrueReadouts:
    """The readouts of one simulation, which lasts for `duration` seconds."""

    def drawn(key: str) -> Array:
        return getattr(sensor, key).draw(generator(seed, f"readout {key}"))

    readouts = TrueReadouts(
        noise_factor=drawn("noise_factor"),
        lag=np.repeat(sensor.lag, 2) + drawn("own_lag"),
        lag_drift=drawn("lag_drift"),
        # A scatter may reach below zero, where a filter's length has no meaning.
        averaging=np.maximum(drawn("averaging"), 0),
        low_pass=np.maximum(drawn("low_pass"), 0),
        poles=sensor.poles,
        correlation=drawn("correlation"),
        stiffness=drawn("stiffness") * sensor.stiffness_frequency**2,
    )
    last_lag = readouts.lag + readouts.lag_drift * duration / DAY
    for key, times in (
        ("own_lag", readouts.lag),
        ("lag_drift", last_lag),
        ("averaging", readouts.averaging / 2),
        ("low_pass", readouts.low_pass),
    ):
        if (longest := np.abs(times).max()) > LONGEST_LAG:
            raise InputError(
                f"'sensor.{key}' makes a readout reach {longest:.3g} s from its sample; "
                f"the most is {LONGEST_LAG:g} s"
            )
    if not np.isfinite(readouts.noise_factor).all():
        raise InputError("'sensor.noise_factor' is too large: its scatter is that of a logarithm")
    if (readouts.correlation**2).sum(axis=0).max() > 1:
        raise InputError(
            "'sensor.correlation': the squares for one MOSA's pitch and yaw add up to more than 1"
        )
    return readouts
