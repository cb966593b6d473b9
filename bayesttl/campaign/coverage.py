"""How often the intervals of many runs hold the truth."""

from collections.abc import Sequence

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import N_LINEAR
from ..results.calibration import Coverage, Estimates

_LEVELS = (0.5, 0.68, 0.9, 0.95, 0.99)


def linear_rms(values: Sequence[Sequence[float]]) -> float:
    """Over all runs and the 24 linear coefficients."""
    return float(np.sqrt(np.mean(np.array(values)[:, :N_LINEAR] ** 2)))


def ranks_of(runs: Sequence[Estimates], free: Array) -> Array:
    """The truth's ranks, (runs, free coefficients)."""
    return np.array([run.rank for run in runs])[:, free]


def coverage(runs: Sequence[Estimates], names: Sequence[str], free: Array) -> Coverage:
    """Of one estimator. `names` are those of the `free` coefficients."""
    from scipy.stats import kstest

    ranks = ranks_of(runs, free)
    inside = {level: np.abs(ranks - 0.5) < level / 2 for level in _LEVELS}
    p_values = kstest(ranks, "uniform", axis=0).pvalue
    return Coverage(
        coverage={f"{level:g}": float(hits.mean()) for level, hits in inside.items()},
        # Coefficients of one run are correlated, so the error comes from the runs' scatter.
        coverage_90_error=inside[0.9].mean(axis=1).std(ddof=1) / np.sqrt(len(runs)),
        coverage_90_by_coefficient=dict(zip(names, inside[0.9].mean(axis=0).tolist(), strict=True)),
        rank_histogram=np.histogram(ranks, 20, (0, 1))[0].tolist(),
        # The least uniform coefficient's Kolmogorov-Smirnov p, times their number (Bonferroni).
        uniformity_p=min(p_values.min() * len(p_values), 1),
        rms_error=linear_rms([run.error for run in runs]),
        rms_width=linear_rms([run.sd for run in runs]),
    )


def is_calibrated(found: Coverage) -> bool:
    close = abs(found.at(0.9) - 0.9) <= max(0.02, 3 * found.coverage_90_error)
    return close and found.uniformity_p > 1e-3
