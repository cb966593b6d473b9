"""Scenarios: validated TOML files that say what to simulate. `docs/scenarios.md` lists the keys."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from ..files.storage import PathLike, locate
from ..files.toml_files import NonNegative, Positive, Section, merged, read_toml, validated
from ..instrument.constellation import MOSAS, Array, C
from ..instrument.terms import Terms
from ..noise.missions import MISSIONS, Mission, load_mission
from ..noise.spectrum import Spectrum
from ..settings import Settings
from .events import (
    CouplingJump,
    Gap,
    Kick,
    Line,
    Manoeuvre,
    Mosa,
    NoiseStep,
    ReadoutGlitch,
    Swing,
    Wave,
    check_known,
)
from .housekeeping import SLOPES, TEST_MASS_COUPLINGS, MassTilts, Temperatures
from .readouts import SensorDepartures, TrueReadouts, draw_readouts
from .times import Duration, Time

#: A simulation is made in memory, where each sample takes about a kilobyte.
MAX_SAMPLES = 20_000_000
#: Five years, in s. TianQin's orbit is integrated from its start, which takes longer and longer.
_LATEST_START = 1.6e8
#: With a lead of 1, a loop of order 2 has no phase margin, and rings for ever.
_LEAST_LEAD = 1.1
#: The keys of a scenario and of its sensor that release 6f97341 does not have.
_ADDED_KEYS = {"kicks", "temperature", "test_mass_angles"}
_ADDED_KEYS |= SensorDepartures.model_fields.keys() - {"lag", "stated"}

#: Keys may be dotted: {"jitter.mosa_yaw": 0} is {"jitter": {"mosa_yaw": 0}}.
Changes = Mapping[str, Any] | None


class TrueCouplings(Section):
    """The true coefficients: bounds of a uniform draw, or the values of all."""

    linear: float = 3e-3
    drift: float = 1e-4
    curve: float = 0.0
    distribution: Literal["uniform", "constant"] = "uniform"
    #: A random walk of every linear coefficient, in m/rad/√day, from the start of the orbit.
    walk: NonNegative = 0.0
    values: dict[str, float] = Field(default_factory=dict)
    #: Gives several scenarios the same coefficients and readouts under different noise.
    seed: Annotated[int, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _check(self) -> "TrueCouplings":
        for name in self.values:
            check_known(name, (*Terms.of().names, *SLOPES, *TEST_MASS_COUPLINGS), "coefficient")
        return self


class Loop(Section):
    """An attitude loop: L = (1 + lead·s)/(1 + s/lead)/(lead·s^order), with s = i·f/bandwidth."""

    bandwidth: Positive
    order: Literal[1, 2] = 2
    lead: Annotated[float, Field(ge=1, le=100)] = 3.0

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, value: Any) -> Any:
        return {"bandwidth": value} if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _stable(self) -> "Loop":
        if self.order == 2 and self.lead < _LEAST_LEAD:
            raise ValueError(
                f"a loop of order 2 needs a lead of {_LEAST_LEAD} or more to be stable"
            )
        return self

    def sensitivity(self, f: Array) -> Array:
        """S = 1/(1 + L)."""
        s = 1j * f / self.bandwidth
        denominator = (self.lead + s) * s**self.order
        return denominator / (denominator + 1 + self.lead * s)


class Loops(Section):
    """The spacecraft's loops steer the mean of its two MOSAs' angles; the MOSAs' steer the rest."""

    spacecraft_pitch: Loop | None = None
    spacecraft_yaw: Loop | None = None
    mosa_pitch: Loop | None = None
    mosa_yaw: Loop | None = None

    def sensitivity(self, name: str, f: Array) -> Array:
        """S of one of the four; 1 without a loop."""
        loop: Loop | None = getattr(self, name)
        return loop.sensitivity(f) if loop else np.ones(len(f), dtype=complex)


class Wavefront(Section):
    """Zernike amplitudes of every transmitted beam, in wavelengths."""

    defocus: float = 0.0
    astigmatism_0: float = 0.0
    astigmatism_45: float = 0.0


class OrbitChoice(Section):
    """The mission's orbit or a table of positions, and what becomes of the point-ahead angles."""

    table: str | None = None
    #: "static" takes out the in-plane mean, "active" all of it. By default as the mission does.
    compensation: Literal["static", "active"] | None = None
    record_paa: bool = False


class Scenario(Section):
    """What to simulate, and how to fit it. Times count from the first sample."""

    name: str
    mode: Literal["raw", "links"] = "raw"
    duration: Duration = 86_400.0
    sampling_rate: Annotated[float, Field(ge=0.01, le=1000)] = 1.0
    #: The first sample's time, from the start of the orbit.
    start: Annotated[Time, Field(le=_LATEST_START)] = 0.0
    seed: Annotated[int, Field(ge=0)] = 0
    mission: str = "tianqin"
    #: The mission, with the scenario's ``[noise]`` and ``[jitter]``.
    instrument: Mission
    ttl: TrueCouplings = Field(default_factory=TrueCouplings)
    wavefront: Wavefront = Field(default_factory=Wavefront)
    orbit: OrbitChoice = Field(default_factory=OrbitChoice)
    loops: Loops = Field(default_factory=Loops)
    sensor: SensorDepartures = Field(default_factory=SensorDepartures)
    temperature: Temperatures | None = None
    test_mass_angles: MassTilts | None = None
    swings: tuple[Swing, ...] = ()
    manoeuvres: tuple[Manoeuvre, ...] = ()
    kicks: tuple[Kick, ...] = ()
    gaps: tuple[Gap, ...] = ()
    glitches: tuple[ReadoutGlitch, ...] = ()
    jumps: tuple[CouplingJump, ...] = ()
    noise_steps: tuple[NoiseStep, ...] = ()
    lines: tuple[Line, ...] = ()
    waves: tuple[Wave, ...] = ()
    lost_arm: Mosa | None = None
    fit: Settings = Field(default_factory=Settings)

    @property
    def size(self) -> int:
        return round(self.duration * self.sampling_rate)

    @property
    def hardware_seed(self) -> int:
        """The seed of what belongs to the instrument rather than to its noise."""
        return self.seed if self.ttl.seed is None else self.ttl.seed

    @property
    def readouts(self) -> TrueReadouts:
        """The twelve angle readouts, as drawn for this seed."""
        return draw_readouts(self.sensor, self.hardware_seed, self.duration)

    @property
    def stated_dws(self) -> Spectrum:
        """The sensing noise that the file states."""
        stated, true = self.sensor.stated, self.instrument.noise.dws
        if isinstance(stated, float):
            return true.model_copy(update={"asd": stated * true.shape.asd})
        return stated or true

    @property
    def wanders(self) -> bool:
        return bool(self.ttl.walk or self.swings)

    @property
    def lost(self) -> str | None:
        """The lost arm as "12", "23" or "31"."""
        return self.lost_arm and next(m for m in MOSAS[::2] if set(m) == set(self.lost_arm))

    @model_validator(mode="after")
    def _check(self) -> "Scenario":
        if not 2 <= self.size <= MAX_SAMPLES:
            raise ValueError(
                f"duration × sampling_rate gives {self.size:,} samples; "
                f"one simulation takes from 2 to {MAX_SAMPLES:,}"
            )
        for key, names in (("temperature", SLOPES), ("test_mass_angles", TEST_MASS_COUPLINGS)):
            for name in names:
                if self.ttl.values.get(name) and not getattr(self, key):
                    raise ValueError(f"'ttl.values.{name}' needs the table [{key}]")
        for key in ("manoeuvres", "lines", "waves"):
            if any(event.frequency >= self.sampling_rate / 2 for event in getattr(self, key)):
                raise ValueError(f"'{key}': a frequency is above the Nyquist frequency")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_additions(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored files hold a checksum of their scenario, which a later key must not change."""
        content = dump(self)
        for owner, table in ((self, content), (self.sensor, content.get("sensor", {}))):
            for key in _ADDED_KEYS - owner.model_fields_set:
                table.pop(key, None)
        return content


def nested(key: str, value: Any) -> dict[str, Any]:
    """{"a": {"b": value}} from "a.b"."""
    head, dot, rest = key.partition(".")
    return {head: nested(rest, value) if dot else value}


def load_scenario(
    scenario: PathLike,
    changes: Changes | Sequence[Changes] = None,
    options: Mapping[str, Any] | None = None,
) -> Scenario:
    """A bundled scenario or a TOML file, with `changes` one after the other, then fit `options`."""
    path = locate(scenario, "runs", ".toml")
    content: dict[str, Any] = {"name": path.stem} | read_toml(path)
    for layer in (
        *(changes if isinstance(changes, Sequence) else [changes]),
        {"fit": options or {}},
    ):
        for key, value in (layer or {}).items():
            if key == "fit" and isinstance(value, Mapping):
                value = {name: option for name, option in value.items() if option is not None}
            content = merged(content, nested(key, value))
    choice = str(content.setdefault("mission", "tianqin"))
    base = load_mission(choice, MISSIONS["tianqin"]["arm_length"] / C).model_dump()
    levels: dict[str, Any] = {
        key: content.pop(key) for key in ("noise", "jitter") if key in content
    }
    content["instrument"] = validated(Mission, merged(base, levels), path)
    if isinstance(content.setdefault("fit", {}), dict):
        # The fit is not told of the scenario's own noise levels, as in flight.
        content["fit"] = {"mission": choice} | content["fit"]
    return validated(Scenario, content, path)
