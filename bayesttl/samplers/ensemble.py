"""emcee. One ensemble makes one chain, since the walkers of an ensemble are not independent."""

import math
from functools import partial
from typing import Any

import emcee
import numpy as np

from ..instrument.constellation import Array
from .laplace import NEARLY_GAUSSIAN, weighted_draws
from .proposal import Proposal
from .target import DRAWS, ChainDraws, Target

#: Steps dropped at the start. The walkers begin in the approximation, and most moves are accepted.
_WARM_UP = 12
#: Below this, a step costs more in Python than in the likelihood, which takes all walkers at once.
_LEAST_WALKERS = 100
#: Steps for each draw that is kept, in the first round. After two, nearly every walker has moved.
_THINNING = 2
#: Candidates for each walker's start, since the prior's bounds reject some.
_CANDIDATES = 3
#: Degrees of freedom of a second proposal, which reaches tails that the first misses.
_HEAVY_TAILED = 10.0
#: How often each move is made. The first gives nearly independent draws, and the others insure it.
_SHARE_GAUSSIAN, _SHARE_HEAVY_TAILED, _SHARE_LOCAL = 0.85, 0.08, 0.07


def _independence(
    proposal: Proposal, dof: float, coords: Array, random: Any
) -> tuple[Array, Array]:
    points, density = proposal.draw(len(coords), random, dof)
    return points, proposal.log_density(coords, dof) - density


def sample(
    target: Target,
    rng: np.random.Generator,
    effort: int,
    previous: ChainDraws | None,
    budget: int,
) -> ChainDraws:
    """Each round runs twice as long as the last, which becomes its warm-up."""
    walkers = max(2 * target.size + 2, _LEAST_WALKERS)  # emcee wants two for each parameter.
    independent = partial(_independence, target.proposal)
    moves = [
        (emcee.moves.MHMove(partial(independent, NEARLY_GAUSSIAN)), _SHARE_GAUSSIAN),
        (emcee.moves.MHMove(partial(independent, _HEAVY_TAILED)), _SHARE_HEAVY_TAILED),
        # With a local move, a poor approximation costs time, not correctness.
        (emcee.moves.DEMove(), _SHARE_LOCAL),
    ]
    if previous is None:
        points, log_prob, _ = weighted_draws(target, rng, _CANDIDATES * walkers)
        start = np.resize(points[np.isfinite(log_prob)], (walkers, target.size))
    else:
        start = previous.state
    sampler = emcee.EnsembleSampler(
        walkers, target.size, target.log_prob, moves=moves, vectorize=True
    )
    state = emcee.State(start, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    thin, kept = _THINNING * effort, math.ceil(DRAWS / walkers)
    steps = thin * kept + (_WARM_UP if previous is None else 0)
    history = [
        (step.coords.copy(), step.log_prob.copy())
        for k, step in enumerate(
            sampler.sample(state, iterations=steps, store=False, skip_initial_state_check=True), 1
        )
        if (steps - k) % thin == 0
    ][-kept:]
    # Walker by walker, so that each walker's autocorrelation shows in the chain's.
    points, log_prob = (np.stack(part, axis=1) for part in zip(*history, strict=True))
    flat = points.reshape(-1, target.size)[:DRAWS]
    return ChainDraws(flat, log_prob.ravel()[:DRAWS], steps * walkers, points[:, -1])
