"""What every recording needs once its files are read and joined."""

from dataclasses import replace

from ..instrument.constellation import ANGLES
from .filters import derivative, integral
from .recording import Recording


def finished(recording: Recording, keep_angles: bool = False) -> Recording:
    """With lengths and angles both rates or neither.

    The angles are converted, so that η stays as stored; or η, if the pointing itself is needed.
    """
    time, series = recording.time, dict(recording.series)
    angle_rates = recording.angle_rates
    recording = replace(recording, angle_rates=None)
    if angle_rates in (None, recording.rates):
        return recording
    rates = bool(angle_rates) if keep_angles else recording.rates
    convert = derivative if rates else integral
    converted = {
        name: convert(read, time)
        for name, read in series.items()
        if name.startswith("eta" if keep_angles else ANGLES)
    }
    recording = replace(recording, series=series | converted, rates=rates)
    if not keep_angles:
        return recording
    unit = "m/s" if rates else "m"
    return replace(recording, unit=unit, to_file_unit=1.0, rounding=(0.0, ""))
