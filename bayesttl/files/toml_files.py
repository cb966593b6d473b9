"""Validated TOML files: missions, scenarios and layouts."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..errors import InputError, check_format_version, suggestion
from .text import read_text, shorten

FORMAT_VERSION = 1
NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
_SPECTRUM_KEYS = {"asd", "slope", "knee", "rise", "cutoff"}


class Section(BaseModel):
    """A table of settings: frozen, finite, and without unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=Section)


def read_toml(path: Path, text: str | None = None) -> dict[str, Any]:
    """The file's tables, with keys in lower case and table files resolved beside it."""
    path = Path(os.path.expanduser(path))
    text = read_text(path) if text is None else text
    try:
        content = _normalised(tomllib.loads(text), path)
    except (tomllib.TOMLDecodeError, RecursionError, OverflowError) as error:
        raise InputError(
            f"{path}: not valid TOML: {shorten(str(error))}; "
            "numbers take a decimal point, and text takes quotes"
        ) from None
    if not content:
        raise InputError(f"{path}: holds no settings")
    check_format_version(content.pop("format_version", 1), FORMAT_VERSION, path)
    return content


def _normalised(value: Any, path: Path) -> Any:
    if isinstance(value, list):
        return [_normalised(item, path) for item in value]
    if not isinstance(value, dict):
        return value
    table = {key.lower(): _normalised(item, path) for key, item in value.items()}
    if len(table) < len(value):
        raise InputError(f"{path}: a key is given twice, in different letter case")
    for key in ("table", "prior", "mission", "exclude", "layout"):
        name = table.get(key)
        if isinstance(name, str) and (key in ("table", "exclude", "layout") or "." in name):
            table[key] = str(path.parent.resolve() / os.path.expanduser(name))
    return table


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes`, table by table. A number in place of a spectrum sets its level."""
    out = dict(base)
    for key, value in changes.items():
        old = out.get(key)
        if isinstance(old, dict) and _SPECTRUM_KEYS & set(old) and isinstance(value, int | float):
            value = {"asd": value, "table": None}
        both = isinstance(old, dict) and isinstance(value, Mapping)
        out[key] = merged(out[key], value) if both else value
    return out


def validated(model: type[S], content: Mapping[str, Any], source: object = None) -> S:
    """Build `model`, or raise one message that names the first bad key."""
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        # A mistyped key also makes the right one missing; the mistyped one is the cause.
        error = min(failure.errors(), key=lambda item: item["type"] != "extra_forbidden")
    key = shorten(".".join(str(part) for part in error["loc"]))
    if error["type"] == "extra_forbidden":
        message = f"unknown key '{key}'{suggestion(str(error['loc'][-1]), _keys(model))}"
    elif error["type"] == "missing":
        message = f"'{key}' is missing"
    elif error["type"] == "value_error":
        message = (f"'{key}': " if key else "") + str(error["ctx"]["error"])
    else:
        message = f"'{key}' = {shorten(repr(error['input']))}: {error['msg']}"
    raise InputError(f"{source}: {message}" if source else message)


def _keys(annotation: Any) -> set[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return set(fields).union(*(_keys(field.annotation) for field in fields.values()))
    return set().union(*map(_keys, get_args(annotation)))
