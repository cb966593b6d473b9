"""The options of a fit."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from .files.intervals import read_intervals
from .files.toml_files import NonNegative, Positive, Section, validated


class Settings(Section):
    """The keywords of `bayesttl.fit`, and the ``[fit]`` table of a scenario."""

    model: Literal["static", "drift", "quadratic", "full"] = "drift"
    channels: Literal["zeta", "all", "X", "Y", "Z"] = "zeta"
    sampler: Literal["emcee", "dynesty", "laplace"] = "emcee"
    noise: Literal["free", "physical", "fixed"] = "free"
    sensor: Literal["free", "stated"] = "free"
    prior: str = "default"
    band: tuple[Positive, Positive] | None = None
    mission: str | None = None
    layout: str | None = None
    dws_asd: NonNegative | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    exclude: tuple[tuple[float, float], ...] = ()
    cut_glitches: bool = True
    condition_angles: bool = True
    #: The most likelihood calls that the sampler may make.
    budget: Annotated[int, Field(gt=0)] = 2_000_000

    @field_validator("prior", "mission", "layout", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("exclude", mode="before")
    @classmethod
    def _read_intervals(cls, value: Any) -> Any:
        return read_intervals(Path(value)) if isinstance(value, str | os.PathLike) else value

    @field_validator("exclude", "band")
    @classmethod
    def _ordered(cls, value: Any) -> Any:
        pairs = [value] if value and isinstance(value[0], float) else value or []
        for low, high in pairs:
            if high < low or (high == low and pairs is not value):
                raise ValueError(f"{low:.15g} must be below {high:.15g}")
        return value

    def portable(self) -> dict[str, Any]:
        """As plain data with absolute paths, for a worker in another folder."""
        content = self.model_dump(mode="json")
        for key in ("prior", "mission", "layout"):
            if content[key] and Path(content[key]).exists():
                content[key] = str(Path(content[key]).resolve())
        return content


def settings_from(options: Mapping[str, Any]) -> Settings:
    """Check keyword options. None stands for the default."""
    given = {name: value for name, value in options.items() if value is not None}
    return validated(Settings, given)
