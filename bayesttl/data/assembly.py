"""From what each file holds to one recording, with every series on the clock of the lengths.

Each series is first cleared of flagged and made-up samples at its own rate, so that no filter
spreads them, and only then resampled.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..instrument.constellation import ANGLES, Array
from . import resampling
from .clocks import check_one_clock
from .joining import joined, merged, typical_delay
from .recording import (
    BadSamples,
    Fault,
    Recording,
    Series,
    TimeAxis,
    TimedSeries,
    blanked,
    cadence,
    lacking_series,
)
from .screening import ANGLE, Screened, nature_of
from .sparse import without_blank_rows

#: In its own steps: how far from its nearest sample a delay is still known, between its samples
#: and beyond their ends. Further out, a cubic would magnify the ranging noise over tenfold.
DELAY_REACH, _DELAY_OVERHANG = 2.0, 1.05
#: In s: an error of a delay that leaves about 0.3 pm/√Hz of laser noise.
_TOLERATED_DELAY_ERROR = 1e-8
#: Arms breathe by a few percent, and Taiji's are 20% longer than LISA's.
_OTHER_MISSION = 1.1


def assembled(stored: Iterable[Recording]) -> tuple[Recording, list[int]]:
    """The files' recordings, in any order, as one; and the joints that `merged` reports."""
    # The delay is read as each part arrives, while its file is still open.
    arrived = sorted(((typical_delay(part), part) for part in stored), key=lambda x: x[1].name)
    parts = [part for _, part in arrived]
    _check_complete(parts)
    _check_alike(arrived)
    flagged = np.concatenate([part.flagged for part in parts])
    parts = _without_flagged(parts)
    recording, joints = merged([part for part in parts if part.series])
    recording = replace(_with_what_files_state(recording, parts), own_times={}, flagged=flagged)
    _check_times(recording)

    time = recording.time
    screened = {n: Screened(n, read, time, nature_of(n)) for n, read in recording.series.items()}
    finders = [screen.bad_samples for screen in screened.values()]
    recording = replace(
        recording, series=screened, fault_finders=[partial(_flagged_samples, flagged), *finders]
    )
    recording = replace(
        recording,
        fast_series=[TimedSeries(n, time, s) for n, s in screened.items() if n.startswith(ANGLES)],
    )
    for name, pieces in _pieces_by_name(part.own_times for part in parts).items():
        add = with_fast_series if name.startswith(ANGLES) else _with_orbital_series
        recording = _where_absent(recording, name, add(recording, name, pieces))
    return replace(recording, extras=_pieces_by_name(part.extras for part in parts)), joints


def check_agreement(stored: Sequence[Recording]) -> None:
    """Refuse files that overlap and disagree. Together they need not hold all series."""
    _check_alike([(typical_delay(part), part) for part in stored])
    parts = _without_flagged(stored)
    if with_lengths := [part for part in parts if part.series]:
        merged(with_lengths)
    for name, pieces in _pieces_by_name(part.own_times for part in parts).items():
        if name.startswith(ANGLES):
            joined(name, [without_blank_rows(piece) for piece in pieces])


def with_fast_series(recording: Recording, name: str, pieces: Sequence[TimedSeries]) -> Recording:
    """With an angle, or a series that is treated like one, under this `name`."""
    pieces = [without_blank_rows(piece) for piece in pieces]
    for piece in pieces:
        if piece.too_slow_or_uneven:
            raise InputError(piece.too_slow_or_uneven)
    series, time = joined(name, pieces), recording.time
    screened = Screened(name, series.read, series.time, ANGLE)
    read = resampling.band_limited(replace(series, read=screened), time)
    recording = replace(
        recording,
        series={**recording.series, name: read},
        fault_finders=[*recording.fault_finders, screened.bad_samples],
        fast_series=[*recording.fast_series, TimedSeries(name, series.time, screened)],
    )
    if resampling.on_same_grid(time, series.time):
        return recording
    step = max(time.dt, series.time.dt)
    return replace(recording, longest_angle_step=max(recording.longest_angle_step, step))


def _with_orbital_series(
    recording: Recording, name: str, pieces: Sequence[TimedSeries]
) -> Recording:
    """With a delay or a point-ahead angle, which change only along the orbit."""
    screens = [Screened(name, piece.read, piece.time, nature_of(name)) for piece in pieces]
    pieces = [replace(piece, read=screen) for piece, screen in zip(pieces, screens, strict=True)]
    time = recording.time
    step = max(time.dt, *(cadence(piece) for piece in pieces))

    def through(times: Array, values: Array, t: Array) -> Array:
        after = np.clip(np.searchsorted(times, t), 1, len(times) - 1)
        near = np.minimum(np.abs(t - times[after - 1]), np.abs(times[after] - t))
        reach = np.where((t < times[0]) | (t > times[-1]), _DELAY_OVERHANG, DELAY_REACH) * step
        return np.where(near <= reach, resampling.cubic(times, values, t), np.nan)

    warnings = list(recording.warnings)
    if name.startswith("d_") and not any("do not resolve" in text for text in warnings):
        warnings += _unresolved(name, pieces, time.start, step)
    return replace(
        recording,
        series={**recording.series, name: resampling.interpolated(pieces, time, time.dt, through)},
        fault_finders=[*recording.fault_finders, *(screen.bad_samples for screen in screens)],
        warnings=warnings,
    )


def _unresolved(name: str, pieces: Sequence[TimedSeries], start: float, step: float) -> list[str]:
    """A warning if a cubic through the first samples of a delay errs by too much."""
    times, values = resampling.knots(pieces, start, start + 32 * step, step / 2)
    if len(times) < 5:  # Too few for a fourth difference: take the last one that there is.
        order, factor = len(times) - 1, 1 / 8
    else:  # Midway between even samples, a cubic errs by 3/128 of the fourth difference.
        order, factor = 4, 3 / 128
    if order < 2:
        return []
    error = factor * float(np.median(np.abs(np.diff(values, order))))
    if error < _TOLERATED_DELAY_ERROR:
        return []
    return [
        f"Samples every {step:.6g} s do not resolve the delays: between them, {name} is uncertain "
        f"by {error * 1e9:.2g} ns, which leaves laser noise. Give the delays more often."
    ]


def _where_absent(recording: Recording, name: str, added: Recording) -> Recording:
    """`added`, but with the recording's own series of that name wherever it has one."""
    if name not in recording.series:
        return added
    own, other = recording.series[name], added.series[name]

    def read(start: int, stop: int) -> Array:
        x = own(start, stop)
        return x if np.isfinite(x).all() else np.where(np.isfinite(x), x, other(start, stop))

    return replace(added, series={**added.series, name: read})


def _pieces_by_name(
    of_files: Iterable[dict[str, list[TimedSeries]]],
) -> dict[str, list[TimedSeries]]:
    pieces: dict[str, list[TimedSeries]] = {}
    for of_file in of_files:
        for name, own in of_file.items():
            pieces.setdefault(name, []).extend(own)
    return pieces


def _without_flagged(parts: Sequence[Recording]) -> list[Recording]:
    """A file's flag holds for its own series, and for all series of which it has no copy.

    So a file that was sent again can fill the samples that were flagged in the first.
    """
    flagging = [part for part in parts if len(part.flagged)]
    if not flagging:
        return list(parts)
    foreign = {
        name: np.concatenate(
            [np.zeros((0, 2))] + [p.flagged for p in flagging if not p.holds(name)]
        )
        for name in {name for p in parts for name in (*p.series, *p.own_times, *p.extras)}
    }

    def cleared(part: Recording, name: str, read: Series, time: TimeAxis) -> Series:
        spans = np.concatenate([part.flagged, foreign[name]])
        spans = spans[(spans[:, 1] > time.start) & (spans[:, 0] < time.start + time.duration)]
        return blanked(read, [(time.row_at(start), time.row_at(stop)) for start, stop in spans])

    def all_cleared(
        part: Recording, series: dict[str, list[TimedSeries]]
    ) -> dict[str, list[TimedSeries]]:
        return {
            name: [replace(p, read=cleared(part, name, p.read, p.time)) for p in pieces]
            for name, pieces in series.items()
        }

    return [
        replace(
            part,
            series={n: cleared(part, n, read, part.time) for n, read in part.series.items()},
            own_times=all_cleared(part, part.own_times),
            extras=all_cleared(part, part.extras),
        )
        for part in parts
    ]


def _flagged_samples(flagged: Array, start: float, stop: float) -> list[BadSamples]:
    inside = flagged[(flagged[:, 1] > start) & (flagged[:, 0] < stop)]
    return [BadSamples("flag", Fault.FLAGGED, first, last, 0) for first, last in inside.tolist()]


def _with_what_files_state(recording: Recording, parts: Sequence[Recording]) -> Recording:
    """With the files' warnings, sensing noise and epoch, and whether their angles are rates."""
    parts = sorted(parts, key=lambda part: part.time.start)
    warnings = list(dict.fromkeys(warning for part in parts for warning in part.warnings))
    stating = [part for part in parts if part.dws_levels is not None] or parts[:1]
    if len({(str(part.dws_levels), str(part.dws_shape)) for part in stating}) > 1:
        warnings.append(
            f"The files state different sensing noise; that of {stating[0].name} is used."
        )
    for part in parts:
        warnings += _uncovered(part, parts)
    return replace(
        recording,
        dws_levels=stating[0].dws_levels,
        dws_shape=stating[0].dws_shape,
        epoch=next((part.epoch for part in parts if part.epoch), None),
        angle_rates=next((part.angle_rates for part in parts if _has_angles(part)), None),
        warnings=warnings,
    )


def _uncovered(part: Recording, parts: Sequence[Recording]) -> list[str]:
    """A warning if no file has some series for the times of this one's lengths.

    It is an error if that holds for all the lengths.
    """
    if not part.series or not lacking_series(part.series):
        return []

    def meets(lengths: TimeAxis, time: TimeAxis) -> bool:
        return time.start <= lengths.start + lengths.duration and (
            lengths.start <= time.start + time.duration
        )

    axes = [(name, p.time) for p in parts for name in p.series]
    axes += [(name, own[0].time) for p in parts for name, own in p.own_times.items()]
    lacking = lacking_series({name for name, time in axes if meets(part.time, time)})
    if not lacking:
        return []
    own = [piece for p in parts for piece in p.own_times.get(lacking[0], [])]
    if own and not any(meets(p.time, piece.time) for p in parts if p.series for piece in own):
        raise InputError(apart_in_time(own[0], part))
    return [f"No file has {', '.join(lacking[:6])} for the times of {part.name}: that is a gap."]


def apart_in_time(series: TimedSeries, lengths: Recording) -> str:
    """The message for a series whose times miss those of the lengths."""
    own, time = series.time, lengths.time
    return (
        f"{series.source} runs from t = {own.start:.15g} to {own.at(own.size - 1):.15g} s in steps "
        f"of {own.dt:.6g} s, but the lengths of {lengths.name} from {time.start:.15g} to "
        f"{time.at(time.size - 1):.15g} s. All times must be on one clock, not some in GPS and "
        "some in Unix time; and any unit but seconds must be stated"
    )


def _has_angles(part: Recording) -> bool:
    return any(name.startswith(ANGLES) for name in (*part.series, *part.own_times))


def _check_complete(parts: Sequence[Recording]) -> None:
    names = {name for part in parts for name in (*part.series, *part.own_times)}
    unfound = sorted(frozenset.intersection(*(part.unfound for part in parts)))
    if lacking := lacking_series(names) or unfound:
        files = parts[0].name + f" and {len(parts) - 1} more" * (len(parts) > 1)
        more = f" and {len(lacking) - 6} more" * (len(lacking) > 6)
        raise InputError(
            f"{files}: missing series: {', '.join(lacking[:6])}{more}. Give all files of the "
            "recording, and the names that they use in a --layout"
        )


def _check_alike(arrived: Sequence[tuple[float, Recording]]) -> None:
    """Refuse files whose angles, dates or arms cannot belong to one recording."""

    def angles(part: Recording) -> str:
        rates = part.rates if part.angle_rates is None else part.angle_rates
        paa = part.series and any(name.startswith("paa") for name in part.series)
        return ("angular rates" if rates else "angles") + ", point-ahead angles" * bool(paa)

    for kinds in (
        {angles(part): part.name for _, part in arrived[::-1] if _has_angles(part)},
        {f"times in {p.epoch}": p.name for _, p in arrived[::-1] if p.epoch},
    ):
        if len(kinds) > 1:
            (one, first), (other, second) = sorted(kinds.items(), key=lambda x: x[1])[:2]
            raise InputError(f"{first} and {second} differ in kind: {one}, against {other}")
    known = [(delay, part.name) for delay, part in arrived if delay > 0]
    if known and max(known)[0] > _OTHER_MISSION * min(known)[0]:
        (short, one), (long, other) = min(known), max(known)
        raise InputError(
            f"{one} and {other} come from different missions: their arms are {short:.4g} and "
            f"{long:.4g} s long"
        )


def _check_times(recording: Recording) -> None:
    time = recording.time
    for row in time.rows[1:][np.argsort(np.diff(time.times))[-1:]]:
        check_one_clock(time.at(row - 1), time.at(row), f"the data of {recording.name}")
    if any(a < time.start and b > time.at(time.size - 1) for a, b in recording.flagged):
        raise InputError(
            f"{recording.name}: the flag marks every sample as bad; it must be zero for good data"
        )
