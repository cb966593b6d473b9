"""Lengths that a file gives in Hz or cycles, without saying of which laser."""

from dataclasses import replace

from ..data.joining import typical_delay
from ..data.recording import Recording, Series
from ..noise.missions import load_mission


def with_wavelength(recording: Recording, mission: str | None) -> Recording:
    """With η in metres of the mission's light, if the reader had to assume a wavelength."""
    if not recording.assumed_wavelength:
        return recording
    wavelength = load_mission(mission, typical_delay(recording)).wavelength
    factor = wavelength / recording.assumed_wavelength

    def scaled(read: Series) -> Series:
        return lambda start, stop: read(start, stop) * factor

    etas = {name: scaled(read) for name, read in recording.series.items() if name[:3] == "eta"}
    return replace(
        recording,
        series={**recording.series, **etas},
        to_file_unit=recording.to_file_unit / factor,
        assumed_wavelength=None,
    )
