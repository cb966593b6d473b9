"""The result that users hold: a stored fit that can also show itself."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..files.storage import PathLike
from ..reporting.text import result_text
from ..results.stored import StoredFit, read_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result(StoredFit):
    """A posterior over TTL coefficients, in the units of the files (m/rad and so on)."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        return self.record.as_dict()

    @property
    def converged(self) -> bool:
        return self.record.converged

    @property
    def trusted(self) -> bool | None:
        """False if the data contradict the fit; None in an old result, which was never tested."""
        return self.record.trusted

    @property
    def warnings(self) -> list[str]:
        return list(self.record.warnings)

    @property
    def posterior(self) -> "Dataset":
        """The draws over (chain, draw), as ArviZ's functions take them."""
        import xarray

        chains, draws = self.chains(self.names[0]).shape
        coordinates = {"chain": np.arange(chains), "draw": np.arange(draws)}
        return xarray.Dataset(self.groups["posterior"], coordinates)

    def corner(self, *patterns: str) -> "Figure":
        """A corner plot of the coefficients that match names or wildcards, such as "*_yaw_1?"."""
        from ..reporting.corners import corner_figure
        from ..reporting.selection import select

        return corner_figure(self, select(self, patterns))

    def __str__(self) -> str:
        return result_text(self)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        state += {True: ", trusted", False: ", NOT trusted", None: ""}[self.trusted]
        return f"<Result: {len(self.names)} coefficients, {state}, {len(self.warnings)} warnings>"

    def _repr_html_(self) -> str:
        from ..reporting.page import notebook_html

        return notebook_html(self)


def load_result(folder: PathLike | Result) -> Result:
    """Open a result folder."""
    if isinstance(folder, Result):
        return folder
    stored = read_result(Path(folder))
    return Result(stored.record, stored.groups)
