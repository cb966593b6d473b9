"""The other series that a recording's files hold, such as temperatures or test-mass angles.

The series NAME of MOSA ij is ``NAME_ij``, else its spacecraft's ``NAME_i``, else ``NAME``.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, suggestion
from ..files.table import key_of
from ..files.text import shorten
from ..files.units import identify
from ..instrument.constellation import MOSAS
from . import resampling
from .assembly import apart_in_time, with_fast_series
from .filters import derivative, integral
from .recording import Recording, TimeAxis, TimedSeries, cadence, probes
from .screening import SMOOTH, Screened

#: In s. A followed series is averaged over this, which tames its noise and its quanta, and changes
#: a swing of half an hour by only 2·10⁻⁴.
SLOW_BIN = 20.0
#: In s. A spacecraft's temperatures hardly change in this time, so to hold one needs no warning.
_LONGEST_HOLD = 600.0

_LABEL = re.compile(rf"(?:[ _.-]?(?:{'|'.join(MOSAS)})|[ _.-][123])$")


def kind_of_label(label: str) -> str:
    """A series' name without its MOSA or spacecraft."""
    return _LABEL.sub("", label)


def extra_names(recording: Recording) -> list[str]:
    """The names that `with_extras` can give for all six MOSAs, in alphabetical order."""
    names = set(map(kind_of_label, recording.extras))
    return sorted(n for n in names if n and all(_pieces(recording, n, mosa) for mosa in MOSAS))


def with_extras(
    recording: Recording, follow: Sequence[str] = (), witness: Sequence[str] = ()
) -> Recording:
    """With ``NAME_ij`` among its series, for each name and MOSA.

    A series to `follow` is slow: it is smoothed, and interpolated across its gaps. A `witness` is
    treated like an angle, and is a rate if the recording holds rates. Numbers stay in their unit.
    """
    if both := sorted(set(follow) & set(witness)):
        raise InputError(f"'{shorten(both[0])}' cannot be both followed and a witness")
    for name in follow:
        if name not in recording.followed:
            recording = _with_followed(recording, name)
    for name in witness:
        if name not in recording.witnesses:
            recording = _with_witness(recording, name)
    return recording


def noting_if_unused(stored: Recording, wanted: Sequence[str]) -> Recording:
    """A file's recording, with a warning if a fit that wants these extras takes nothing from it.

    Its series may well be lengths or angles under other names.
    """
    used = any(_pieces(stored, name, mosa) for name in wanted for mosa in MOSAS)
    if used or stored.series or stored.own_times or len(stored.flagged) or not stored.extras:
        return stored
    held = ", ".join(map(shorten, sorted(set(map(kind_of_label, stored.extras)))[:6]))
    warning = f"Nothing is taken from {stored.name}, which holds {held}."
    return replace(stored, warnings=[*stored.warnings, warning])


def _with_followed(recording: Recording, name: str) -> Recording:
    by_mosa, unit = _found(recording, name)
    series, finders, time = dict(recording.series), list(recording.fault_finders), recording.time
    held: list[str] = []
    for mosa, pieces in by_mosa.items():
        ours = f"{name}_{mosa}"
        screens = [Screened(ours, piece.read, piece.time, SMOOTH) for piece in pieces]
        pieces = [replace(piece, read=s) for piece, s in zip(pieces, screens, strict=True)]
        series[ours] = resampling.interpolated(pieces, time, SLOW_BIN, resampling.without_overshoot)
        finders += [screen.bad_samples for screen in screens]
        held = held or _held_at_an_end(ours, pieces, time)
    recording = replace(
        recording,
        series=series,
        fault_finders=finders,
        followed={**recording.followed, name: unit},
        warnings=[*recording.warnings, *held],
    )
    return _varying(recording, name)


def _held_at_an_end(name: str, pieces: Sequence[TimedSeries], time: TimeAxis) -> list[str]:
    """A warning if a followed series starts long after the lengths, or ends long before them."""
    start, stop = time.start, time.at(time.size - 1)
    first, last = (resampling.knots(pieces, t, t, SLOW_BIN)[0] for t in (start, stop))
    slack = max(_LONGEST_HOLD, 2 * max(map(cadence, pieces)))
    if not len(first) or (first[0] < start + slack and last[-1] > stop - slack):
        return []
    return [
        f"{name} covers only t = {max(first[0], start):.0f} to {min(last[-1], stop):.0f} s of the "
        f"data's {start:.0f} to {stop:.0f} s. Beyond that, it is taken to keep its nearest value."
    ]


def _with_witness(recording: Recording, name: str) -> Recording:
    by_mosa, unit = _found(recording, name)
    for mosa, pieces in by_mosa.items():
        recording = with_fast_series(recording, f"{name}_{mosa}", pieces)
    _varying(recording, name)
    series, is_rate = dict(recording.series), _is_angular_rate(unit)
    if is_rate != recording.rates:
        convert = integral if is_rate else derivative
        series |= {f"{name}_{m}": convert(series[f"{name}_{m}"], recording.time) for m in MOSAS}
    unit = unit.removesuffix("/s") if is_rate else unit
    return replace(recording, series=series, witnesses={**recording.witnesses, name: unit})


def _is_angular_rate(unit: str) -> bool:
    try:
        return unit.endswith("/s") and bool(identify(unit, ["angular rate"], ""))
    except InputError:
        return False


def _pieces(recording: Recording, name: str, mosa: str) -> list[TimedSeries]:
    for wanted in (key_of(name) + mosa, key_of(name) + mosa[0], key_of(name)):
        labels = [label for label in recording.extras if key_of(label) == wanted]
        if labels:
            return [piece for label in labels for piece in recording.extras[label]]
    return []


def _found(recording: Recording, name: str) -> tuple[dict[str, list[TimedSeries]], str]:
    """Each MOSA's pieces of the series, and the unit that they state."""
    by_mosa, shown = {mosa: _pieces(recording, name, mosa) for mosa in MOSAS}, shorten(name)
    if f"{name}_{MOSAS[0]}" in recording.series:
        raise InputError(f"'{shown}' is one of the fit's own series; choose another")
    if lacking := [mosa for mosa, pieces in by_mosa.items() if not pieces]:
        names, mosa = extra_names(recording), lacking[0]
        held = ", ".join(map(shorten, names[:20])) or "none that serve all MOSAs"
        raise InputError(
            f"{recording.name}: the series '{shown}' is missing{suggestion(name, names)}: there is "
            f"no {shown}_{mosa}, {shown}_{mosa[0]} or {shown}. Other series with times: {held}"
        )
    start, stop = recording.time.start, recording.time.start + recording.time.duration
    for pieces in by_mosa.values():
        if not any(p.time.start < stop and p.time.start + p.time.duration > start for p in pieces):
            raise InputError(apart_in_time(pieces[0], recording))
    units = sorted({piece.unit for pieces in by_mosa.values() for piece in pieces} - {""})
    if len(units) > 1:
        raise InputError(
            f"{recording.name}: the series '{shown}' is partly in '{shorten(units[0])}' and partly "
            f"in '{shorten(units[1])}'; give it one unit"
        )
    return by_mosa, "".join(units)


def _varying(recording: Recording, name: str) -> Recording:
    """The recording itself, if the series of each MOSA takes more than one value in it."""
    for mosa in MOSAS:
        low, high = np.inf, -np.inf
        for x in probes(recording.series[f"{name}_{mosa}"], recording.time.size):
            x = x[np.isfinite(x)]
            low, high = x.min(initial=low), x.max(initial=high)
            if high - low > 1e-12 * abs(high):  # Means and filters cost the last digits.
                break
        else:
            problem = f"is constant ({low:.6g})" if high >= low else "holds no usable value"
            raise InputError(
                f"{recording.name}: the series '{shorten(name)}' of MOSA {mosa} {problem}, so "
                "nothing can be learnt from it"
            )
    return recording
