"""Layout files: where another team's file keeps its series, and in which units."""

import json
import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from ..errors import InputError
from ..files.storage import PathLike
from ..files.text import shorten
from ..files.times import time_unit
from ..files.toml_files import Positive, Section, read_toml, validated
from ..files.units import identify
from ..instrument.constellation import MOSAS, far

_ANGLE = ("angle", "angular rate")
#: The dimensions that each kind of series may have.
DIMENSIONS = {
    "eta": ("length", "speed", "fractional frequency", "frequency", "phase"),
    "pitch": _ANGLE,
    "yaw": _ANGLE,
    "d": ("time", "length"),
    "paa_in": ("angle",),
    "paa_out": ("angle",),
}


#: A key that is at least this like one of ours is a slip of the pen, and no series of the user's.
_TOO_ALIKE = 0.8


class _Stored(Section):
    """A series' name in the file, its unit there, and a factor that its numbers need."""

    name: str | None = None
    unit: str | None = None
    scale: float = 1.0

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _usable(self) -> "_Stored":
        if self.name is not None and not self.name.strip("/ "):
            raise ValueError("the name is empty")
        if self.scale == 0:
            raise ValueError("a scale of zero would wipe the series out")
        return self


class Clock(_Stored):
    """The times: a series, or for a file without one, the first time and the step."""

    start: float = 0.0
    step: Positive | None = None

    @model_validator(mode="after")
    def _one_way(self) -> "Clock":
        if self.name if self.step else "start" in self.model_fields_set:
            raise ValueError("takes either a 'name', or a 'step' and a 'start'")
        return self


class Place(_Stored):
    """Where a series is."""

    #: For one array with six columns: the MOSA of each.
    columns: tuple[int, ...] | None = None
    #: Its own times, if they are not the layout's.
    t: Clock | None = None

    @model_validator(mode="after")
    def _all_mosas(self) -> "Place":
        if self.columns is not None and sorted(map(str, self.columns)) != sorted(MOSAS):
            raise ValueError(f"'columns' must list {', '.join(MOSAS)}, in the file's order")
        return self

    def of_mosa(self, mosa: str, default_name: str) -> "Place":
        """With its names filled in."""

        def filled(name: str) -> str:
            for key, text in (("ij", mosa), ("ji", far(mosa)), ("i", mosa[0]), ("j", mosa[1])):
                name = re.sub(rf"(?i)\{{{key}\}}", text, name)
            return name.strip("/")

        t = self.t
        if t and t.name:
            t = t.model_copy(update={"name": filled(t.name)})
        return self.model_copy(update={"name": filled(self.name or default_name), "t": t})


class Layout(Section):
    """The keys of a layout file."""

    t: Clock = Field(default_factory=Clock)
    eta: Place = Field(default_factory=Place)
    pitch: Place = Field(default_factory=Place)
    yaw: Place = Field(default_factory=Place)
    d: Place = Field(default_factory=Place)
    paa_in: Place = Field(default_factory=Place)
    paa_out: Place = Field(default_factory=Place)
    #: A series that is not zero where the data are bad.
    flag: Place = Field(default_factory=Place)
    #: In m, for η in Hz or cycles. The default is the mission's.
    wavelength: Positive | None = None
    #: Places of single series, such as ``eta_12``.
    single: dict[str, Place] = Field(default_factory=dict)
    #: Places of the user's own series, such as ``temperature``.
    other: dict[str, Place] = Field(default_factory=dict)

    def places(self) -> dict[str, Place]:
        """For each series of a link table, its place with the names filled in."""
        places = {}
        for kind in DIMENSIONS:
            for mosa in MOSAS:
                ours, place = f"{kind}_{mosa}", getattr(self, kind)
                if own := self.single.get(ours):
                    changes = {key: getattr(own, key) for key in own.model_fields_set}
                    place = place.model_copy(
                        update=({"columns": None} if own.name else {}) | changes
                    )
                places[ours] = place.of_mosa(mosa, ours)
        return places

    def flag_places(self) -> dict[str, Place]:
        """The flag, or one for each MOSA."""
        places = {f"flag_{mosa}": self.flag.of_mosa(mosa, "flag") for mosa in MOSAS}
        return (
            places
            if self.flag.columns or "{" in (self.flag.name or "")
            else {"flag": places["flag_12"]}
        )

    def extra_places(self) -> dict[str, Place]:
        """The user's own series. One without a name is sought as NAME_ij, NAME_i and NAME."""
        places = {}
        for key, place in sorted(self.other.items()):  # So NAME_12 comes after NAME, and wins.
            for mosa in MOSAS:
                if key.endswith(tuple(f"_{label}" for label in (*MOSAS, *"123"))):
                    if key.endswith((f"_{mosa}", f"_{mosa[0]}")):
                        places[f"{key.rpartition('_')[0]}_{mosa}"] = place.of_mosa(mosa, key)
                elif place.name:
                    places[f"{key}_{mosa}"] = place.of_mosa(mosa, key)
                else:
                    names = (f"{key}_{mosa}", f"{key}_{mosa[0]}", key)
                    places |= {name: place.of_mosa(mosa, name) for name in names}
        return places

    @cached_property
    def every_place(self) -> list[Place]:
        return [*(self.places() | self.flag_places() | self.extra_places()).values()]

    def clocks(self) -> list[Clock]:
        return [self.t, *(place.t for place in self.every_place if place.t)]

    def time_names(self) -> list[str]:
        """The names of all series of times."""
        return list(dict.fromkeys(clock.name or "t" for clock in self.clocks()))

    def stated_names(self) -> set[str]:
        """The names that the layout gives, and that are not ours anyway."""
        names = {str(place.name) for place in self.every_place} - {*self.places(), "flag"}
        return names | {clock.name for clock in self.clocks() if clock.name}


def load_layout(file: PathLike, text: str | None = None) -> Layout:
    """Read and check a layout file. If its `text` is given, `file` only names it."""
    content = read_toml(Path(file), text)
    names = [f"{kind}_{mosa}" for kind in DIMENSIONS for mosa in MOSAS]
    for key in ("single", "other"):
        if key in content:
            raise InputError(f"{file}: unknown key '{key}'")
    single = {name: content.pop(name) for name in names if name in content}
    keys = [*Layout.model_fields, *names]
    theirs = [key for key in content if not get_close_matches(key, keys, cutoff=_TOO_ALIKE)]
    other = {key: content.pop(key) for key in theirs if isinstance(content[key], str | dict)}
    layout = validated(Layout, content | {"single": single, "other": other}, file)
    for clock in layout.clocks():
        time_unit(clock.unit or "", f"{file}: 't'")
    users: dict[tuple[str | None, str], str] = {}
    for ours, place in layout.places().items():
        identify(place.unit or "", DIMENSIONS[ours[:-3]], f"{file}: '{ours[:-3]}'")
        first = users.setdefault((place.name, ours[-2:] if place.columns else ""), ours)
        # Both ways along an arm, or all arms, may share one delay.
        if first != ours and not first[:2] == ours[:2] == "d_":
            raise InputError(
                f"{file}: {first} and {ours} would both be '{shorten(str(place.name))}'; "
                "give each kind its own name, with {ij} for the MOSA"
            )
    return layout


_HINTS = {
    "t": r"^(t|times?|gps|utc|epoch)$|time",
    "d": r"ltt|delay|travel|rang|[mp]pr|tau|(^|[/_])[dl][/_{]",
    "yaw": r"yaw|phi",
    "pitch": r"pitch|theta|(dws|ang|tilt).*eta|eta.*(dws|ang|tilt)",
    "eta": r"eta|link|length|phase",
}


def description(labels: Mapping[str, str], found: Collection[str]) -> str:
    """What a file holds, and a layout to start from. `labels` map to a shape and a unit.

    The kinds that were `found` keep their names.
    """
    patterns: dict[str, str] = {}
    for label, about in labels.items():
        families = (
            f"{label[: m.start()]}{{ij}}{label[m.end() :]}" for m in re.finditer("12", label)
        )
        for pattern in families:
            if all(pattern.replace("{ij}", mosa) in labels for mosa in MOSAS):
                patterns[pattern] = about
    grouped = {pattern.replace("{ij}", mosa) for pattern in patterns for mosa in MOSAS}
    listed = patterns | {label: about for label, about in labels.items() if label not in grouped}
    lines = ["It holds:", *(f"  {shorten(k)}  {v}".rstrip() for k, v in list(listed.items())[:40])]
    if len(listed) > 40:
        lines.append(f"  and {len(listed) - 40} more")
    lines.append("Check the names and units of this layout, save it, and pass it as --layout FILE:")
    free = list(listed)
    for kind, hint in _HINTS.items():
        fitting = [name for name in free if (name in patterns) != (kind == "t")]
        name = next((name for name in fitting if re.search(hint, name.lower())), None)
        if name:
            free.remove(name)
        value = json.dumps(name or "?", ensure_ascii=False)
        if kind in found and not name:
            continue
        if kind in ("t", "d") or "[" in f"{name}{listed.get(name or '')}":
            lines.append(f"  {kind} = {value}")
        else:
            units = (
                ["m", "m/s", "fractional", "Hz", "cycles"] if kind == "eta" else ["rad", "rad/s"]
            )
            lines.append(
                f'  {kind} = {{ name = {value}, unit = "{units[0]}" }}  # or {", ".join(units[1:])}'
            )
    return "\n".join(lines if labels else ["It holds no arrays of numbers."])
