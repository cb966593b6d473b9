"""The files of our own simulator: link tables with extra attributes, and raw measurements.

Raw files hold phases in cycles, signed as in Wang et al. (arXiv:2410.20121): local minus incoming.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError
from ..instrument.constellation import MOSAS, series_names
from .assembly import assembled
from .contents import Contents, Entry
from .decoding import Column
from .finding import Finder
from .layout import Layout, Place
from .links import with_other_series, with_stated_sensing_noise
from .recording import Recording
from .timing import Timer

FORMAT_VERSION = 1
LINKS, RAW = "bayesttl links", "bayesttl raw"

_PHASES = {"sci": "isi", "tmi": "tmi", "ref": "rfi", "sci_sb": "isi_sb", "ref_sb": "rfi_sb"}
_OTHERS = {"beat_sci": "beat_isi", "beat_ref": "beat_rfi", "pitch": "pitch", "yaw": "yaw", "d": "d"}


def from_raw(source: object, columns: Mapping[str, Any], attrs: Mapping[str, Any]) -> Recording:
    """A recording from raw measurements in memory."""
    contents = Contents({label: Entry(values) for label, values in columns.items()}, attrs)
    return assembled([raw_as_stored(source, contents, Layout())])[0]


def raw_as_stored(source: object, contents: Contents, layout: Layout) -> Recording:
    """Raw measurements, before they are `assembled`. The `layout` places only other series."""
    attrs, names = contents.attrs, _PHASES | _OTHERS | {"paa_in": "paa_in", "paa_out": "paa_out"}
    needed = ["t", *series_names(*_PHASES.values(), *_OTHERS.values())]
    missing = [name for name in needed if name not in contents.entries]
    missing += [name for name in ("wavelength", "modulation_frequencies") if name not in attrs]
    if missing:
        raise InputError(f"{source}: missing series: {', '.join(missing[:6])}")
    columns = {
        f"{ours}_{mosa}": Column(contents.entries[label], f"{source}: '{label}'", label=label)
        for ours, theirs in names.items()
        for mosa in MOSAS
        if (label := f"{theirs}_{mosa}") in contents.entries
    }
    measured = series_names(*names.values(), "tmi_sb")
    rest = {label: entry for label, entry in contents.entries.items() if label not in measured}
    finder = Finder(
        source, replace(contents, entries=rest), Layout(flag=layout.flag, other=layout.other)
    )
    timer, wavelength = Timer(finder, columns["sci_12"]), float(attrs["wavelength"])
    timed = {
        name: timer.timed(column, Place(), wavelength if name[:-3] in _PHASES else 1.0)
        for name, column in columns.items()
    }
    recording = Recording(
        str(source),
        timed["sci_12"].time,
        {name: series.read for name, series in timed.items()},
        modulation=dict(zip(MOSAS, map(float, attrs["modulation_frequencies"]), strict=True)),
        unit="cycles",
        to_file_unit=1 / wavelength,
        epoch=timer.epoch,
    )
    return with_stated_sensing_noise(with_other_series(recording, finder, timer), attrs)


def read_truth(path: Path, file: h5py.File) -> dict[str, float]:
    """The coefficients in the attributes of the group ``truth``."""
    attrs = file["truth"].attrs if "truth" in file else {}
    try:
        return {name: float(value) for name, value in attrs.items()}
    except (TypeError, ValueError):
        raise InputError(f"{path}: the group 'truth' holds something other than numbers") from None
