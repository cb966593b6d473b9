"""The options of a fit."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from .files.intervals import read_intervals
from .files.storage import bundled_names, user_path
from .files.toml_files import NonNegative, Positive, Section, validated
from .instrument.constellation import ANGLES
from .instrument.series import RecordedSeries
from .instrument.terms import PRODUCTS, Terms

_PATH_KEYS = ("prior", "mission", "layout", "exclude", "table", "file")
#: The most regressors of one spacecraft. Memory grows with their square, to 2 GB here.
_MOST_REGRESSORS = 120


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
    #: The slow series that the couplings follow, and the series that couple as the angles do.
    follow: tuple[str, ...] = ()
    witness: tuple[str, ...] = ()
    #: The noise of some witnesses, in their own unit per √Hz. The others are taken as exact.
    witness_asd: dict[str, NonNegative] = Field(default_factory=dict)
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

    @field_validator("follow", "witness", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str) else value

    @field_validator("follow", "witness")
    @classmethod
    def _series_names(cls, value: tuple[str, ...]) -> tuple[str, ...]:
        """In lower case, as series are read, and in one order however they were given."""
        names = sorted({name.lower() for name in value})
        for name in names:
            if not re.fullmatch(r"[a-z]\w{0,39}", name, re.ASCII):
                raise ValueError(
                    f"{name[:50]!r} cannot name a series: use up to 40 letters, digits and "
                    "underscores, and a layout file if the series has another name"
                )
            if name in (*ANGLES, *PRODUCTS):
                raise ValueError(f"'{name}' is a signal of every fit already")
        return tuple(names)

    @field_validator("witness_asd")
    @classmethod
    def _lower_keys(cls, value: dict[str, float]) -> dict[str, float]:
        return {name.lower(): value[name] for name in sorted(value, key=str.lower)}

    @model_validator(mode="after")
    def _series_agree(self) -> Self:
        if both := set(self.follow) & set(self.witness):
            raise ValueError(f"'{min(both)}' cannot be both followed and a witness")
        if stray := set(self.witness_asd) - set(self.witness):
            raise ValueError(f"a noise is stated for '{min(stray)}', which is not a witness")
        if (self.follow or self.witness) and self.named_terms().n_local > _MOST_REGRESSORS:
            raise ValueError(
                f"{len(self.follow)} followed series and {len(self.witness)} witnesses are too "
                "many for one fit; try a few at a time, and keep those that matter"
            )
        return self

    @model_serializer(mode="wrap")
    def _without_unused_series(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored files hold checksums of their settings, which a later key must not change."""
        unused = {"follow", "witness", "witness_asd"} - self.model_fields_set
        return {key: value for key, value in dump(self).items() if key not in unused}

    def named_terms(self) -> Terms:
        """The largest model with these series, whose units and priors only the data give."""
        series = [RecordedSeries(name, "followed") for name in self.follow]
        series += [RecordedSeries(name, "witness") for name in self.witness]
        return Terms.of(extra=[s.term for s in series])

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
