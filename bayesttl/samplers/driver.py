"""Running independent chains, longer each round, until they converge or the budget ends."""

import logging
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from itertools import count

import numpy as np

from ..instrument.constellation import Array
from ..parallel import ordered_map
from .checkpoint import Checkpoint
from .diagnostics import Diagnostics, diagnose
from .target import ChainDraws, Sampler, Target

log = logging.getLogger(__name__)

#: Independent chains: the fewest for which Vehtari et al. (arXiv:1903.08008) trust R-hat.
CHAINS = 4
MODULES = {"emcee": "ensemble", "dynesty": "nested", "laplace": "laplace"}


@dataclass(frozen=True)
class Draws:
    """The free parameters, (chains, draws, parameters), and how they came about."""

    points: Array
    log_prob: Array
    diagnostics: Diagnostics
    calls: int
    log_evidence: float | None
    log_evidence_error: float | None


def run_sampler(
    target: Target, name: str, seed: int, budget: int, checkpoint: Checkpoint | None = None
) -> Draws:
    """The first round always runs; a later one only if it fits into the `budget` of calls."""
    sample: Sampler = import_module(f".{MODULES[name]}", __package__).sample
    previous: list[ChainDraws | None] = [None] * CHAINS
    calls = 0
    for round_ in count():
        tasks = []
        for k in range(CHAINS):
            rng = np.random.default_rng([seed, round_, k])
            make = partial(sample, target, rng, 2**round_, previous[k], (budget - calls) // CHAINS)
            tasks.append(partial(checkpoint.chain, f"{round_}-{k}", make) if checkpoint else make)
        # dynesty is Python throughout, so threads would only take turns.
        chains = list((map if name == "dynesty" else ordered_map)(lambda task: task(), tasks))
        points = np.array([chain.points for chain in chains])
        diagnostics = diagnose(points)
        cost = int(sum(chain.calls for chain in chains))
        calls += cost
        log.info("%s: %s after %s calls", name, diagnostics, f"{calls:,}")
        next_cost = 2 * cost  # The effort doubles.
        if diagnostics.converged or calls + next_cost > budget:
            break
        previous = list(chains)
    log_prob = np.array([chain.log_prob for chain in chains])
    return Draws(points, log_prob, diagnostics, calls, *_evidence(chains))


def _evidence(chains: list[ChainDraws]) -> tuple[float | None, float | None]:
    """The mean evidence, with the larger of the chains' own error and their scatter."""
    values = np.array([chain.log_evidence for chain in chains])
    if np.isnan(values).any():
        return None, None
    own = np.mean([chain.log_evidence_error**2 for chain in chains])
    error = np.sqrt(np.nanmax([own, values.var(ddof=1)]) / len(chains))
    return float(np.logaddexp.reduce(values) - np.log(len(chains))), float(error)
