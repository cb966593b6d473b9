"""Opening a data file, whose kind is told from its content."""

import hashlib
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import h5py

from ..errors import InputError, check_format_version
from ..files.hdf5 import is_hdf5, open_hdf5
from ..files.packing import first_bytes
from ..files.sources import sources_of
from ..files.storage import PathLike
from ..files.table import look_up
from . import contents, links, lisa_instrument, simulated
from .assembly import DELAY_REACH, assembled
from .extras import kind_of_label
from .finding import NotRecognisedError, names_of, text_contents
from .finishing import finished
from .hdf5_contents import of_hdf5
from .layout import Layout, Place, load_layout
from .recording import Recording, cadence

#: The label of what `subtract` writes. Without clock noise in its η, it is a link table.
CLEANED, CLEANED_VERSION = "bayesttl cleaned", 2

#: In s: beyond the reach of the filter that resamples any useful angle.
_FILTER_MARGIN = 200.0

_NOT_READ = {
    b"BZh91AY": "packed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
    b"PAR1": "a Parquet file; save it as HDF5 or CSV",
    b"SIMPLE  =": "a FITS file; save it as HDF5 or ECSV",
    b"\x93NUMPY": "a single NumPy array; save named arrays with numpy.savez",
}


def _path(data: PathLike) -> Path:
    return Path(os.path.expanduser(data))


@contextmanager
def open_recording(data: PathLike, layout: PathLike | None = None) -> Iterator[Recording]:
    """Open a file of measurements. HDF5 series are read on demand, while the block lasts."""
    with open_stored(data, None if layout is None else load_layout(layout)) as recording:
        yield finished(assembled([recording])[0])


@contextmanager
def open_stored(data: PathLike, layout: Layout | None, whole: bool = True) -> Iterator[Recording]:
    """A file's recording before it is `assembled`. Unless `whole`, it may lack any series."""
    path = _path(data)
    if not is_hdf5(path):
        layout = layout or Layout()
        yield links.from_contents(path, _contents(path, layout), layout, whole)
        return
    with open_hdf5(path) as file:
        try:
            recording = _read_hdf5(path, file, layout, whole)
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"{path}: the HDF5 file is damaged ({error})") from None
        yield recording


class FileSpan(NamedTuple):
    """The times in s for which a file matters, and the step of its lengths or else its fastest.

    For lengths, `stop` lies half a step after the last sample. Other series reach further, since
    they are filtered or interpolated.
    """

    start: float
    stop: float
    dt: float
    has_lengths: bool
    #: The sorted kinds of its series, such as "pitch"; of its extra ones if it has no others.
    kinds: tuple[str, ...]


def file_span(data: PathLike, layout: PathLike | Layout | None = None) -> FileSpan:
    """Of a file that holds any of a recording's series."""
    layout = layout if layout is None or isinstance(layout, Layout) else load_layout(layout)
    with open_stored(data, layout, whole=False) as stored:
        time, own = stored.time, [*stored.series, *stored.own_times] or stored.extras
        names = tuple(sorted(set(map(kind_of_label, own)))) or ("flag",)
        if stored.series:
            stop = time.start + time.duration - time.dt / 2
            return FileSpan(time.start, stop, time.dt, True, names)
        pieces = [p for own in (stored.own_times or stored.extras).values() for p in own]
        steps = [cadence(piece) for piece in pieces] or [1.0]
        margin = max(2 * DELAY_REACH * max(steps), _FILTER_MARGIN)
        ends = [t for p in pieces for t in (p.time.start, p.time.at(p.time.size - 1))]
        ends = [*ends, *stored.flagged.ravel().tolist()] or [0.0]
        return FileSpan(min(ends) - margin, max(ends) + margin, min(steps), False, names)


def _contents(path: Path, layout: Layout) -> contents.Contents:
    head = first_bytes(path, 128)
    if not head:
        raise InputError(f"{path}: the file is empty")
    for mark, kind in _NOT_READ.items():
        if head.startswith(mark):
            raise InputError(f"{path}: is {kind}")
    if head.startswith(b"PK"):
        known = names_of(layout)
        return contents.of_npz(path, lambda label: look_up(known, label)[0])
    if head[124:] in (b"\0\1IM", b"\1\0MI"):
        return contents.of_matlab(path)
    if head.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
        return contents.of_classic_netcdf(path)
    return text_contents(path, layout)


def _label(file: h5py.File) -> str | None:
    """The name of our own format that the file has, if any."""
    label = contents.as_text(file.attrs.get("format", ""))
    return label if label in (simulated.RAW, simulated.LINKS, CLEANED) else None


def _read_hdf5(path: Path, file: h5py.File, layout: Layout | None, whole: bool) -> Recording:
    label = _label(file)
    if label:
        newest = CLEANED_VERSION if label == CLEANED else simulated.FORMAT_VERSION
        check_format_version(file.attrs.get("format_version"), newest, path)
    if label == CLEANED and file.attrs["clock_noise_in_eta"]:
        raise InputError(
            f"{path}: holds cleaned η with clock noise in them; fit the raw file instead"
        )
    known = bool(label) or lisa_instrument.recognises(file)
    held = of_hdf5(path, file)
    if layout and label != CLEANED:
        try:
            return links.from_contents(path, held, layout, whole or known)
        except NotRecognisedError:
            if not known:
                raise
    # A layout still places the flag and the extra series of a file whose format is known.
    ours = Layout(flag=layout.flag, other=layout.other) if layout else Layout()
    if label == simulated.RAW:
        recording = simulated.raw_as_stored(path, held, ours)
    elif lisa_instrument.recognises(file):
        for name, entry in held.entries.items():
            if entry.problem:
                raise InputError(f"{path}: '{name}' {entry.problem}")
        recording = replace(lisa_instrument.read(path, file), warnings=held.warnings)
    elif label == CLEANED:
        flags = Place(name="flags" if "flags" in file else None)  # Version 1 has none.
        recording = links.from_contents(path, held, Layout(flag=flags), whole)
    else:
        recording = links.from_contents(path, held, ours, whole)
    if layout and layout.places() != ours.places():
        unused = f"The layout is not used for {path}, whose format is known."
        recording = replace(recording, warnings=[*recording.warnings, unused])
    return recording


def read_truth(data: PathLike) -> dict[str, float]:
    """The true coefficients that a simulator stored, to be shown beside a finished result."""
    path = _path(data)
    if not is_hdf5(path):
        return {}
    with open_hdf5(path) as file:
        reader = lisa_instrument if lisa_instrument.recognises(file) else simulated
        try:
            truth = reader.read_truth(path, file)
        except (ValueError, TypeError, KeyError, OSError):  # Another team's file of the same names.
            return {}
    ours = ("rx_", "tx_", "quad_")
    return {name: x for name, x in truth.items() if name.startswith(ours) and math.isfinite(x)}


def source_files(data: PathLike) -> list[Path]:
    """The other files that an HDF5 file's data come from, whether they are there or not."""
    path = _path(data)
    try:
        if not is_hdf5(path):
            return []
        with open_hdf5(path) as file:
            return sorted({source.path for source in sources_of(path, file)})
    except (InputError, OSError, KeyError, RuntimeError):  # Reading it will name the cause.
        return []


def checksum(data: PathLike) -> str:
    """The SHA-256 of a file; or if it has `source_files`, one of it and of those that are there."""
    sums = [_sha256(data), *(_sha256(path) for path in source_files(data) if path.is_file())]
    return sums[0] if len(sums) == 1 else hashlib.sha256("".join(sums).encode()).hexdigest()


def _sha256(data: PathLike) -> str:
    try:
        with _path(data).open("rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{data}: {error.strerror}") from None
