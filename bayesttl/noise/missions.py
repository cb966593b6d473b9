"""Missions: arm length, default band, and the level of every noise source.

TianQin's levels are from Wang et al. (arXiv:2410.20121, section IV), LISA's are the defaults of
LISA Instrument 2.3, and Taiji's those of Triangle-Simulator (Du et al., arXiv:2505.16500).
`docs/noise.md` lists what these sources do not give and we assume.
"""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import SerializerFunctionWrapHandler, model_serializer

from ..errors import InputError, suggestion
from ..files.text import MAX_TABLE_BYTES, read_text
from ..files.toml_files import NonNegative, Positive, Section, merged, read_toml, validated
from ..instrument.constellation import C
from .spectrum import Spectrum, read_spectrum_table
from .stated_sensor import StatedSensor


class Noise(Section):
    """Noise sources, in m/√Hz unless noted."""

    isi: Spectrum
    tmi: Spectrum
    rfi: Spectrum
    isi_sideband: Spectrum
    tmi_sideband: Spectrum
    rfi_sideband: Spectrum
    optical: Spectrum
    backlink: Spectrum
    reciprocal_backlink: Spectrum
    translation: Spectrum
    test_mass: Spectrum  # m/s²/√Hz
    laser: Spectrum  # Hz/√Hz
    clock: Spectrum  # fractional frequency, 1/√Hz
    modulation: Spectrum  # the same, relative to the modulation frequency
    ranging: Spectrum  # s/√Hz
    ranging_bias: NonNegative  # s, RMS
    dws: Spectrum  # rad/√Hz
    #: The user's own noise in ζ. It replaces all of the above but `dws`.
    zeta: Spectrum | None = None


class Jitter(Section):
    """Angular jitter in rad/√Hz."""

    spacecraft_roll: Spectrum
    spacecraft_pitch: Spectrum
    spacecraft_yaw: Spectrum
    mosa_pitch: Spectrum
    mosa_yaw: Spectrum


class Mission(Section):
    """An instrument. Lengths are in m and frequencies in Hz."""

    name: str
    arm_length: Positive
    wavelength: Positive
    modulation_frequency: Positive = 2.4e9
    band: tuple[Positive, Positive]
    aperture_radius: Positive
    wavefront_error: NonNegative
    #: Noise of one link: all of it, and the share that TTL may take after subtraction.
    total_requirement: Spectrum
    ttl_requirement: Spectrum
    noise: Noise
    jitter: Jitter
    sensor: StatedSensor | None = None

    @model_serializer(mode="wrap")
    def _without_an_unstated_sensor(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stored files hold a checksum of their mission, which this later key must not change."""
        return {key: x for key, x in dump(self).items() if key != "sensor" or x is not None}


def _levels(knee: float, **levels: float) -> dict[str, Any]:
    return {name: {"asd": asd, "knee": knee} for name, asd in levels.items()}


def _jitter(knee: float, spacecraft: float, pitch: float, yaw: float) -> dict[str, Any]:
    axes = {f"spacecraft_{axis}": spacecraft for axis in ("roll", "pitch", "yaw")}
    return _levels(knee, **axes, mosa_pitch=pitch, mosa_yaw=yaw)


_TIANQIN = {
    "name": "tianqin",
    "arm_length": 3**0.5 * 1e8,
    "wavelength": 1064.5e-9,
    "band": (5e-3, 0.3),
    "aperture_radius": 0.15,
    "wavefront_error": 0.05 * 1064.5e-9,
    **_levels(4e-3, total_requirement=1e-12, ttl_requirement=0.3e-12),
    "noise": {
        **_levels(4e-3, isi=0.5e-12, tmi=0.15e-12, rfi=0.15e-12, optical=0.2e-12, backlink=0.0),
        **_levels(4e-3, isi_sideband=7.15e-12, tmi_sideband=2.2e-12, rfi_sideband=2.2e-12),
        **_levels(4e-3, reciprocal_backlink=1e-9, translation=1e-9, laser=30.0, dws=10e-9 / 300),
        # The paper's level, taken as relative to a 10 MHz USO multiplied up to 2.4 GHz.
        **_levels(4e-3, modulation=2.7e-14 / 240),
        "test_mass": {"asd": 1e-15, "knee": 1e-4, "knee_slope": 1.0},
        "clock": {"asd": 7e-14, "slope": -0.5},
        "ranging": {"asd": 3e-9},
        "ranging_bias": 3e-9,
    },
    "jitter": _jitter(4e-3, 10e-9, 1e-9, 10e-9),
}
_LISA = {
    "name": "lisa",
    "arm_length": 2.5e9,
    "wavelength": C / 2.816e14,
    "band": (5e-3, 0.9),
    "aperture_radius": 0.15,
    "wavefront_error": 0.05 * C / 2.816e14,
    **_levels(2e-3, total_requirement=15e-12, ttl_requirement=4.5e-12),
    "noise": {
        **_levels(2e-3, isi=6.35e-12, tmi=1.42e-12, rfi=3.32e-12, optical=0.0, backlink=3e-12),
        **_levels(2e-3, isi_sideband=12.5e-12, tmi_sideband=3.38e-12, rfi_sideband=7.9e-12),
        **_levels(2e-3, laser=30.0),
        **_levels(0.0, reciprocal_backlink=1.7e-9, translation=2e-9, dws=70e-9 / 335, ranging=3e-9),
        "test_mass": {"asd": 2.4e-15, "knee": 4e-4, "knee_slope": 1.0, "rise": 8e-3},
        "clock": {"asd": 6.32e-14, "slope": -0.5},
        "modulation": {"asd": 5.2e-14, "slope": 1 / 3},
        "ranging_bias": 0.0,
    },
    "jitter": _jitter(8e-4, 5e-9, 2e-9, 2e-9),
}
_TAIJI = merged(
    _LISA,
    {
        "name": "taiji",
        "arm_length": 3e9,
        "aperture_radius": 0.2,
        "total_requirement": 8e-12,
        "ttl_requirement": 2.4e-12,
        "noise": {
            # Readout, plus the optical paths' 3.79 and 1.79 pm, which we put into TMI and RFI.
            "isi": 5.69e-12,
            "tmi": math.hypot(1.27e-12, 3.79e-12),
            "rfi": math.hypot(2.97e-12, 1.79e-12),
            "backlink": 0.0,
            "isi_sideband": 11.2e-12,
            "rfi_sideband": 7.08e-12,
            "test_mass": 3e-15,
            **_levels(2e-3, dws=0.209e-9),
        },
        "jitter": _jitter(8e-4, 5e-9, 1e-9, 2e-9),
    },
)
MISSIONS = {"tianqin": _TIANQIN, "lisa": _LISA, "taiji": _TAIJI}


def mission_from(changes: Mapping[str, Any], base: str, source: object = None) -> Mission:
    """A built-in mission with some of its settings changed."""
    if str(base).lower() not in MISSIONS:
        raise InputError(
            f"{f'{source}: ' if source else ''}unknown mission '{base}'"
            f"{suggestion(str(base), MISSIONS)}; choose {', '.join(MISSIONS)}"
        )
    return validated(Mission, merged(MISSIONS[base.lower()], changes), source)


def load_mission(choice: str | None, delay: float) -> Mission:
    """A mission by name, from a TOML file or a table of ζ's noise, or from the `delay` in s."""
    nearest = min(MISSIONS, key=lambda name: abs(MISSIONS[name]["arm_length"] / C - delay))
    if choice is None:
        mission = mission_from({}, nearest)
        if abs(delay * C / mission.arm_length - 1) > 0.25:
            raise InputError(
                f"no mission has arms of {delay:.4g} s; check the delays' unit, or pass --mission"
            )
        return mission
    path = Path(os.path.expanduser(choice))
    if choice.lower() in MISSIONS or not (path.is_file() or path.suffix):
        return mission_from({}, choice)
    if path.suffix.lower() == ".toml" or re.search(
        r"(?m)^\s*\[\w[\w.]*\]\s*$|^base\s*=", read_text(path, MAX_TABLE_BYTES)
    ):
        changes = read_toml(path)
    else:
        changes = {"noise": {"zeta": {"asd": 1.0, "table": read_spectrum_table(path)}}}
    base = changes.pop("base", nearest)
    return mission_from({"name": f"{base} ({path.name})"} | changes, base, path)
