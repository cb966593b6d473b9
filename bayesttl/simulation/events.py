"""The arrays of tables in a scenario: what happens at some time, or at one frequency."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from ..errors import suggestion
from ..files.toml_files import NonNegative, Positive, Section
from ..instrument.constellation import series_names
from ..instrument.terms import Terms
from .times import Duration, Time

#: Events of one kind. More would take longer to place than the rest takes to simulate.
_MAX_EVENTS = 10_000
#: The names of the linear couplings.
LINEAR = Terms.of("static").names

Label = BeforeValidator(lambda value: str(value) if isinstance(value, int) else value)
Mosa = Annotated[Literal["12", "13", "23", "21", "31", "32"], Label]


def check_known(name: str, names: tuple[str, ...] | list[str], what: str) -> None:
    if name not in names:
        raise ValueError(f"unknown {what} '{name[:40]}'{suggestion(name, names)}")


class Swing(Section):
    """A sinusoid in linear coefficients, as from temperature. Each gets a phase of its own."""

    amplitude: float
    period: Duration = 86_400.0
    coefficients: tuple[str, ...] = LINEAR

    @model_validator(mode="after")
    def _check(self) -> "Swing":
        for name in self.coefficients:
            check_known(name, LINEAR, "linear coefficient")
        return self


class Repeated(Section):
    """An event at `start`, and `count` − 1 more, `every` so often."""

    start: Time
    count: Annotated[int, Field(ge=1, le=_MAX_EVENTS)] = 1
    every: Duration | None = None

    @model_validator(mode="after")
    def _spacing(self) -> "Repeated":
        if self.count > 1 and self.every is None:
            raise ValueError("a count above 1 needs 'every'")
        return self

    @property
    def starts(self) -> list[float]:
        return [self.start + k * (self.every or 0) for k in range(self.count)]


class Manoeuvre(Repeated):
    """A sinusoidal rotation of some MOSAs. Both of one spacecraft stand for the spacecraft."""

    mosas: tuple[Mosa, ...] = Field(min_length=1)
    angle: Literal["pitch", "yaw"] = "yaw"
    amplitude: float
    frequency: Positive
    duration: Duration


class Kick(Repeated):
    """A Gaussian pulse in a spacecraft's true attitude, as from a thruster.

    `width` is its full width at half maximum. What is not given is drawn anew for each kick.
    """

    amplitude: float
    width: Duration = 3.0
    spacecraft: Literal[1, 2, 3] | None = None
    axis: Literal["roll", "pitch", "yaw"] | None = None


class Gap(Repeated):
    duration: Duration


class ReadoutGlitch(Repeated):
    """A Gaussian pulse in a readout; `width` is its full width at half maximum."""

    series: str
    amplitude: float
    width: Duration = 3.0

    @model_validator(mode="after")
    def _check(self) -> "ReadoutGlitch":
        check_known(self.series, series_names("eta", "pitch", "yaw"), "series")
        return self


class CouplingJump(Section):
    """A step in one linear coefficient, as from a realignment."""

    start: Time
    coefficient: str
    size: float

    @model_validator(mode="after")
    def _check(self) -> "CouplingJump":
        check_known(self.coefficient, LINEAR, "linear coefficient")
        return self


class NoiseStep(Section):
    """From `start` on, the readout and optical noises are `factor` times as large."""

    start: Time
    factor: NonNegative


class Line(Section):
    """A sinusoid in one link's readout, in m."""

    mosa: Mosa = "12"
    frequency: Positive
    amplitude: float


class Wave(Section):
    """A binary's gravitational wave. With `merger` it chirps, starting at `frequency`."""

    strain: float
    frequency: Positive
    merger: Duration | None = None
    longitude: float = 1.0
    latitude: float = 0.5
    inclination: float = 0.5
    polarisation: float = 0.3
