"""Measurement files of LISA Instrument, versions 1.9 and 2.x.

Beatnotes are in Hz and DWS readouts in rad/s, and TTL enters as −C·rate/λ. Multiplying by −λ gives
our sign and unit, so that fitted coefficients equal the simulator's ``ttl_coeffs``.
"""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..instrument.constellation import DAY, MOSAS, Array, C
from .filters import advanced
from .recording import Ambiguity, Recording, Series, TimeAxis, check_size, constant, from_array

#: A wrapped range is followed through every so many rows, in which it moves far less than a period.
_WRAP_STRIDE = 64
#: In s. Version 1.9 starts its filters and its chain of locked lasers from zeros, and ends so.
_UNSETTLED_START, _UNSETTLED_END = 120.0, 10.0
_OLD_NAMES = {"sci": "isi", "ref": "rfi"}
_BEATNOTES = {
    "sci": "sci_carrier",
    "tmi": "tmi_carrier",
    "ref": "ref_carrier",
    "sci_sb": "sci_usb",
    "ref_sb": "ref_usb",
}
_COEFFICIENTS = {
    "rx_yaw": "local_phis",
    "rx_pitch": "local_etas",
    "tx_yaw": "distant_phis",
    "tx_pitch": "distant_etas",
}


def recognises(file: h5py.File) -> bool:
    """Whether LISA Instrument wrote this file."""
    return "metadata_json" in file.attrs or "mprs" in file


class _MeasurementFile:
    """Finds a quantity by its 2.x name in a file of either version."""

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self.file = path, file
        self.old = "metadata_json" not in file.attrs
        try:
            self.meta = dict(file.attrs if self.old else json.loads(file.attrs["metadata_json"]))
        except (ValueError, TypeError):
            raise InputError(f"{path}: the attribute 'metadata_json' is damaged") from None

    def setting(self, name: str) -> Any:
        value = self.meta.get(name)
        if isinstance(value, str):  # Version 1.9 stores dictionaries and None as text.
            try:
                return json.loads(
                    value.replace("np.float64(", "").replace(")", "").replace("'", '"')
                )
            except ValueError:
                return None if value == "None" else value
        return value

    def by_mosa(self, name: str) -> dict[str, float] | None:
        values = self.setting(name)
        if not isinstance(values, dict) or not set(MOSAS) <= set(values):
            return None
        return {mosa: float(values[mosa]) for mosa in MOSAS}

    def electronic_delay(self, kind: str, mosa: str) -> float:
        """By how many seconds an interferometer's beatnotes are late."""
        name = kind.removeprefix("beat_")[:3]
        name = _OLD_NAMES.get(name, name) if self.old else name
        return (self.by_mosa(f"electro_delays_{name}s") or {}).get(mosa, 0.0)

    def find(self, name: str) -> Any:
        if self.old:
            name = _OLD_NAMES.get(name[:3], name[:3]) + name[3:]
        return self.file.get(name, self.file.get(f"debug/{name}"))

    def dataset(self, name: str, mosa: str) -> tuple[Any, int]:
        node = self.find(name)
        if isinstance(node, h5py.Group) and mosa in node:
            return node[mosa], node[mosa].size
        if isinstance(node, h5py.Dataset) and mosa in (node.dtype.names or ()):
            return node.fields(mosa), node.size
        raise InputError(f"{self.path}: missing series: {name} of MOSA {mosa}")


def read(path: Path, file: h5py.File) -> Recording:
    """The recording, from beatnote fluctuations if the file has them and else from totals."""
    source = _MeasurementFile(path, file)
    modulation = source.by_mosa("modulation_freqs")
    try:
        dt, t0, frequency = (float(source.setting(key)) for key in ("dt", "t0", "central_freq"))
        if modulation is None or not dt > 0 or not frequency > 0:
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            f"{path}: the metadata lack 'dt', 't0', 'central_freq' or 'modulation_freqs'"
        ) from None
    size = source.dataset("mprs", "12")[1]
    size = size if size > 1 else int(source.setting("size") or 1)
    check_size(size, path)
    wavelength = C / frequency
    split = source.find("sci_carrier_fluctuations") is not None
    beatnote, offset = ("_fluctuations", "_offsets") if split else ("s", "s")
    wanted = {kind: (name + beatnote, -wavelength) for kind, name in _BEATNOTES.items()} | {
        "beat_sci": ("sci_carrier" + offset, 1.0),
        "beat_ref": ("ref_carrier" + offset, 1.0),
        "pitch": ("sci_dws_etas", 1.0),
        "yaw": ("sci_dws_phis", 1.0),
        "d": ("mprs", 1.0),
    }
    series, time = {}, TimeAxis.regular(size, dt, t0)
    period = float(source.setting("prn_ambiguity") or 0) / C
    for kind, (name, scale) in wanted.items():
        for mosa in MOSAS:
            dataset, rows = source.dataset(name, mosa)
            if rows == 1:  # With a noise switched off, a constant is stored once.
                one = constant(float(np.ravel(dataset[()])[0]) * scale)
            elif rows != size:
                raise InputError(f"{path}: {name} of MOSA {mosa} has {rows} rows, not {size}")
            else:
                one = from_array(dataset, scale)
                if late := source.electronic_delay(kind, mosa):
                    one = advanced(one, time, late)
                if kind == "d" and period:
                    one = _continuous(one, np.asarray(dataset[::_WRAP_STRIDE]), period)
            series[f"{kind}_{mosa}"] = one
    dws = source.by_mosa("dws_asds")
    return Recording(
        str(path),
        time,
        series,
        rates=True,
        modulation=modulation,
        unit="Hz",
        to_file_unit=-1 / wavelength,
        dws_levels=np.array(list(dws.values())) if dws else None,
        dws_shape={} if dws else None,
        unsettled=(round(_UNSETTLED_START / dt), round(_UNSETTLED_END / dt))
        if source.old
        else (0, 0),
        ambiguity=_ambiguity(source, period) if period else None,
    )


def _continuous(read: Series, coarse: Array, period: float) -> Series:
    """A wrapped pseudo-range without its jumps; `coarse` holds every `_WRAP_STRIDE`th row."""
    known = np.flatnonzero(np.isfinite(coarse))
    track = np.unwrap(coarse[known], period=period)

    def continuous(start: int, stop: int) -> Array:
        x, near = read(start, stop), np.interp(np.arange(start, stop), known * _WRAP_STRIDE, track)
        return x + period * np.round((near - x) / period)

    return continuous if len(known) else read


def _ambiguity(source: _MeasurementFile, period: float) -> Ambiguity:
    shortest, longest = source.setting("delay_isc_min"), source.setting("delay_isc_max")
    clocks = source.setting("clock_offsets")
    clocks = clocks if isinstance(clocks, dict) else {}
    offsets = [clocks.get(mosa[0], 0.0) - clocks.get(mosa[1], 0.0) for mosa in MOSAS]
    return Ambiguity(period, float(shortest or 0), float(longest or 12), np.array(offsets))


def read_truth(path: Path, file: h5py.File) -> dict[str, float]:
    """The simulator's coefficients; for time-varying ones, the line through the stored series."""
    source = _MeasurementFile(path, file)
    truth = {}
    for prefix, name in _COEFFICIENTS.items():
        static = source.by_mosa(f"ttl_coeffs_{name}")
        stored = next(
            (
                key
                for key in (f"ttl_coeffs_{name}_downsampled", f"ttl_coeffs_{name}")
                if source.find(key)
            ),
            None,
        )
        for mosa in MOSAS:
            if static:
                truth[f"{prefix}_{mosa}"] = static[mosa]
            elif stored:
                dataset, size = source.dataset(stored, mosa)
                step = max(size // 1000, 1)
                tau = np.arange(0, size, step) * source.setting("duration") / size / DAY
                line = np.polynomial.polynomial.polyfit(tau, dataset[::step], 1)
                truth[f"{prefix}_{mosa}"], truth[f"{prefix}_{mosa}_drift"] = map(float, line)
    return truth
