"""The options of a fit."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from .files.intervals import read_intervals
from .files.storage import bundled_names, user_path
from .files.toml_files import NonNegative, Positive, Section, validated

_PATH_KEYS = ("prior", "mission", "layout", "exclude", "table", "file")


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
        return os.path.expanduser(value) if isinstance(value, str | os.PathLike) else value

    @field_validator("exclude", mode="before")
    @classmethod
    def _read_intervals(cls, value: Any) -> Any:
        return read_intervals(user_path(value)) if isinstance(value, str | os.PathLike) else value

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
        return with_absolute_paths(self.model_dump(mode="json"))


def with_absolute_paths(content: Any, key: str = "") -> Any:
    """Settings, or changes to a scenario, with each name of an existing file made absolute."""
    if isinstance(content, Mapping):
        return {k: with_absolute_paths(v, str(k).rpartition(".")[2]) for k, v in content.items()}
    if isinstance(content, list):
        return [with_absolute_paths(item, key) for item in content]
    if not isinstance(content, str | os.PathLike) or key == "name":
        return content
    text = os.fspath(content)
    if key == "prior" and text in bundled_names("priors", ".prior"):
        return text
    # Other text, such as a model's name, is no path just because a file has that name.
    is_path = key in _PATH_KEYS or "." in text or os.sep in text
    exists = os.path.exists if key == "prior" else os.path.isfile
    path = user_path(text)
    return str(path.resolve()) if is_path and text and exists(path) else text


def settings_from(options: Mapping[str, Any]) -> Settings:
    """Check keyword options. None stands for the default."""
    given = {name: value for name, value in options.items() if value is not None}
    return validated(Settings, given)
