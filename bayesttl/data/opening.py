"""Opening a data file, whose kind is told from its content."""

import hashlib
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py

from ..errors import InputError, check_format_version
from ..files.hdf5 import is_hdf5, open_hdf5
from ..files.packing import first_bytes
from ..files.storage import PathLike
from ..files.table import look_up
from ..instrument.coefficients import NAMES
from . import contents, links, lisa_instrument, simulated
from .finishing import finished
from .layout import Layout, load_layout
from .recording import Recording

#: The label of what `subtract` writes. Without clock noise in its η, it is a link table.
CLEANED, CLEANED_VERSION = "bayesttl cleaned", 2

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
        yield finished(recording)


@contextmanager
def open_stored(data: PathLike, layout: Layout | None) -> Iterator[Recording]:
    """A file's recording before it is `finished`."""
    path = _path(data)
    if not is_hdf5(path):
        layout = layout or Layout()
        yield links.from_contents(path, _contents(path, layout), layout)
        return
    with open_hdf5(path) as file:
        try:
            recording = _read_hdf5(path, file, layout)
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"{path}: the HDF5 file is damaged ({error})") from None
        yield recording


def _contents(path: Path, layout: Layout) -> contents.Contents:
    head = first_bytes(path, 128)
    if not head:
        raise InputError(f"{path}: the file is empty")
    for mark, kind in _NOT_READ.items():
        if head.startswith(mark):
            raise InputError(f"{path}: is {kind}")
    if head.startswith(b"PK"):
        known = links.names_of(layout)
        return contents.of_npz(path, lambda label: look_up(known, label)[0])
    if head[124:] in (b"\0\1IM", b"\1\0MI"):
        return contents.of_matlab(path)
    if head.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
        return contents.of_classic_netcdf(path)
    return links.text_contents(path, layout)


def _label(file: h5py.File) -> str | None:
    """The name of our own format that the file has, if any."""
    label = contents.as_text(file.attrs.get("format", ""))
    return label if label in (simulated.RAW, simulated.LINKS, CLEANED) else None


def _read_hdf5(path: Path, file: h5py.File, layout: Layout | None) -> Recording:
    if label := _label(file):
        newest = CLEANED_VERSION if label == CLEANED else simulated.FORMAT_VERSION
        check_format_version(file.attrs.get("format_version"), newest, path)
    if label == CLEANED and file.attrs["clock_noise_in_eta"]:
        raise InputError(
            f"{path}: holds cleaned η with clock noise in them; fit the raw file instead"
        )
    if layout and label != CLEANED:
        try:
            return links.from_contents(path, contents.of_hdf5(path, file), layout)
        except links.NotRecognisedError:
            if not label and not lisa_instrument.recognises(file):
                raise
    if label == simulated.RAW:
        recording = simulated.from_raw(path, file, file.attrs)
    elif lisa_instrument.recognises(file):
        recording = lisa_instrument.read(path, file)
    else:
        recording = links.from_contents(path, contents.of_hdf5(path, file), Layout())
    unused = [f"The layout is not used for {path}, whose format is known."] if layout else []
    return replace(recording, warnings=[*recording.warnings, *unused])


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
    return {name: x for name, x in truth.items() if name in NAMES and math.isfinite(x)}


def checksum(data: PathLike) -> str:
    """The SHA-256 of a file."""
    try:
        with _path(data).open("rb") as handle:
            return hashlib.file_digest(handle, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{data}: {error.strerror}") from None
