"""Opening a data file, whose kind is told from its content."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from ..errors import InputError, check_format_version
from ..files.storage import PathLike
from . import links, lisa_instrument, simulated
from .recording import Recording

#: The label of what `subtract` writes. Without clock noise in its η, it is a link table.
CLEANED = "bayesttl cleaned"


def _kind(path: Path) -> str:
    try:
        with path.open("rb") as handle:
            head = handle.read(8)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not head:
        raise InputError(f"{path}: the file is empty")
    if head.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        return "hdf5"
    return "npz" if head.startswith(b"PK") else "text"


@contextmanager
def open_recording(data: PathLike) -> Iterator[Recording]:
    """Open a file of measurements. HDF5 series are read on demand, while the block lasts."""
    path = Path(data)
    kind = _kind(path)
    if kind != "hdf5":
        yield links.read_npz_links(path) if kind == "npz" else links.read_text_links(path)
        return
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise InputError(f"{path}: the HDF5 file is truncated or damaged ({error})") from None
    with file:
        try:
            recording = _read_hdf5(path, file)
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(f"{path}: the HDF5 file is damaged ({error})") from None
        yield recording


def _read_hdf5(path: Path, file: h5py.File) -> Recording:
    label = str(file.attrs.get("format", ""))
    if label in (simulated.RAW, simulated.LINKS, CLEANED):
        check_format_version(file.attrs.get("format_version"), simulated.FORMAT_VERSION, path)
    if label == CLEANED and file.attrs["clock_noise_in_eta"]:
        raise InputError(
            f"{path}: holds cleaned η with clock noise in them; fit the raw file instead"
        )
    if label == simulated.RAW:
        return simulated.from_raw(path, file, file.attrs)
    if lisa_instrument.recognises(file):
        return lisa_instrument.read(path, file)
    return links.read_hdf5_links(path, file)


def read_truth(data: PathLike) -> dict[str, float]:
    """The true coefficients that a simulator stored, to be shown beside a finished result."""
    path = Path(data)
    if _kind(path) != "hdf5":
        return {}
    with h5py.File(path, "r") as file:
        reader = lisa_instrument if lisa_instrument.recognises(file) else simulated
        return reader.read_truth(path, file)


def checksum(data: PathLike) -> str:
    """The SHA-256 of a file."""
    with Path(data).open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()
