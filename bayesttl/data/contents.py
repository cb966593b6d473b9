"""What a file of arrays holds, whatever its format: labelled arrays with their attributes."""

import io
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..files.packing import check_bytes, is_packed, read_bytes
from ..files.text import MAX_TABLE_BYTES
from .recording import check_size

#: What netCDF puts where nothing was written.
_NETCDF_FILL = 9.969209968386869e36


@dataclass(frozen=True)
class Entry:
    """An array, or anything that slices like one, and what its file says about it."""

    values: Any
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: Why it cannot be read, as the end of a sentence. That matters only if it is needed.
    problem: str = ""

    @property
    def unit(self) -> str:
        keys = ("units", "unit", "Units", "Unit", "UNITS", "UNIT")
        return next((as_text(self.attrs[key]) for key in keys if key in self.attrs), "")

    def numbers(self, key: str, where: str) -> Any:
        """A numerical attribute as a flat array, which is empty if there is none."""
        try:
            return np.ravel(np.asarray(self.attrs.get(key, ()), dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"{where}: the attribute '{key}' is not a number") from None


@dataclass(frozen=True)
class Contents:
    """Entries by label, where "/" reaches into groups, tables and structs."""

    entries: Mapping[str, Entry]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    #: The labels of anything else that the file holds.
    others: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def as_text(value: Any) -> str:
    """An attribute as text, however it is stored."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        try:
            return value.decode().strip("\0 ").replace("\u03bc", "µ")
        except UnicodeDecodeError:
            return value.decode("latin-1")
    return "" if isinstance(value, h5py.Empty) else str(value).strip().replace("\u03bc", "µ")


def with_default_fill(entry: Entry) -> Entry:
    """An entry of a netCDF file."""
    return replace(entry, attrs={"_FillValue": _NETCDF_FILL, **entry.attrs})


def _flattened(label: str, value: Any) -> Iterator[tuple[str, Entry]]:
    """The arrays in nested structs and record arrays."""
    if isinstance(value, dict):
        items = list(value.items())
    elif (
        value := np.asarray(value, dtype=object if isinstance(value, list) else None)
    ).dtype.names:
        items = [(name, value[name]) for name in value.dtype.names]
    else:
        yield label, Entry(value)
        return
    for name, item in items:
        yield from _flattened(f"{label}/{name}" if label else name, item)


@contextmanager
def _damage_named(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # These readers fail on damaged bytes in a dozen ways.
        raise InputError(f"{path}: is truncated, or is not {kind} ({error})") from None


class _NpzMember:
    """An array of an NPZ file, which is unpacked when it is first read."""

    def __init__(self, path: Path, source: Any, name: str, shape: tuple[int, ...], dtype: Any):
        self.path, self.source, self.name, self.shape, self.dtype = path, source, name, shape, dtype

    @cached_property
    def array(self) -> Any:
        check_size(max(self.shape, default=1), self.path)
        size = int(np.prod(self.shape, dtype=float)) * self.dtype.itemsize
        check_bytes(size, MAX_TABLE_BYTES, f"{self.path}: '{self.name}'")
        with (
            _damage_named(self.path, "an NPZ file of numbers"),
            zipfile.ZipFile(self.source) as archive,
            archive.open(self.name) as handle,
        ):
            return np.lib.format.read_array(handle)

    def __getitem__(self, rows: Any) -> Any:
        return self.array[rows]


def of_npz(path: Path, wanted: Callable[[str], object]) -> Contents:
    """The arrays of `numpy.savez`. Only tables, and those that are `wanted`, are read at once."""
    entries: dict[str, Entry] = {}
    source = io.BytesIO(read_bytes(path, MAX_TABLE_BYTES)) if is_packed(path) else path
    with _damage_named(path, "an NPZ file of numbers"), zipfile.ZipFile(source) as archive:
        names = archive.namelist()
        for name in (name for name in names if name.endswith(".npy")):
            with archive.open(name) as handle:
                major = min(np.lib.format.read_magic(handle)[0], 2)
                shape, _, dtype = getattr(np.lib.format, f"read_array_header_{major}_0")(handle)
            label, member = name.removesuffix(".npy"), _NpzMember(path, source, name, shape, dtype)
            if dtype.names or wanted(label):
                entries.update(_flattened(label, member.array))
            else:
                entries[label] = Entry(member)
    return Contents(entries, others=tuple(name for name in names if not name.endswith(".npy")))


def of_matlab(path: Path) -> Contents:
    """The variables and struct fields of a MATLAB file of versions 5 to 7."""
    from scipy.io import loadmat, whosmat

    raw = read_bytes(path, MAX_TABLE_BYTES)
    with _damage_named(path, "a MATLAB file"):
        for _, shape, _ in whosmat(io.BytesIO(raw)):
            check_size(max(shape, default=1), path)
        check_bytes(_matlab_bytes(raw), MAX_TABLE_BYTES, f"{path}, unpacked")
        variables = loadmat(io.BytesIO(raw), simplify_cells=True)
        own = {name: value for name, value in variables.items() if not name.startswith("__")}
        return Contents(dict(_flattened("", own)))


def _matlab_bytes(raw: bytes) -> int:
    """The unpacked size, which each variable states in its first eight bytes."""
    tag = struct.Struct("<II" if raw[126:128] == b"IM" else ">II")
    at, total = 128, 0
    while at + tag.size <= len(raw):
        kind, size = tag.unpack_from(raw, at)
        at += tag.size
        packed = kind == 15 and zlib.decompressobj().decompress(raw[at : at + 1024], tag.size)
        total += tag.unpack(packed)[1] if packed else size
        at += size
    return total


def of_classic_netcdf(path: Path) -> Contents:
    """The variables of a netCDF-3 file."""
    from scipy.io import netcdf_file

    raw = io.BytesIO(read_bytes(path, MAX_TABLE_BYTES))
    with _damage_named(path, "a classic netCDF file"), netcdf_file(raw, mmap=False) as file:
        entries = {
            name: with_default_fill(Entry(variable.data, vars(variable)["_attributes"]))
            for name, variable in file.variables.items()
        }
        return Contents(entries, vars(file)["_attributes"])
