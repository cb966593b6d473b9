"""Convergence diagnostics (Vehtari et al., arXiv:1903.08008), as ArviZ computes them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..instrument.constellation import Array
from ..parallel import ordered_map

#: The limit that Vehtari et al. recommend.
MAX_R_HAT = 1.01
#: With this many effective draws, the ends of a 90% interval are good to 0.05 σ.
MIN_ESS = 2000
#: The tail ESS is that of these quantiles, which are the ends of the intervals that we report.
_TAILS = (0.05, 0.95)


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
    """Diagnose draws over (chain, draw, parameter)."""
    from arviz_stats.base import array_stats  # Slow to import, and most commands never sample.

    by_parameter = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
    statistics = (
        array_stats.rhat,
        partial(array_stats.ess, method="bulk"),
        partial(array_stats.ess, method="tail", prob=_TAILS),
    )

    @np.errstate(divide="ignore", invalid="ignore")  # A stuck chain gives inf or NaN.
    def of_the_draws(statistic: Callable[[Array], Array]) -> Array:
        return statistic(by_parameter)

    return Diagnostics(*ordered_map(of_the_draws, statistics))
