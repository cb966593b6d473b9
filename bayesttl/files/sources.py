"""The files from which an HDF5 file takes data: through virtual datasets and external links.

HDF5 reads a virtual dataset whose source is missing as its fill value, and says nothing.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import h5py

from ..errors import InputError
from .hdf5 import open_hdf5


class SourceFile(NamedTuple):
    """The file at `path`, which need not be there, gives the entry `label` some of its data."""

    label: str
    path: Path
    #: The dataset's name in that file.
    name: str
    #: For a virtual dataset: the first and the last index of that part, along each axis.
    bounds: tuple[tuple[int, ...], ...] = ()

    def is_there(self) -> bool:
        try:
            with open_hdf5(self.path) as file:
                return self.name in file
        except InputError:
            return False


def sources_of(path: Path, file: h5py.File) -> Iterator[SourceFile]:
    """Of all entries of the open `file`, which is at `path`."""
    labels: list[str] = []
    file.visit_links(labels.append)
    for label in labels:
        link = file.get(label, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            yield SourceFile(label, _located(link.filename, path, "HDF5_EXT_PREFIX"), link.path)
        elif isinstance(link, h5py.HardLink) and isinstance(node := file[label], h5py.Dataset):
            yield from virtual_sources(path, label, node)


def virtual_sources(path: Path, label: str, dataset: h5py.Dataset) -> Iterator[SourceFile]:
    """Of one dataset. A source whose name is a pattern has no one file, and is left out."""
    for part in dataset.virtual_sources() if dataset.is_virtual else ():
        if part.file_name != "." and "%b" not in part.file_name:
            source = _located(part.file_name, path, "HDF5_VDS_PREFIX")
            yield SourceFile(label, source, part.dset_name, _bounds(part.vspace))


def _bounds(space: h5py.h5s.SpaceID) -> tuple[tuple[int, ...], ...]:
    try:
        return space.get_select_bounds() or ()
    except RuntimeError:  # The part has no end, so it counts as the whole.
        return ()


def _located(name: str, path: Path, variable: str) -> Path:
    """Where HDF5 finds a source: as named, under a prefix, beside the file, or here."""
    given = Path(name)
    relative = Path(given.name) if given.is_absolute() else given
    prefixes = os.environ.get(variable, "").replace("${ORIGIN}", str(path.parent))
    folders = [*map(Path, filter(None, prefixes.split(os.pathsep))), path.parent, Path()]
    candidates = [given] * given.is_absolute() + [folder / relative for folder in folders]
    return next((c for c in candidates if c.is_file()), path.parent / given).absolute()
