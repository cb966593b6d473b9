"""A result's draws as xarray and ArviZ hold them. Both libraries are slow to import."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.stored import StoredFit
from .selection import sampled, select

if TYPE_CHECKING:
    from xarray import Dataset


def posterior(result: StoredFit) -> "Dataset":
    """In the units of the files."""
    return _dataset(result, "posterior")


def in_display_units(result: StoredFit, patterns: Sequence[str]) -> Any:
    """The container of the installed ArviZ, with the coefficients that match the patterns."""
    import arviz
    import xarray

    # A fixed coefficient has no R-hat and no density, so ArviZ would warn or fail.
    names = select(result, patterns) if patterns else sampled(result, result.names)
    draws = posterior(result)[names]
    for name in names:
        term = result.term_of(name)
        draws[name] = (draws[name] * term.display_scale).assign_attrs(units=term.display_unit)
    groups = {"posterior": draws, "sample_stats": _dataset(result, "sample_stats")}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def _dataset(result: StoredFit, group: str) -> "Dataset":
    import xarray

    chains, draws = result.chains(result.names[0]).shape
    coordinates = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return xarray.Dataset(result.groups[group], coordinates)
