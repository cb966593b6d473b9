"""emcee. One ensemble makes one chain, since the walkers of an ensemble are not independent."""

import math
from functools import partial
from typing import Any

import emcee
import numpy as np

from ..instrument.constellation import Array
from .laplace import NEARLY_GAUSSIAN, weighted_draws
from .proposal import Proposal
from .target import DRAWS, Chain, Target

_WARM_UP = 12


def _independence(
    proposal: Proposal, dof: float, coords: Array, random: Any
) -> tuple[Array, Array]:
    points, density = proposal.draw(len(coords), random, dof)
    return points, proposal.log_density(coords, dof) - density


def sample(
    target: Target, rng: np.random.Generator, effort: int, previous: Chain | None, budget: int
) -> Chain:
    """Each round runs twice as long as the last, which becomes its warm-up."""
    walkers = max(2 * target.size + 2, 100)
    moves = [
        (emcee.moves.MHMove(partial(_independence, target.proposal, NEARLY_GAUSSIAN)), 0.85),
        (emcee.moves.MHMove(partial(_independence, target.proposal, 10.0)), 0.08),
        # With a local move, a poor approximation costs time, not correctness.
        (emcee.moves.DEMove(), 0.07),
    ]
    if previous is None:
        points, log_prob, _ = weighted_draws(target, rng, 3 * walkers)
        start = np.resize(points[np.isfinite(log_prob)], (walkers, target.size))
    else:
        start = previous.state
    sampler = emcee.EnsembleSampler(
        walkers, target.size, target.log_prob, moves=moves, vectorize=True
    )
    state = emcee.State(start, random_state=np.random.RandomState(rng.integers(2**32)).get_state())
    thin, kept = 2 * effort, math.ceil(DRAWS / walkers)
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
    return Chain(flat, log_prob.ravel()[:DRAWS], steps * walkers, points[:, -1])
