"""A result and its files. Drawing and formatting are in `reporting`."""

from collections.abc import Mapping
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import numpy as np

from .coefficients import BY_NAME, kind_of
from .constellation import Array
from .errors import InputError, check_format_version
from .storage import PathLike, read_json, write_json, written_aside

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

FORMAT_VERSION = 1
POSTERIOR, SUMMARY = "posterior.nc", "summary.json"

#: Group → variable → (dimension names, values).
Groups = dict[str, dict[str, tuple[tuple[str, ...], Array]]]


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A posterior over TTL coefficients, in the units of the files (m/rad and so on).

    `summary` is the content of ``summary.json``.
    """

    summary: dict[str, Any]
    _groups: Groups

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients, in the order of the arrays here."""
        return tuple(self.summary["coefficients"])

    @property
    def samples(self) -> Array:
        """All draws, (draws, coefficients)."""
        return np.column_stack([self._groups["posterior"][name][1].ravel() for name in self.names])

    @property
    def mean(self) -> Array:
        return self._column("mean")

    @property
    def sd(self) -> Array:
        return self._column("sd")

    @property
    def truth(self) -> Array | None:
        """The true coefficients, if a simulator stored them with the data."""
        truth = self.summary.get("truth")
        return np.array([truth["values"][name] for name in self.names]) if truth else None

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def warnings(self) -> list[str]:
        return list(self.summary["warnings"])

    @property
    def posterior(self) -> "Dataset":
        """The draws over (chain, draw), as ArviZ's functions take them."""
        import xarray

        variables = self._groups["posterior"]
        chains, draws = variables[self.names[0]][1].shape
        return xarray.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})

    def corner(self, *patterns: str) -> "Figure":
        """A corner plot of the coefficients that match names or wildcards, such as "*_yaw_1?"."""
        from .reporting.corners import corner_figure, select

        return corner_figure(self, select(self, patterns))

    def _column(self, key: str) -> Array:
        values = [entry[key] for entry in self.summary["coefficients"].values()]
        return np.array(values, dtype=float)

    def __str__(self) -> str:
        from .reporting.text import result_text

        return result_text(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Result: {len(self.names)} coefficients, {state}, {len(self.warnings)} warnings>"

    def _repr_html_(self) -> str:
        from .reporting.page import notebook_html

        return notebook_html(self)


def write_result(result: Result, folder: Path) -> None:
    """Write ``posterior.nc`` and ``summary.json``."""
    with written_aside(folder / POSTERIOR) as aside:
        # Built in memory: HDF5 does not survive a full disk gracefully, and a plain write does.
        buffer = BytesIO()
        with h5netcdf.File(buffer, "w") as file:
            file.attrs.update(format_version=FORMAT_VERSION, result_id=result.summary["result_id"])
            for label, variables in result._groups.items():
                group = file.create_group(label)
                for name, (dimensions, values) in variables.items():
                    for dimension, size in zip(dimensions, values.shape, strict=True):
                        if dimension not in group.dimensions:
                            group.dimensions[dimension] = size
                            group.create_variable(dimension, (dimension,), data=np.arange(size))
                    variable = group.create_variable(name, dimensions, data=values)
                    if name in BY_NAME:
                        variable.attrs["units"] = kind_of(name).unit
        aside.write_bytes(buffer.getbuffer())
    write_json(folder / SUMMARY, result.summary)


def load_result(folder: "PathLike | Result") -> Result:
    """Open a result folder."""
    if isinstance(folder, Result):
        return folder
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        raise InputError(f"{folder}: holds no finished result ({SUMMARY} is missing)")
    summary = read_json(folder / SUMMARY)
    check_format_version(summary.get("format_version"), FORMAT_VERSION, folder / SUMMARY)
    try:
        with h5netcdf.File(folder / POSTERIOR, "r") as file:
            matches = file.attrs["result_id"] == summary.get("result_id")
            groups = {label: _read_group(group) for label, group in file.groups.items()}
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{folder / POSTERIOR}: is missing or damaged ({error})") from None
    if not matches:
        raise InputError(f"{folder}: {SUMMARY} and {POSTERIOR} come from different fits")
    return Result(summary, groups)


def _read_group(group: Any) -> dict[str, tuple[tuple[str, ...], Array]]:
    variables: Mapping[str, Any] = group.variables
    return {n: (v.dimensions, v[...]) for n, v in variables.items() if n not in group.dimensions}
