"""Link tables: η, angles and delays, from HDF5, NPZ or text."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..files.table import read_table, spellings, split_header
from ..files.units import unit_scale
from ..instrument.constellation import far, series_names
from .recording import Recording, Series, TimeAxis, check_size, constant, from_array

_DIMENSIONS = {"t": "time", "d": "time", "eta": "length"}
_REQUIRED = series_names("eta", "pitch", "yaw", "d")
_KNOWN = spellings(
    ["t", *_REQUIRED, *series_names("paa_in", "paa_out")],
    dict.fromkeys(["time", "times", "timestamp", "gps", "gpstime", "utc", "datetime"], "t"),
)


def read_text_links(path: Path) -> Recording:
    """A link table in CSV or any other separated text."""
    table = read_table(path, _KNOWN, times=["t"])
    return from_columns(path, {f"{n} [{table.units[n]}]": c for n, c in table.columns.items()})


def read_npz_links(path: Path) -> Recording:
    """A link table saved by `numpy.savez`."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            names = [name for name in archive.files if split_header(name)[0] in _KNOWN]
            for name in names:
                with archive.zip.open(f"{name}.npy") as member:
                    version = np.lib.format.read_magic(member)
                    header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
                    check_size(int(np.prod(header(member)[0], dtype=float)), path)
            columns = {name: archive[name] for name in names}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: is truncated, or is not an NPZ file of numbers ({error})"
        ) from None
    return from_columns(path, columns)


def read_hdf5_links(path: Path, file: h5py.File) -> Recording:
    """A link table of top-level datasets. Constant delays may be attributes."""
    columns = {name: np.asarray(v) for name, v in file.attrs.items() if name.startswith("d_")}
    for name, node in file.items():
        if isinstance(node, h5py.Dataset):
            unit = node.attrs.get("units", node.attrs.get("unit", ""))
            unit = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
            columns[f"{name} [{unit}]" if unit else name] = node
    return with_stated_sensing_noise(from_columns(path, columns), file.attrs)


def with_stated_sensing_noise(recording: Recording, attrs: Mapping[str, Any]) -> Recording:
    """Take the attributes ``dws_asd`` (rad/√Hz) and ``dws_shape`` (a spectrum's keys, in JSON)."""
    if "dws_asd" not in attrs:
        return recording
    try:
        levels = np.broadcast_to(np.asarray(attrs["dws_asd"], dtype=float), 6)
        shape = dict(json.loads(attrs["dws_shape"])) if "dws_shape" in attrs else None
        if not np.all((levels >= 0) & np.isfinite(levels)):
            raise ValueError("negative or not finite")
    except (ValueError, TypeError) as error:
        raise InputError(f"{recording.name}: 'dws_asd' or 'dws_shape' is bad ({error})") from None
    return replace(recording, dws_levels=levels, dws_shape=shape)


def from_columns(source: object, columns: Mapping[str, Any]) -> Recording:
    """A recording from arrays or datasets, keyed by names that may carry units."""
    found: dict[str, tuple[Any, float]] = {}
    for label, values in columns.items():
        key, unit = split_header(label)
        if name := _KNOWN.get(key):
            if name in found:
                raise InputError(f"{source}: two series are named '{name}'")
            if values.dtype.kind not in "fiu" or values.shape is None:
                raise InputError(f"{source}: '{name}' does not hold real numbers")
            dimension = _DIMENSIONS.get(name.split("_")[0], "angle")
            found[name] = (values, unit_scale(unit, dimension, f"{source}: '{name}'"))
    _check_complete(source, found)
    size = int(found["t"][0].size)
    check_size(size, source)
    series = {name: _series(source, name, *item, size) for name, item in found.items()}
    t = series.pop("t")
    time = TimeAxis.from_series(t, size, source)
    # A row without a time is a gap, whatever else it holds.
    series["pitch_12"], series["pitch_23"] = (
        _blank_without_time(series[name], t) if name in series else constant(np.nan)
        for name in ("pitch_12", "pitch_23")
    )
    eta_scale = next(scale for name, (_, scale) in found.items() if name.startswith("eta"))
    own = {1e-12: "pm", 1e-9: "nm", 1e-6: "µm", 1e-3: "mm"}.get(eta_scale)
    recording = Recording(str(source), time, series)
    return replace(recording, unit=own, to_file_unit=1 / eta_scale) if own else recording


def _blank_without_time(read: Series, t: Series) -> Series:
    return lambda start, stop: np.where(np.isfinite(t(start, stop)), read(start, stop), np.nan)


def _check_complete(source: object, found: Mapping[str, Any]) -> None:
    """All series must be there, but for those of one arm that lacks both its η."""
    lost = [m for m in ("12", "23", "31") if not {f"eta_{m}", f"eta_{far(m)}"} & set(found)]
    excused = (lost[0], far(lost[0])) if len(lost) == 1 else ()
    missing = [name for name in ["t", *_REQUIRED] if name not in found and name[-2:] not in excused]
    if missing:
        more = f" and {len(missing) - 6} more" if len(missing) > 6 else ""
        raise InputError(f"{source}: missing series: {', '.join(missing[:6])}{more}")


def _series(source: object, name: str, values: Any, scale: float, size: int) -> Series:
    if name.startswith("d_"):
        given_once = (
            isinstance(values, np.ndarray) and values.ndim == 1 and np.isnan(values[1:]).all()
        )
        if values.size == 1 or (given_once and values.size):
            return constant(float(np.ravel(values[()])[0]) * scale)
    if values.shape in ((size, 1), (1, size)):  # MATLAB has no 1-D arrays.
        values = np.ravel(values[()])
    if values.shape != (size,):
        raise InputError(f"{source}: '{name}' has shape {values.shape}, but 't' has {size} rows")
    return from_array(values, scale)
