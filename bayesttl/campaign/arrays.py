"""Arrays in a task's record, which is JSON: an NPZ archive in base 64."""

import base64
import io
import zipfile
import zlib
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array

T = TypeVar("T")


def packed(arrays: Mapping[str, Array]) -> str:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")  # It has a fixed date.
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w") as handle:
                np.save(handle, values, allow_pickle=False)
    return base64.b64encode(buffer.getvalue()).decode()


def unpacked(kind: Callable[..., T], text: str, source: object) -> T:
    """A `kind` of record, whose fields are the packed arrays."""
    try:
        with np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False) as archive:
            return kind(**archive)
    except (ValueError, TypeError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{source}: is damaged ({error}); delete it, and its data are read again"
        ) from None
