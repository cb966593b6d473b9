"""Link tables: η, angles and delays, under our names or where a layout says that they are."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.text import shorten
from ..files.units import identify
from ..instrument.constellation import ANGLES, Array, C, series_names
from .assembly import assembled
from .clocks import LONGEST_STEP
from .contents import Contents, Entry, as_text
from .decoding import Column
from .finding import Finder
from .finishing import finished
from .layout import DIMENSIONS, Layout, Place
from .precision import DIGIT_ROWS, resolution
from .recording import BLOCK, Recording, TimeAxis, TimedSeries, runs
from .resampling import on_same_grid
from .sparse import is_sparse, without_blank_rows
from .timing import Timer

#: For η in Hz or cycles, until the mission is known.
NOMINAL_WAVELENGTH = 1064.5e-9

_OWN_UNITS = {1e-12: "pm", 1e-9: "nm", 1e-6: "µm", 1e-3: "mm"}
_RATES = ("speed", "fractional frequency", "frequency", "angular rate")

#: In steps. A flagged sample spoils all times up to its good neighbours, but not those.
_FLAG_REACH = 0.95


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
    return finished(assembled([from_contents(source, contents, Layout())])[0])


def from_contents(
    source: object, contents: Contents, layout: Layout, whole: bool = True
) -> Recording:
    """The recording as stored: see `assembled` for what it still needs.

    Unless it must be `whole`, a file may hold any of a recording's series.
    """
    finder, places = Finder(source, contents, layout), layout.places()
    columns = finder.columns(places)
    etas = [name for name in columns if name.startswith("eta")]
    timer = Timer(finder, columns[etas[0]] if etas else None)
    has_times = any(timer.has_times(column, places[name]) for name, column in columns.items())
    if whole or (columns and not has_times):
        finder.check_whole({*columns, *"t" * has_times})

    wavelength = layout.wavelength or _stated_wavelength(contents.attrs)
    to_ours = {"fractional frequency": -C} | dict.fromkeys(
        ("frequency", "phase"), -(wavelength or NOMINAL_WAVELENGTH)
    )
    timed: dict[str, TimedSeries] = {}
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
        timed[name] = timer.timed(column, place, scale * place.scale, may_be_constant=kind == "d")

    recording = _on_clock_of_lengths(source, timed, etas)
    recording = replace(recording, epoch=timer.epoch, warnings=list(warnings.values()))
    recording = with_other_series(recording, finder, timer)
    if not (timed or recording.extras or finder.columns(layout.flag_places(), anywhere=True)):
        finder.check_whole(set())
    if any(name.startswith(ANGLES) for name in columns):
        recording = replace(recording, angle_rates=_shared(source, dimensions, *ANGLES) in _RATES)
    if etas:
        dimension, scale = _shared(source, dimensions, "eta"), scales[etas[0]]
        if dimension == "length":
            unit, scale = (_OWN_UNITS[scale], scale) if scale in _OWN_UNITS else ("m", 1.0)
        else:
            names = {"speed": "m/s", "frequency": "Hz", "phase": "cycles"}
            unit, scale = names.get(dimension, "fractional"), to_ours.get(dimension, 1.0)
        recording = replace(
            recording,
            rates=dimension in _RATES,
            unit=unit,
            to_file_unit=1 / scale,
            assumed_wavelength=-scale if unit in ("Hz", "cycles") and not wavelength else None,
            rounding=max(_rounding(columns[n], scales[n] * places[n].scale) for n in etas),
        )
    return with_stated_sensing_noise(recording, contents.attrs)


def _on_clock_of_lengths(
    source: object, timed: dict[str, TimedSeries], etas: list[str]
) -> Recording:
    """With the lengths, and all that has a value in each of their rows, as its `series`."""
    timed = timed | {name: without_blank_rows(timed[name]) for name in etas}
    time = timed[etas[0]].time if etas else TimeAxis.regular(1, 1.0)
    for name in etas:
        own = timed[name].time
        if timed[name].too_slow_or_uneven:
            raise InputError(timed[name].too_slow_or_uneven)
        same_rows = own.size == time.size and abs(own.start - time.start) < time.dt / 2
        if own is not time and not (same_rows and on_same_grid(own, time)):
            raise InputError(
                f"{source}: {name} starts at {own.start:.15g} s with a step of {own.dt:.9g} s, but "
                f"{etas[0]} at {time.start:.15g} s with {time.dt:.9g} s; all lengths must share "
                "their times"
            )
    series = {
        name: one.read
        for name, one in timed.items()
        if name in etas or (one.time is time and not is_sparse(one))
    }
    own_times = {name: [one] for name, one in timed.items() if name not in series}
    return Recording(str(source), time, series, own_times=own_times)


def with_other_series(recording: Recording, finder: Finder, timer: Timer) -> Recording:
    """With the times that the file's flag marks, and with the series that a fit may not need."""
    layout, extras, epoch = finder.layout, {}, recording.epoch
    flags = layout.flag_places()
    flagged = [
        _flagged_times(timer.timed(column, flags[name], 1.0, is_flag=True))
        for name, column in finder.columns(flags, anywhere=True).items()
        if column.size > 1
    ]
    places = layout.extra_places()
    for name, column in finder.columns(places, anywhere=True).items():
        extras[name] = [timer.timed(column, places[name], places[name].scale)]
    warnings = [*finder.contents.warnings, *recording.warnings, *timer.warnings]
    for name, column in finder.unknown_columns():
        if not recording.holds(name) and name not in extras:
            with suppress(InputError):  # It has no times of its length, so it is no series.
                extras[name] = [timer.timed(column, Place(), 1.0)]
    return replace(
        recording,
        flagged=np.concatenate([recording.flagged, *flagged]),
        extras=extras,
        unfound=finder.unfound(),
        epoch=epoch if recording.series else timer.epoch,
        warnings=warnings,
    )


def _flagged_times(flag: TimedSeries) -> Array:
    """The open intervals, (n, 2), in which a flag is not zero. NaN is not zero."""
    flag = without_blank_rows(flag)
    time = flag.time
    ranges: list[tuple[int, int]] = []
    for start in range(0, time.size, BLOCK):
        bad = flag.read(start, min(start + BLOCK, time.size)) != 0
        if is_sparse(flag):  # Too slow for an axis of its own: each value holds until the next.
            bad = _held(flag, start, bad, bool(ranges) and ranges[-1][1] == start)
        for first, last in np.add(runs(bad), start).reshape(-1, 2).astype(int).tolist():
            ranges.append((ranges.pop()[0] if ranges and ranges[-1][1] == first else first, last))
    first, last = np.array(ranges, dtype=int).reshape(-1, 2).T
    step = min(time.dt, LONGEST_STEP)
    # A slow flag, such as one that is sent only when it changes, holds until its next sample.
    ends = time.elapsed(last) if flag.too_slow_or_uneven else time.elapsed(last - 1) + step
    return time.start + np.column_stack(
        [time.elapsed(first) - _FLAG_REACH * step, ends - (1 - _FLAG_REACH) * step]
    )


def _held(flag: TimedSeries, start: int, bad: Array, bad_before: bool) -> Array:
    given = ~np.isnan(flag.read(start, start + len(bad)))
    return np.append(bad_before, bad[given])[np.cumsum(given)]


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
    step, limit = resolution(column.stored(0, min(column.size, DIGIT_ROWS)))
    return step * abs(scale), limit
