"""The files of our own simulator: link tables with extra attributes, and raw measurements.

Raw files hold phases in cycles, signed as in Wang et al. (arXiv:2410.20121): local minus incoming.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError
from ..instrument.constellation import MOSAS, series_names
from .links import with_stated_sensing_noise
from .recording import Recording, TimeAxis, check_size, from_array

FORMAT_VERSION = 1
LINKS, RAW = "bayesttl links", "bayesttl raw"

_PHASES = {"sci": "isi", "tmi": "tmi", "ref": "rfi", "sci_sb": "isi_sb", "ref_sb": "rfi_sb"}
_OTHERS = {"beat_sci": "beat_isi", "beat_ref": "beat_rfi", "pitch": "pitch", "yaw": "yaw", "d": "d"}


def from_raw(source: object, columns: Mapping[str, Any], attrs: Mapping[str, Any]) -> Recording:
    """A recording from raw measurements, in a file or in memory."""
    names = ["t", *series_names(*_PHASES.values(), *_OTHERS.values())]
    missing = [name for name in names if name not in columns]
    missing += [name for name in ("wavelength", "modulation_frequencies") if name not in attrs]
    if missing:
        raise InputError(f"{source}: missing series: {', '.join(missing[:6])}")
    size = columns["t"].size
    check_size(size, source)
    for name in names:
        if columns[name].shape != (size,):
            raise InputError(f"{source}: '{name}' does not have the {size} rows of 't'")
    wavelength = float(attrs["wavelength"])
    series = {
        f"{ours}_{mosa}": from_array(
            columns[f"{theirs}_{mosa}"], wavelength if ours in _PHASES else 1.0
        )
        for ours, theirs in (_PHASES | _OTHERS).items()
        for mosa in MOSAS
    }
    series |= {n: from_array(columns[n]) for n in series_names("paa_in", "paa_out") if n in columns}
    recording = Recording(
        str(source),
        TimeAxis.from_series(from_array(columns["t"]), size, source),
        series,
        modulation=dict(zip(MOSAS, map(float, attrs["modulation_frequencies"]), strict=True)),
        unit="cycles",
        to_file_unit=1 / wavelength,
    )
    return with_stated_sensing_noise(recording, attrs)


def read_truth(path: Path, file: h5py.File) -> dict[str, float]:
    """The coefficients in the attributes of the group ``truth``."""
    attrs = file["truth"].attrs if "truth" in file else {}
    try:
        return {name: float(value) for name, value in attrs.items()}
    except (TypeError, ValueError):
        raise InputError(f"{path}: the group 'truth' holds something other than numbers") from None
