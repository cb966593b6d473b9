"""Layout files: where another team's file keeps its series, and in which units."""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, model_validator

from ..errors import InputError
from ..files.storage import PathLike
from ..files.text import shorten
from ..files.toml_files import Positive, Section, read_toml, validated
from ..files.units import identify, time_scale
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


class Place(Section):
    """A series' name in the file, its unit there, and a factor that its numbers need."""

    name: str | None = None
    unit: str | None = None
    scale: float = 1.0
    #: For one array with six columns: the MOSA of each.
    columns: tuple[int, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _usable(self) -> "Place":
        if self.name is not None and not self.name.strip("/ "):
            raise ValueError("the name is empty")
        if self.scale == 0:
            raise ValueError("a scale of zero would wipe the series out")
        if self.columns is not None and sorted(map(str, self.columns)) != sorted(MOSAS):
            raise ValueError(f"'columns' must list {', '.join(MOSAS)}, in the file's order")
        return self


class Clock(Place):
    """The times: a series, or for a file without one, the first time and the step."""

    start: float = 0.0
    step: Positive | None = None


class Layout(Section):
    """The keys of a layout file."""

    t: Clock = Field(default_factory=Clock)
    eta: Place = Field(default_factory=Place)
    pitch: Place = Field(default_factory=Place)
    yaw: Place = Field(default_factory=Place)
    d: Place = Field(default_factory=Place)
    paa_in: Place = Field(default_factory=Place)
    paa_out: Place = Field(default_factory=Place)
    #: In m, for η in Hz or cycles. The default is the mission's.
    wavelength: Positive | None = None
    #: Places of single series, such as ``eta_12``.
    single: dict[str, Place] = Field(default_factory=dict)

    def places(self) -> dict[str, Place]:
        """For each of our series, its place with the name filled in."""
        places: dict[str, Place] = {"t": self.t.model_copy(update={"name": self.t.name or "t"})}
        for kind in DIMENSIONS:
            for mosa in MOSAS:
                ours, place = f"{kind}_{mosa}", getattr(self, kind)
                if own := self.single.get(ours):
                    whole = {"columns": None} if own.name else {}
                    place = place.model_copy(update=whole | own.model_dump(exclude_unset=True))
                name = (place.name or ours).strip("/")
                for key, text in (("ij", mosa), ("ji", far(mosa)), ("i", mosa[0]), ("j", mosa[1])):
                    name = re.sub(rf"(?i)\{{{key}\}}", text, name)
                places[ours] = place.model_copy(update={"name": name})
        return places


def load_layout(file: PathLike, text: str | None = None) -> Layout:
    """Read and check a layout file, or the `text` that was kept of it."""
    content = read_toml(Path(file), text)
    names = [f"{kind}_{mosa}" for kind in DIMENSIONS for mosa in MOSAS]
    if "single" in content:
        raise InputError(f"{file}: unknown key 'single'")
    single = {name: content.pop(name) for name in names if name in content}
    layout = validated(Layout, content | {"single": single}, file)
    if layout.t.name if layout.t.step else "start" in layout.t.model_fields_set:
        raise InputError(f"{file}: 't' takes either a 'name', or a 'step' and a 'start'")
    time_scale(layout.t.unit or "", f"{file}: 't'")
    users: dict[tuple[str | None, str], str] = {}
    for ours, place in layout.places().items():
        if ours != "t":
            identify(place.unit or "", DIMENSIONS[ours[:-3]], f"{file}: '{ours[:-3]}'")
        other = users.setdefault((place.name, ours[-2:] if place.columns else ""), ours)
        # Both ways along an arm, or all arms, may share one delay.
        if other != ours and not other[:2] == ours[:2] == "d_":
            raise InputError(
                f"{file}: {other} and {ours} would both be '{shorten(str(place.name))}'; "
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
