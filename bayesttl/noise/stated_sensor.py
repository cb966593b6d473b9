"""The ``[sensor]`` table of a mission file: what a team knows of its twelve angle readouts."""

from fnmatch import fnmatchcase
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, field_validator

from ..errors import suggestion
from ..files.text import shorten
from ..files.toml_files import NonNegative, Positive, Section
from ..instrument.constellation import READOUT_NAMES, Array

#: In seconds. A longer lag or filter is a wrong unit, or a clock that must be mended first.
_LONGEST = 10.0
#: In rad/√Hz. Levels are near 1e-10, so a larger one than this was given in nrad.
_LOUDEST = 1e-4
#: The gains follow a filter only while it passes this share of the angles, at the band's top.
LEAST_RESPONSE = 0.1


def _ordered(width: float | tuple[float, float]) -> float | tuple[float, float]:
    if isinstance(width, tuple) and width[0] > width[1]:
        raise ValueError(f"{width[0]:g} must be below {width[1]:g}")
    return width


#: No group's width has any meaning above this, in its own unit.
_Size = Annotated[float, Field(le=1e4)]
Width = Annotated[
    Annotated[_Size, Field(ge=0)] | tuple[Annotated[_Size, Field(ge=1e-12)], _Size],
    AfterValidator(_ordered),
]
Seconds = Annotated[float, Field(ge=0, le=_LONGEST)]


class StatedReadout(Section):
    """A value alone is only the middle of its prior. With its ``_sd``, it replaces that prior."""

    #: The noise ASD in rad/√Hz, with the shape of the mission's `dws`.
    level: Annotated[Positive, Field(le=_LOUDEST)] | None = None
    level_sd: Annotated[NonNegative, Field(le=_LOUDEST)] | None = None
    #: How late the readout is, in s, beside the delay of its `poles`.
    lag: Annotated[float, Field(ge=-_LONGEST, le=_LONGEST)] = 0.0
    lag_sd: Seconds | None = None
    #: Its filter: a mean over so many seconds about each sample, and low-passes at these Hz.
    average: Seconds = 0.0
    poles: tuple[Positive, ...] = ()
    #: The relative uncertainty of that filter's response at the top of the band.
    filter_sd: Annotated[float, Field(ge=0, le=1)] | None = None

    def response(self, f: Array) -> Array:
        """Of the filter, without the lag."""
        low_passes = [1 + 1j * f / corner for corner in self.poles]
        return np.sinc(f * self.average) / np.prod([np.ones(len(f), complex), *low_passes], axis=0)


class GroupWidths(Section):
    """The prior width of each group: a number fixes it, and a pair is a log-uniform range."""

    noise: Width | None = None
    mode_loops: Width | None = None
    spacecraft_loops: Width | None = None
    levels: Width | None = None
    added_levels: Width | None = None
    spacecraft_lags: Width | None = None
    lags: Width | None = None
    filter: Width | None = None
    filters: Width | None = None
    diode: Width | None = None
    stiffness: Width | None = None


class StatedSensor(Section):
    #: By name or by a pattern such as "yaw_*". Where several match, the later one's keys win.
    readouts: dict[str, StatedReadout] = Field(default_factory=dict)
    widths: GroupWidths = Field(default_factory=GroupWidths)

    @field_validator("readouts")
    @classmethod
    def _one_table_each(cls, tables: dict[str, StatedReadout]) -> dict[str, StatedReadout]:
        """Patterns are resolved at once, so that a stored mission reads back the same."""
        keys: dict[str, dict[str, Any]] = {}
        for pattern, table in tables.items():
            names = [name for name in READOUT_NAMES if fnmatchcase(name, pattern)]
            if not names:
                hint = suggestion(pattern, READOUT_NAMES)
                raise ValueError(f"no readout is named '{shorten(pattern)}'{hint}")
            for name in names:
                keys.setdefault(name, {}).update(table.model_dump(exclude_unset=True))
        return {name: StatedReadout(**keys[name]) for name in READOUT_NAMES if name in keys}
