"""Link tables: η, angles and delays, under our names or where a layout says that they are."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.table import NoHeaderError, look_up, read_table, spellings
from ..files.text import shorten
from ..files.units import identify, time_scale
from ..instrument.constellation import C, far, series_names
from .contents import Contents, Entry, as_text
from .decoding import Column
from .finishing import finished
from .layout import DIMENSIONS, Layout, Place, description
from .precision import resolution
from .recording import Recording, Series, TimeAxis, check_size, constant

#: For η in Hz or cycles, until the mission is known.
NOMINAL_WAVELENGTH = 1064.5e-9

_REQUIRED = series_names("eta", "pitch", "yaw", "d")
_TIMES = dict.fromkeys(["time", "times", "timestamp", "gps", "gpstime", "utc", "datetime"], "t")
_OWN_UNITS = {1e-12: "pm", 1e-9: "nm", 1e-6: "µm", 1e-3: "mm"}
_RATES = ("speed", "fractional frequency", "frequency", "angular rate")


class NotRecognisedError(InputError):
    """The file lacks series that a link table needs."""


def names_of(layout: Layout) -> dict[str, str]:
    """The `spellings` of all names that the layout asks for."""
    names = [str(place.name) for place in layout.places().values()]
    return spellings(names, {} if layout.t.name else _TIMES)


def text_contents(path: Path, layout: Layout) -> Contents:
    """The layout's columns of a table in CSV or any other separated text."""
    try:
        table = read_table(path, names_of(layout), times=[layout.t.name or "t"])
    except NoHeaderError as error:
        if not error.names:
            raise
        return Contents({}, others=tuple(error.names))
    entries = {n: Entry(values, {"units": table.units[n]}) for n, values in table.columns.items()}
    return Contents(entries, others=tuple(table.others))


def with_stated_sensing_noise(recording: Recording, attrs: Mapping[str, Any]) -> Recording:
    """Take the attributes ``dws_asd`` (rad/√Hz) and ``dws_shape`` (a spectrum's keys, in JSON)."""
    if "dws_asd" not in attrs:
        return recording
    try:
        levels = np.broadcast_to(np.asarray(attrs["dws_asd"], dtype=float), 6)
        shape = dict(json.loads(attrs["dws_shape"])) if "dws_shape" in attrs else None
        if not np.all((levels >= 0) & np.isfinite(levels)):
            raise ValueError("negative or not finite")
    except (ValueError, TypeError) as error:
        raise InputError(f"{recording.name}: 'dws_asd' or 'dws_shape' is bad ({error})") from None
    return replace(recording, dws_levels=levels, dws_shape=shape)


def from_columns(source: object, columns: Mapping[str, Any]) -> Recording:
    """A recording from arrays or datasets, keyed by names that may carry units."""
    contents = Contents({label: Entry(values) for label, values in columns.items()})
    return finished(from_contents(source, contents, Layout()))


def from_contents(source: object, contents: Contents, layout: Layout) -> Recording:
    """The recording as stored: see `finished` for what it still needs."""
    places = layout.places()
    columns = _find(source, contents, layout)
    time, t = _time_axis(source, columns, layout)
    wavelength = layout.wavelength or _stated_wavelength(contents.attrs)
    to_ours = {"fractional frequency": -C} | dict.fromkeys(
        ("frequency", "phase"), -(wavelength or NOMINAL_WAVELENGTH)
    )
    series: dict[str, Series] = {}
    dimensions: dict[str, str] = {}
    scales: dict[str, float] = {}
    warnings: dict[str, str] = {}
    for name, column in columns.items():
        kind, place = name[:-3], places[name]
        unit = column.unit if place.unit is None else place.unit
        dimension, scale = identify(unit, DIMENSIONS[kind], column.where)
        if _contradicts(column.unit, kind, dimension, scale):
            warnings[kind] = (
                f"The file gives {kind} in '{shorten(column.unit)}', but the layout's "
                f"'{shorten(unit)}' is used."
            )
        scale *= 1 / C if (kind, dimension) == ("d", "length") else to_ours.get(dimension, 1.0)
        dimensions[name], scales[name] = dimension, scale
        series[name] = column.series(scale * place.scale, time.size, may_be_constant=kind == "d")
    # A row without a time is a gap, whatever else it holds.
    for name in ("pitch_12", "pitch_23"):
        series[name] = _blank_without_time(series[name], t) if name in series else constant(np.nan)

    etas = [name for name in columns if name.startswith("eta")]
    dimension, scale = _shared(source, dimensions, "eta"), scales[etas[0]]
    if dimension == "length":
        unit, scale = (_OWN_UNITS[scale], scale) if scale in _OWN_UNITS else ("m", 1.0)
    else:
        names = {"speed": "m/s", "frequency": "Hz", "phase": "cycles"}
        unit, scale = names.get(dimension, "fractional"), to_ours.get(dimension, 1.0)
    recording = Recording(
        str(source),
        time,
        series,
        rates=dimension in _RATES,
        unit=unit,
        to_file_unit=1 / scale,
        warnings=list(warnings.values()),
        angle_rates=_shared(source, dimensions, "pitch", "yaw") in _RATES,
        assumed_wavelength=-scale if unit in ("Hz", "cycles") and not wavelength else None,
        rounding=max(_rounding(columns[n], scales[n] * places[n].scale) for n in etas),
    )
    return with_stated_sensing_noise(recording, contents.attrs)


def _find(source: object, contents: Contents, layout: Layout) -> dict[str, Column]:
    """Our series among the entries: by whole label, or else all inside one group or table."""
    known, places = names_of(layout), layout.places()
    constants = {
        key: Entry(np.asarray(contents.attrs[key])) for key in contents.attrs if key[:2] == "d_"
    }
    entries = constants | dict(contents.entries)
    groups: dict[str, dict[str, list[tuple[str, str]]]] = {"": {}}
    for label in entries:
        for at in [0, *(k + 1 for k, letter in enumerate(label) if letter == "/")]:
            name, unit = look_up(known, label[at:])
            # The slash of a group's path is not that of "t/s".
            if name and not (unit and label.endswith(f"/{unit}") and not _is_unit(unit)):
                groups.setdefault(label[:at], {}).setdefault(name, []).append((label, unit))

    def missing(found: Mapping[str, Any]) -> list[str]:
        """All series must be there, but for those of one arm that lacks both its η."""
        has = {ours for ours, place in places.items() if place.name in found}
        lost = [m for m in ("12", "23", "31") if not {f"eta_{m}", f"eta_{far(m)}"} & has]
        excused = (lost[0], far(lost[0])) if len(lost) == 1 else ()
        needed = _REQUIRED + [
            n for n in series_names("paa_in", "paa_out") if getattr(layout, n[:-3]).name
        ]
        return [name for name in needed if name not in has and name[-2:] not in excused]

    whole = [prefix for prefix, found in groups.items() if not missing(groups[""] | found)]
    if len(whole) > 1 and "" not in whole:
        raise InputError(
            f"{source}: both '{shorten(whole[0])}' and '{shorten(whole[1])}' hold a link table; "
            "choose one with --layout"
        )
    found = groups[""] | groups[whole[0] if whole else ""]
    columns = {}
    for ours, place in places.items():
        labels = found.get(str(place.name), [])
        labels = [item for item in labels if item[0] not in constants] or labels
        if len(labels) > 1 and getattr(layout, ours[:-3] or "t").name:
            labels = [item for item in labels if item[0] == place.name] or labels
        if len(labels) > 1:
            raise InputError(f"{source}: two series are named '{place.name}'")
        for label, unit in labels:
            index = place.columns.index(int(ours[-2:])) if place.columns else None
            columns[ours] = Column(entries[label], f"{source}: '{place.name}'", unit, index)
    lacking = missing(found)
    own_times = [column.grid() for column in columns.values()]
    if "t" not in columns and (layout.t.name or not (layout.t.step or any(own_times))):
        lacking = ["t", *lacking]
    if lacking:
        raise _not_recognised(source, contents, places, lacking)
    return columns


def _is_unit(text: str) -> bool:
    return text[0].isalpha() and "_" not in text and not text[-2:].isdigit()


def _not_recognised(
    source: object, contents: Contents, places: Mapping[str, Place], lacking: list[str]
) -> NotRecognisedError:
    names = list(dict.fromkeys(shorten(str(places[name].name)) for name in lacking))
    more = f" and {len(names) - 6} more" if len(names) > 6 else ""
    message = f"{source}: missing series: {', '.join(names[:6])}{more}"
    if len(lacking) < 4 and "t" not in lacking:  # The names are right, so no layout would help.
        return NotRecognisedError(message)
    labels = {
        label: f"{entry.values.shape}" + (f" [{shorten(entry.unit)}]" if entry.unit else "")
        for label, entry in contents.entries.items()
    } | dict.fromkeys(contents.others, "")
    found = {name[:-3] or "t" for name in places} - {name[:-3] or "t" for name in lacking}
    return NotRecognisedError(f"{message}. {description(labels, found)}")


def _time_axis(
    source: object, columns: dict[str, Column], layout: Layout
) -> tuple[TimeAxis, Series]:
    """The axis and its series, which is taken out of the `columns`."""
    t, clock = columns.pop("t", None), layout.t
    grids = {name: grid for name, c in columns.items() if c.size > 1 and (grid := c.grid())}
    for name, (start, step) in grids.items():
        first, (origin, dt) = next(iter(grids.items()))
        if abs(step - dt) > 1e-9 * dt or abs(start - origin) > max(
            1e-6 * dt, 2 * np.spacing(start)
        ):
            raise InputError(
                f"{source}: {name} starts at {start:.15g} s with a step of {step:.9g} s, but "
                f"{first} at {origin:.15g} s with {dt:.9g} s; crop and resample them alike"
            )
    unit = clock.unit if clock.unit is not None else t.unit if t and not clock.step else ""
    scale, epoch = time_scale(unit, f"{source}: 't'")
    scale *= clock.scale
    if t and not clock.step:
        check_size(t.size, source)
        read = t.series(scale, t.size)
        time = TimeAxis.from_series(read, t.size, source)
        return replace(time, times=time.times + epoch), read
    size = max(column.size for column in columns.values())
    check_size(size, source)
    if size < 2:
        raise InputError(f"{source}: too little data: the series hold fewer than two rows")
    if clock.step:
        return TimeAxis.regular(size, clock.step * scale, clock.start * scale + epoch), constant(0)
    if not grids:
        raise InputError(f"{source}: missing series: t")
    origin, dt = next(iter(grids.values()))
    return TimeAxis.regular(size, dt, origin), constant(0)


def _blank_without_time(read: Series, t: Series) -> Series:
    return lambda start, stop: np.where(np.isfinite(t(start, stop)), read(start, stop), np.nan)


def _contradicts(stated: str, kind: str, dimension: str, scale: float) -> bool:
    try:
        return bool(stated) and identify(stated, DIMENSIONS[kind], "") != (dimension, scale)
    except InputError:  # The layout is there to say what an unknown unit means.
        return False


def _shared(source: object, dimensions: Mapping[str, str], *kinds: str) -> str:
    names = [name for name in series_names(*kinds) if name in dimensions]
    for name in names:
        if dimensions[name] != dimensions[names[0]]:
            raise InputError(
                f"{source}: {names[0]} is in a unit of {dimensions[names[0]]}, but {name} in one "
                f"of {dimensions[name]}; a series with no unit is taken as m or rad"
            )
    return dimensions[names[0]]


def _stated_wavelength(attrs: Mapping[str, Any]) -> float | None:
    """From the attribute ``wavelength`` (m) or ``laser_frequency`` (Hz), if it is plausible."""
    for key in ("wavelength", "laser_frequency"):
        try:
            value = float(as_text(attrs[key]))
            value = value if key == "wavelength" else C / value
        except (KeyError, ValueError, ZeroDivisionError):
            continue
        if 1e-7 < value < 1e-4:
            return value
    return None


def _rounding(column: Column, scale: float) -> tuple[float, str]:
    """The step between the stored numbers, where scaling them would hide it."""
    scale *= column.factor
    if abs(scale) == 1 and not column.offset:
        return 0.0, ""
    step, limit = resolution(column.stored(0, min(column.size, 4096)))
    return step * abs(scale), limit
