"""The two sources of couplings to subtract, a fit and a history, and their tests against data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from ..analysis.leftover import Leftover
from ..analysis.verdict import Judgement, judge
from ..compression.compressed import Compressed
from ..compression.pipeline import compress
from ..compression.recorded import series_at_start
from ..data.opening import checksum
from ..data.recording import Recording, TimeAxis
from ..errors import InputError
from ..instrument.constellation import DAY, Array
from ..instrument.series import first_values, followed_change
from ..instrument.terms import Terms
from ..provenance.earlier import check_same_units
from ..results.course import COURSE, CouplingHistory, interpolated, read_course
from ..results.stored import StoredFit
from ..results.track import TRACK, LinkedWindow, Track
from ..settings import Settings
from ..tracking.constants import MissionConstants
from ..tracking.own_motion import OwnMotion
from ..tracking.spans import within
from ..tracking.verdict import judge_history
from ..tracking.windows import compress_windows

#: A history is tested in windows of about this length, in s. Couplings move little within one.
_WINDOW = 3600.0


@dataclass(frozen=True)
class Trial:
    """The test of a source against one part of the data."""

    data: Compressed
    judgement: Judgement
    warnings: list[str]
    #: Spans of time in it that were not fit to be tested.
    untested: Sequence[tuple[float, float]] = ()


class Source(Protocol):
    """Couplings for one recording. Making a source refuses a recording that it does not suit."""

    result_id: str
    settings: Settings
    terms: Terms
    #: The data are tested in parts of about this length, in s.
    part_length: float
    warnings: list[str]

    @property
    def couplings(self) -> Array | CouplingHistory:
        """Coefficients at the recording's first sample, or the couplings at any time."""

    def test(self, part: Recording) -> Trial: ...


class FitSource:
    """The posterior mean of a fit. `own_data` says whether it has seen this recording."""

    part_length = math.inf

    def __init__(
        self, fit: StoredFit, recording: Recording, settings: Settings, own_data: bool
    ) -> None:
        self._record = record = fit.record
        self._own_data = own_data
        days = (recording.time.start - record.data.start) / DAY
        series = series_at_start(recording, settings)
        check_same_units(record.series, series, "the fit")
        change = followed_change(first_values(record.series), series)
        self.terms, self._draws = fit.terms, fit.samples @ fit.terms.shift_matrix(days, change).T
        self.couplings = self._draws.mean(axis=0)
        self.result_id = record.result_id
        self.warnings = [*record.warnings, *([] if own_data else [_carried_over(fit, recording)])]
        changes = {} if own_data else {"channels": "zeta"}
        self.settings = settings.model_copy(update={"band": record.data.band, **changes})

    def test(self, part: Recording) -> Trial:
        data = compress(part, within(self.settings, part), self._record.data.mission)
        doubted = self._record.trusted is False
        judgement = judge(data, self.couplings, self._draws, Leftover.of(data), doubted=doubted)
        if doubted and self._own_data:  # The fit's warnings give the reasons already.
            judgement = replace(judgement, reasons=[])
        return Trial(data, judgement, [])


def _carried_over(fit: StoredFit, recording: Recording) -> str:
    """What to tell of a fit's use on other data than its own."""
    known, time = fit.record.data, recording.time
    if fit.terms.has_products:
        has_paa = any(name.startswith("paa") for name in recording.series)
        if recording.rates or has_paa != known.point_ahead_known:
            raise InputError(
                f"{recording.name}: quadratic terms carry over to other data only if both files "
                "hold angles (not rates), and both or neither hold the point-ahead angles"
            )
    early = known.start - time.start
    beyond = max(early, time.duration - known.duration - early)
    reach = f", and reach {beyond / DAY:.2g} days beyond them" if beyond > time.dt else ""
    return f"These are not the data of the fit{reach}. The fit was tested against them."


class HistorySource:
    """The history of the track in `folder`, tested a day at a time to keep the memory flat."""

    part_length = DAY

    def __init__(
        self, track: Track, folder: Path, recording: Recording, settings: Settings
    ) -> None:
        time = recording.time
        start, stop = time.start, time.start + time.duration
        first, last = track.windows[0].start, track.windows[-1].stop
        if start < first - 2 * time.dt or stop > last + 2 * time.dt:
            raise InputError(
                f"{recording.name} runs from t = {start:.15g} to {stop:.15g} s, outside the span "
                f"of the history in {folder}, {first:.15g} to {last:.15g} s; add the file to the "
                "track by running `bayesttl track` again with it and the earlier files"
            )
        self._link, self.warnings = track.link, _history_warnings(track, start, stop)
        constants = MissionConstants(tuple(track.link.series if track.link else ()))
        self.settings, self.terms = settings, constants.terms
        if track.link:
            series = series_at_start(recording, settings)
            check_same_units(constants.series, series, "the track")
            history = read_course(folder / COURSE, track.link, start, stop)
            self.result_id, self.couplings = (
                track.link.result_id,
                constants.carried(history, series),
            )
        elif settings.witness:
            raise InputError(
                f"{folder}: separate windows do not keep the couplings of witnesses, so they "
                "cannot be subtracted; run `bayesttl track` with --link"
            )
        else:
            self.settings = settings.model_copy(update={"follow": ()})
            self.result_id, self.couplings = checksum(folder / TRACK)[:16], interpolated(track)

    def test(self, part: Recording) -> Trial:
        link, time, settings = self._link, part.time, within(self.settings, part)
        windows = compress_windows(part, settings, equal_parts(time, _WINDOW))
        data, segments = windows.compressed(), windows.likelihood(3)
        motion = OwnMotion.of(data, windows.pointing_power())
        doubtful = motion.power(link.walk.q50, link.own_walks) if link else motion.power(0.0, {})
        warnings = [*data.warnings, *filter(None, [motion.warning(doubtful)])]
        if windows.spoilt:
            warnings.append(
                f"Between t = {windows.spoilt[0][0]:.0f} and {windows.spoilt[-1][1]:.0f} s, some "
                "data are too loud or too quiet to test the history against."
            )
        judgement = judge_history(data, segments, self.couplings, bool(link), doubtful)
        return Trial(data, judgement, warnings, windows.spoilt)


def equal_parts(time: TimeAxis, length: float) -> list[float]:
    """The edges of equal parts of about this `length`, in s."""
    count = max(round(time.duration / length), 1)
    return np.linspace(time.start, time.start + time.duration, count + 1).tolist()


def _history_warnings(track: Track, start: float, stop: float) -> list[str]:
    if not track.link:
        further = Terms.of(track.settings.model).has_products
        return [
            "This track is not linked, so its windows were joined by straight lines"
            + ", without their wavefront terms" * further
            + ". `bayesttl track --link` follows the couplings more closely."
        ]
    windows = [w for w in track.windows if w.start < stop and w.stop > start]
    bridged = sum(isinstance(w, LinkedWindow) and w.left_out is not None for w in windows)
    return [f"The history is bridged in {bridged} of these {len(windows)} windows."] * bool(bridged)
