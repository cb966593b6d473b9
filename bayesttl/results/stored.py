"""A fit as it is stored: its summary, its arrays, and their files."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from ..errors import InputError
from ..files.storage import user_path, written_aside
from ..instrument.constellation import Array
from ..instrument.terms import Term, Terms
from .summary import Summary

FORMAT_VERSION = 1
POSTERIOR, SUMMARY = "posterior.nc", "summary.json"

#: Group → variable → (dimension names, values).
Groups = dict[str, dict[str, tuple[tuple[str, ...], Array]]]


@dataclass(frozen=True)
class Spectra:
    """The group ``spectra``. PSDs are in m²/Hz over (fine band, channel)."""

    frequency: Array
    before: Array
    after: Array
    model: Array
    link_response: Array
    ttl_requirement: Array
    total_requirement: Array
    noise_quantiles: Array
    histogram: Array
    histogram_edges: Array
    segment_time: Array
    segment_level: Array
    segment_bins: Array


@dataclass(frozen=True)
class Michelson:
    """The group ``michelson``: measured PSDs of one Michelson channel in m²/Hz, by fine band.

    `channel` is 0, 1 or 2 for X, Y or Z. `link_response` takes the PSD of one link's noise
    to it, and the two requirements are ASDs of one link.
    """

    frequency: Array
    before: Array
    after: Array
    link_response: Array
    ttl_requirement: Array
    total_requirement: Array
    channel: Array
    #: The PSD of the noise model, without any TTL. Results of version 0.2 lack it.
    model: Array | None = None


@dataclass(frozen=True, repr=False, eq=False)
class StoredFit:
    """A posterior over TTL coefficients, in the units of the files (m/rad and so on)."""

    record: Summary
    groups: Groups

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients, in the order of the arrays here."""
        return tuple(self.record.coefficients)

    @cached_property
    def terms(self) -> Terms:
        """The table of terms of this fit, in the order of `names`."""
        return Terms.of(extra=[series.term for series in self.record.series]).select(self.names)

    def term_of(self, name: str) -> Term:
        """A coefficient's row in that table, which has its units."""
        return self.terms.by_name[name].term

    @property
    def samples(self) -> Array:
        """All draws, (draws, coefficients)."""
        return np.column_stack([self.chains(name).ravel() for name in self.names])

    @property
    def mean(self) -> Array:
        return np.array([entry.mean for entry in self.record.coefficients.values()])

    @property
    def sd(self) -> Array:
        return np.array([entry.sd for entry in self.record.coefficients.values()])

    @property
    def truth(self) -> Array | None:
        """The true coefficients, if a simulator stored them with the data."""
        truth = self.record.truth
        return np.array([truth.values[name] for name in self.names]) if truth else None

    @property
    def spectra(self) -> Spectra:
        return Spectra(**{name: values for name, (_, values) in self.groups["spectra"].items()})

    @property
    def michelson(self) -> Michelson | None:
        """None in a result of version 0.1."""
        group = self.groups.get("michelson")
        return Michelson(**{name: values for name, (_, values) in group.items()}) if group else None

    def chains(self, name: str) -> Array:
        """One coefficient's draws, (chains, draws)."""
        return self.groups["posterior"][name][1]


def write_result(result: StoredFit, folder: Path) -> None:
    """Write ``posterior.nc`` and ``summary.json``."""
    with written_aside(folder / POSTERIOR) as aside:
        # Built in memory: HDF5 does not survive a full disk gracefully, and a plain write does.
        buffer = BytesIO()
        with h5py.File(buffer, "w", track_order=True) as file:
            file.attrs.update(format_version=FORMAT_VERSION, result_id=result.record.result_id)
            for label, variables in result.groups.items():
                _write_group(file.create_group(label, track_order=True), variables)
            for name, entry in result.record.coefficients.items():
                file["posterior"][name].attrs["units"] = entry.unit
        aside.write_bytes(buffer.getbuffer())
    result.record.write(folder / SUMMARY)


def _write_group(group: Any, variables: Mapping[str, tuple[tuple[str, ...], Array]]) -> None:
    """netCDF-4 is HDF5 with dimension scales. Attaching them here is far quicker than h5netcdf."""
    scales = {}
    for name, (dimensions, values) in variables.items():
        variable = group.create_dataset(name, data=values)
        for axis, (dimension, size) in enumerate(zip(dimensions, values.shape, strict=True)):
            if dimension not in scales:
                scales[dimension] = group.create_dataset(dimension, data=np.arange(size))
                scales[dimension].make_scale(dimension)
            h5py.h5ds.attach_scale(variable.id, scales[dimension].id, axis)


def read_result(folder: Path) -> StoredFit:
    """Open a result folder."""
    folder = user_path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: holds no finished result ({SUMMARY} is missing)")
    summary = Summary.read(folder / SUMMARY, FORMAT_VERSION)
    try:
        # Through a Python file HDF5 takes no lock, which some cluster disks would refuse.
        with (folder / POSTERIOR).open("rb") as handle, h5netcdf.File(handle, "r") as file:
            matches = file.attrs["result_id"] == summary.result_id
            groups = {label: _read_group(group) for label, group in file.groups.items()}
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{folder / POSTERIOR}: is missing or damaged ({error})") from None
    if not matches:
        raise InputError(f"{folder}: {SUMMARY} and {POSTERIOR} come from different fits")
    return StoredFit(summary, groups)


def _read_group(group: Any) -> dict[str, tuple[tuple[str, ...], Array]]:
    variables: Mapping[str, Any] = group.variables
    return {n: (v.dimensions, v[...]) for n, v in variables.items() if n not in group.dimensions}
