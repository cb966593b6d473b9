"""HDF5's compression filters beyond those that h5py brings, such as zstd and blosc."""

from contextlib import suppress
from importlib import import_module

import h5py

from .text import shorten


def missing_filter(dataset: h5py.Dataset) -> str:
    """What a dataset needs before it can be unpacked, as the end of a sentence; or nothing.

    The package hdf5plugin is large, so it is optional, and is loaded only when it is needed.
    """
    options = dataset.id.get_create_plist()
    for k in range(options.get_nfilters()):
        code, _, _, name = options.get_filter(k)
        if _is_available(code):
            continue
        remedy = "install hdf5plugin (pip install hdf5plugin)"
        with suppress(ImportError):
            import_module("hdf5plugin")
            remedy = "save it again with gzip"
        if not _is_available(code):
            name = shorten(name.decode(errors="replace").partition(";")[0])
            return f"is compressed with the HDF5 filter {code} ({name or 'unnamed'}); {remedy}"
    return ""


def _is_available(code: int) -> bool:
    try:
        return bool(h5py.h5z.filter_avail(code))
    except RuntimeError:  # HDF5 has looked for plug-ins in a folder that is not there.
        return False
