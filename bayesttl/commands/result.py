"""The result that users hold: a stored fit that can also show itself."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..files.storage import PathLike
from ..reporting import arviz_data
from ..reporting.selection import select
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
        """The draws over (chain, draw), in the units of the files."""
        return arviz_data.posterior(self)

    def to_arviz(self, *patterns: str) -> Any:
        """ArviZ's data in the units of the tables (µm/rad and so on), for its summary and plots.

        Names or wildcards select coefficients; by default, all that the prior does not fix. This
        is an ``InferenceData`` with ArviZ 0.23, and a ``DataTree`` with ArviZ 1.
        """
        return arviz_data.in_display_units(self, patterns)

    def corner(self, *patterns: str) -> "Figure":
        """A corner plot of the coefficients that match names or wildcards, such as "*_yaw_1?"."""
        from ..reporting.corners import corner_figure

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
