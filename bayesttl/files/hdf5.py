"""Opening HDF5 files to read, with the true cause of a failure."""

import errno
import io
from pathlib import Path

import h5py

from ..errors import InputError
from .packing import first_bytes, is_packed, read_bytes
from .text import MAX_TABLE_BYTES

_SIGNATURE = b"\x89HDF"


def is_hdf5(path: Path) -> bool:
    """Whether the content is HDF5. MATLAB and others put a block of their own before it."""
    head = first_bytes(path, 2**16 + 4)
    return any(head.startswith(_SIGNATURE, at) for at in (0, *(2**k for k in range(9, 17))))


def open_hdf5(path: Path) -> h5py.File:
    """The open file. A gzipped one is unpacked into memory."""
    source = io.BytesIO(read_bytes(path, MAX_TABLE_BYTES)) if is_packed(path) else path
    try:
        try:
            return h5py.File(source, "r")
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524):
                raise
            return h5py.File(source, "r", locking=False)  # Some cluster disks have no locks.
    except OSError as error:
        if any(words in str(error) for words in ("unable to lock", "already open for write")):
            raise InputError(
                f"{path}: is locked by another process, which has it open for writing; "
                "wait until that has closed it, or read a copy"
            ) from None
        raise InputError(f"{path}: the HDF5 file is truncated or damaged ({error})") from None
