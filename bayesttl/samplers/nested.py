"""dynesty. One independent run makes one chain, and the runs' scatter checks the error of ln Z.

The raw prior is hundreds of nats wider than the posterior. So the run's "prior" is a slightly
widened Laplace approximation q, and its "likelihood" is L·π/q; the product and ln Z are unchanged.
"""

import warnings

import dynesty
import numpy as np

from ..instrument.constellation import Array
from .target import ChainDraws, Target, resample

#: Enough for four runs to reach the effective sample size that `diagnostics` asks for.
_LIVE_POINTS = 700
#: q is wider by this over √(parameters): it covers the posterior, and costs a fraction of a nat.
_WIDENING = 0.4
#: A run ends when the live points could add less than this to ln Z. L·π/q is nearly flat, so
#: they estimate the rest well.
_REMAINING_LOG_EVIDENCE = 0.7


class _Repartitioned:
    def __init__(self, target: Target) -> None:
        self.target = target
        self.widening = 1 + _WIDENING / np.sqrt(max(target.size - target.proposal.bounded, 1))

    def place(self, u: Array) -> tuple[Array, Array]:
        return self.target.proposal.from_cube(u, self.widening)

    def log_likelihood(self, u: Array) -> float:
        points, density = self.place(u[None])
        return float(self.target.log_prob(points)[0] - density[0])


def sample(
    target: Target,
    rng: np.random.Generator,
    effort: int,
    previous: ChainDraws | None,
    budget: int,
) -> ChainDraws:
    """Each round starts afresh, with twice the live points of the last."""
    problem = _Repartitioned(target)
    with warnings.catch_warnings():
        # It warns when it meets its budget; the diagnostics then say what that has cost.
        warnings.filterwarnings("ignore", module="dynesty")
        sampler = dynesty.NestedSampler(
            problem.log_likelihood,
            np.copy,  # The unit cube stands for q.
            target.size,
            nlive=_LIVE_POINTS * effort,
            bound="single",
            sample="rslice",
            # Draws from the whole cube are exact, and cheaper than slices until 1% succeed.
            first_update={"min_eff": 1.0},
            rstate=rng,
        )
        sampler.run_nested(dlogz=_REMAINING_LOG_EVIDENCE, maxcall=budget, print_progress=False)
    results = sampler.results
    points = problem.place(results.samples_u[resample(results.logwt, rng)])[0]
    evidence = float(results.logz[-1]), float(results.logzerr[-1])
    return ChainDraws(points, target.log_prob(points), int(sampler.ncall), np.empty(0), *evidence)
