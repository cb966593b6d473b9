"""What an HDF5 file holds: plain datasets, and the tables of NumPy, astropy and pandas.

netCDF-4 and MATLAB 7.3 are HDF5 too. Nothing is read until it is sliced.
"""

import pickletools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..files.ecsv import described_units
from ..files.filters import missing_filter
from ..files.packing import check_bytes
from ..files.sources import SourceFile, virtual_sources
from ..files.text import MAX_TABLE_BYTES, shorten
from ..files.times import GPS
from ..instrument.constellation import DAY
from .contents import Contents, Entry, as_text, with_default_fill

_MOST_ENTRIES, _DEEPEST = 20_000, 8
_ASTROPY_META = ".__table_column_meta__"
#: The Julian date of 1970-01-01, and the seconds of TAI from then until GPS time began.
_JULIAN_1970, _GPS_START_IN_TAI = 2_440_587.5, 315_964_819.0


@dataclass(frozen=True)
class _View:
    """Slices like an array of this shape and type."""

    read: Callable[[Any], Any]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, where: Any) -> Any:
        return self.read(where)


def of_hdf5(path: Path, file: h5py.File) -> Contents:
    """The entries of the open `file`, which is at `path`."""
    entries: dict[str, Entry] = {}
    absent: list[SourceFile] = []
    groups = [("", file)]
    for prefix, group in groups:
        if as_text(group.attrs.get("pandas_type", "")) in ("frame", "frame_table"):
            entries |= {prefix + name: entry for name, entry in _of_pandas(group)}
            continue
        for name in islice(group, max(_MOST_ENTRIES - len(entries) - len(groups), 0)):
            node, label = group.get(name), prefix + as_text(name)
            if node is None and isinstance(
                link := group.get(name, getlink=True), h5py.ExternalLink
            ):
                entries[label] = _unreadable(f"lies in {shorten(link.filename)}, which is missing")
            elif isinstance(node, h5py.Group) and prefix.count("/") < _DEEPEST:
                groups.append((f"{label}/", node))
            elif not isinstance(node, h5py.Dataset) or label.endswith(_ASTROPY_META):
                continue
            elif "not a netCDF variable" not in as_text(node.attrs.get("NAME", "")):
                holes = [part for part in virtual_sources(path, label, node) if not part.is_there()]
                absent += holes
                own = {label: Entry(node, node.attrs)}
                if node.dtype.names:
                    own = _of_table(path, label, node, group.get(f"{name}{_ASTROPY_META}"))
                entries |= {key: _checked(entry, node, holes) for key, entry in own.items()}
    if "_NCProperties" in file.attrs:
        entries = {label: with_default_fill(entry) for label, entry in entries.items()}
    return Contents(entries, file.attrs, warnings=tuple(_absence(path, absent)))


def _unreadable(why: str) -> Entry:
    return Entry(np.zeros(0), problem=why)


def _checked(entry: Entry, dataset: h5py.Dataset, holes: list[SourceFile]) -> Entry:
    """With the reason why its dataset cannot be unpacked, and with NaN in the `holes`."""
    if problem := missing_filter(dataset):
        return replace(entry, problem=problem)
    values = entry.values
    if not holes or values.dtype.kind not in "fiub":
        return entry

    def read(where: Any) -> Any:
        x = np.array(values[where], dtype=float)
        for hole in holes:
            inside = np.ones(x.shape, dtype=bool)
            axes = zip(np.index_exp[where], values.shape, *hole.bounds, strict=False)
            for index, size, first, last in axes:
                at = np.arange(*index.indices(size)) if isinstance(index, slice) else index
                inside &= (at >= first) & (at <= last)
            x[inside] = np.nan
        return x

    return replace(entry, values=_View(read, values.shape, values.dtype))


def _absence(path: Path, absent: list[SourceFile]) -> Iterator[str]:
    if absent:
        files = list(dict.fromkeys(source.path.name for source in absent))
        labels = {source.label for source in absent}
        yield (
            f"In {path.name}, the virtual dataset '{shorten(absent[0].label)}'"
            + f" and {len(labels) - 1} more" * (len(labels) > 1)
            + f" should take data from {', '.join(map(shorten, files[:3]))}"
            + f" and {len(files) - 3} more files" * (len(files) > 3)
            + ", which cannot be found. Those rows are a gap."
        )


def _field(dataset: h5py.Dataset, name: str) -> _View:
    return _View(dataset.fields(name).__getitem__, dataset.shape, dataset.dtype[name].base)


def _of_table(path: Path, label: str, table: h5py.Dataset, described: Any) -> dict[str, Entry]:
    """The columns of a compound dataset; astropy has `described` their units beside it."""
    names, attrs = table.dtype.names, dict(table.attrs)
    units: dict[str, Any] = {}
    if described is not None:
        check_bytes(described.nbytes, MAX_TABLE_BYTES, path)
        units = described_units(map(_decoded, described[()]), path)
    for key in ("units", "unit"):
        if np.shape(attrs.get(key, "")) == (len(names),):
            units = dict(zip(names, attrs.pop(key), strict=True))
    columns = {name: _field(table, name) for name in names if not table.dtype[name].shape}
    for name in list(columns):  # astropy splits masked columns and times in two.
        stem, _, part = name.rpartition(".")
        if part == "mask" and stem in columns and columns[stem].dtype.kind in "fiu":
            columns[stem] = _masked(columns[stem], columns.pop(name))
        elif part == "jd1" and f"{stem}.jd2" in columns:
            units[stem] = units.get(name, "s")
            zero = _GPS_START_IN_TAI if units[stem] == str(GPS) else 0.0
            columns[stem] = _seconds(columns.pop(name), columns.pop(f"{stem}.jd2"), zero)
    return {
        f"{label}/{name}": Entry(values, attrs | ({"units": units[name]} if name in units else {}))
        for name, values in columns.items()
    }


def _masked(values: _View, mask: _View) -> _View:
    return replace(values, read=lambda rows: np.where(mask[rows], np.nan, values[rows]))


def _seconds(whole_days: _View, rest: _View, zero: float) -> _View:
    """Seconds since 1970, less `zero`, from the two parts of a Julian date."""

    def read(rows: Any) -> Any:
        return (whole_days[rows] - _JULIAN_1970) * DAY - zero + rest[rows] * DAY

    return replace(rest, read=read)


def _decoded(line: Any) -> str:
    return line.decode(errors="replace") if isinstance(line, bytes) else str(line)


def _of_pandas(group: h5py.Group) -> Iterator[tuple[str, Entry]]:
    """The columns of a DataFrame, and its index if that has a name or holds dates."""
    if "table" in group:
        table, info = group["table"], _pickled_names(group.attrs.get("info"))
        index = table, table.fields("index"), table.attrs.get("index_kind")
        index_name = (
            "".join(info[info.index("index_name") + 1 :][:1]) if "index_name" in info else ""
        )
        blocks = [
            (_pickled_names(table.attrs.get(f"{name}_kind")), table, table.fields(name), kind)
            for name in table.dtype.names[1:]
            if table.dtype[name].base.kind in "fiub"
            for kind in [table.attrs.get(f"{name}_dtype")]
        ]
    else:
        rows = group.get("axis1")
        if rows is None:  # An index of several levels.
            return
        index = rows, rows, rows.attrs.get("kind")
        index_name = as_text(rows.attrs.get("name", "N.")).removesuffix("N.")
        blocks = []
        for k in range(int(group.attrs["nblocks"])):
            items, values = group[f"block{k}_items"], group[f"block{k}_values"]
            if problem := missing_filter(items):
                yield "t", _unreadable(problem)
                return
            if values.ndim == 2 and values.dtype.kind in "fiub":
                names = [as_text(name) for name in items[()]]
                blocks.append((names, values, values, values.attrs.get("value_type")))
    for names, dataset, values, kind in blocks:
        for k, name in enumerate(names):
            yield name, _pandas_column(dataset, values, kind, k)
    taken = {name.lower() for names, *_ in blocks for name in names}
    if as_text(index[2]).startswith("datetime64") and not taken & {"t", "time"}:
        index_name = index_name or "t"
    if index_name and as_text(index[2]) != "string":
        yield index_name, _pandas_column(*index, 0)


def _pandas_column(dataset: h5py.Dataset, block: Any, kind: Any, k: int) -> Entry:
    """Column k of a block. Its `kind` tells whether the whole numbers are dates or durations."""
    dtype = np.dtype(float)
    for name in ("datetime64", "timedelta64"):
        if as_text(kind).startswith(name):
            units = [unit for unit in ("s", "ms", "us") if f"[{unit}" in as_text(kind)]
            dtype = np.dtype(f"{name}[{[*units, 'ns'][0]}]")

    def read(rows: Any) -> Any:
        x = block[rows, k] if dataset.ndim == 2 else block[rows]
        return (x[:, k] if x.ndim == 2 else x).astype(dtype)

    return _checked(Entry(_View(read, dataset.shape[:1], dtype)), dataset, [])


def _pickled_names(stored: Any) -> list[str]:
    """The texts in a pickle. It is only taken apart, and never run."""
    try:
        return [text for op, text, _ in pickletools.genops(bytes(stored)) if "UNICODE" in op.name]  # type: ignore[misc]
    except (ValueError, TypeError):
        return []
