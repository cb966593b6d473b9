"""What a recording cannot give, and why: its bad rows, and frequencies that its angles lack."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from .recording import BadSamples, Fault, Recording
from .resampling import PASS_BAND
from .upsampling import upsampling

__all__ = ["Fault", "doubts", "fault_warnings", "usable_band", "why_bad"]

#: Below this share of the rate that a series was made from, even straight lines keep it to 10⁻³.
_UNHARMED_BAND = 0.02

_WORDS = {
    Fault.FILL_VALUE: "Fill values or wild samples",
    Fault.MADE_UP: "Samples that were made up, as a held value or a straight line,",
}


def why_bad(recording: Recording, mosas: Sequence[str], start: int, stop: int) -> Array:
    """For each row, the bits of `Fault`; zero where the links of these MOSAs are whole.

    A row is `MISSING` if it has no other reason, as where a filter reaches into a gap.
    """
    time, needed = recording.time, recording.needed(mosas)
    bad, reasons = np.zeros(stop - start, dtype=bool), np.zeros(stop - start, dtype=np.uint8)
    if stop <= start:
        return reasons
    for name in needed:
        bad |= ~np.isfinite(recording.read([name], start, stop)[0])
    rows, (head, tail) = np.arange(start, stop), recording.unsettled
    bad |= (rows < head) | (rows >= time.size - tail)
    for found in _bad_samples(recording, start, stop):
        if found.series in needed or found.fault == Fault.FLAGGED:
            slack = 0.0 if found.fault == Fault.FLAGGED else time.dt / 2
            first, last = time.row_at(found.first - slack), time.row_at(found.last + slack)
            reasons[max(first - start, 0) : max(last - start, 0)] |= np.uint8(found.fault)
    return np.where(bad, np.where(reasons, reasons, Fault.MISSING.value), 0).astype(np.uint8)


def fault_warnings(recording: Recording) -> list[str]:
    """One sentence for each kind of sample that was taken for a gap, with its series and time."""
    everything, warnings = _bad_samples(recording, 0, recording.time.size), []
    for fault, words in _WORDS.items():
        found = sorted((b for b in everything if b.fault == fault), key=lambda b: b.first)
        if not found:
            continue
        first, others = found[0], list(dict.fromkeys(b.series for b in found))[1:]
        when = f"at t = {first.first:.15g} s"
        if first.count > 1:
            when = f"from t = {first.first:.15g} to {first.last:.15g} s"
        more = sum(b.count for b in found[1:])
        names = ", ".join(others[:4]) + f" and {len(others) - 4} more series" * (len(others) > 4)
        warnings.append(
            f"{words} are taken for gaps: {first.series} {when}"
            + f", and {more:,} more samples" * bool(more)
            + f", also in {names}" * bool(others)
            + "."
        )
    return warnings


def usable_band(
    recording: Recording, band: tuple[float, float]
) -> tuple[tuple[float, float], list[str]]:
    """The part of a `band` in Hz that resampled angles hold, and a warning if that is not all."""
    step = recording.longest_angle_step
    if band[1] * step <= PASS_BAND:
        return band, []
    top, what = PASS_BAND / step, "angles or witnesses" if recording.witnesses else "angles"
    cause = f"resampled {what} at {1 / step:.4g} Hz hold nothing above {top:.4g} Hz"
    if top <= band[0]:
        raise InputError(f"{recording.name}: the band starts at {band[0]:g} Hz, but {cause}")
    warning = f"The band ends early, not at {band[1]:g} Hz: {cause}."
    if step > 1.01 * recording.time.dt:  # They are slower than the lengths.
        warning += (
            " Unless they were low-passed before they were sampled, the jitter above "
            f"{0.5 / step:.3g} Hz is aliased into the band, and leaves a loud residual."
        )
    return (band[0], top), [warning]


def doubts(recording: Recording, band: tuple[float, float]) -> list[str]:
    """The reasons, as sentences, for which no fit of these data in this band can be trusted."""
    time = recording.time
    for series in recording.fast_series:
        made = upsampling(series, time.start, time.start + time.duration)
        if made and band[1] > _UNHARMED_BAND * made.rate:
            how = "has repeated samples: it was held" if made.held else "was interpolated"
            return [
                f"{series.source} {how} from about {made.rate:.2g} Hz to {1 / series.time.dt:.4g} "
                "Hz. Samples that were made up are no data, and they bias the coefficients. Give "
                "the samples as they were measured: with times of their own, or with NaN between."
            ]
    return []


def _bad_samples(recording: Recording, start: int, stop: int) -> list[BadSamples]:
    time = recording.time
    span = time.at(start) - time.dt / 2, time.at(stop - 1) + time.dt / 2
    return [found for finder in recording.fault_finders for found in finder(*span)]
