"""Convergence diagnostics, from ArviZ."""

from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats

from ..instrument.constellation import Array

MAX_R_HAT = 1.01
MIN_ESS = 2000


@dataclass(frozen=True)
class Diagnostics:
    """Rank-normalised split R-hat, and bulk and tail effective sample sizes, by parameter."""

    r_hat: Array
    ess_bulk: Array
    ess_tail: Array

    @property
    def converged(self) -> bool:
        enough = np.minimum(self.ess_bulk, self.ess_tail) > MIN_ESS
        return bool(np.all((self.r_hat < MAX_R_HAT) & enough))

    def __str__(self) -> str:
        ess = np.minimum(self.ess_bulk, self.ess_tail).min()
        return f"largest R-hat {self.r_hat.max():.4f}, smallest ESS {ess:,.0f}"


def diagnose(draws: Array) -> Diagnostics:
    """Diagnose (chains, draws, parameters)."""
    # ArviZ takes a range below 1e-15 for a constant, and some of our units are that small.
    spread = draws.std(axis=(0, 1))
    by_parameter = np.ascontiguousarray(np.moveaxis(draws / np.where(spread > 0, spread, 1), -1, 0))
    return Diagnostics(
        array_stats.rhat(by_parameter),
        array_stats.ess(by_parameter, method="bulk"),
        array_stats.ess(by_parameter, method="tail", prob=(0.05, 0.95)),
    )
