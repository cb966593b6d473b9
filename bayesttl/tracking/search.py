"""Choosing the model of a track: the walk's strength and the steps, each given the other.

A round looks for steps and outliers under the present walk, lets restless couplings have a walk of
their own, and infers the common strength again. The search ends when a round changes nothing.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..instrument.constellation import Array
from .cells import without
from .model import Cells, CouplingStep, N, WalkModel
from .smoother import log_evidence, smooth
from .steps import Outlier, locate, scan
from .strength import STRONGEST, WEAKEST, WalkPosterior, infer_strength

#: A history that needs more rounds, or more events in one place, is no walk with rare steps.
_MOST_ROUNDS, _MOST_EVENTS_PER_SUSPECT = 6, 4
#: What a step's time, or a coupling's own walk, must gain in ln Z. It stands for their priors.
_LEAST_GAIN = 8.0
#: A coupling is restless if it steps so often, or if its walk's power is so many σ too high.
_RESTLESS_STEPS, _RESTLESS_SIGMAS = 3, 5.0
#: The first guess of its walk: so many times the common one, and at least this, in m/rad/√day.
_FIRST_FACTOR, _FIRST_WALK = 3.0, 1e-5
#: Iterations of MacKay's fixed point for the peak of ln Z, which needs no more precision.
_ITERATIONS = 5


class ModelSearch:
    """`model` has the median of the `strength`, except in couplings with a walk of their `own`.

    `chunks` lack the `outliers`. `settled` says whether nothing is left unexplained.
    """

    def __init__(self, chunks: Sequence[Cells], model: WalkModel) -> None:
        self.chunks, self.model = list(chunks), model
        self.own = np.zeros(N, dtype=bool)
        self.outliers: list[Outlier] = []
        self._tried: set[tuple[bytes, bytes]] = set()
        self.strength = self._infer_strength(None)
        self.settled = False
        for _ in range(_MOST_ROUNDS):
            suspects, walk_power = scan(self.chunks, self.model)
            new_events = self._explain(suspects)
            # Beside an event that it did not know, the scan's walk power is too high.
            new_walks = self._free_walks(None if new_events else walk_power)
            if not (new_events or new_walks):
                self.settled = True
                break
            self.strength = self._infer_strength(self.strength)
            self._locate_steps_again()

    def with_strength(self, strength: float) -> WalkModel:
        return replace(self.model, walk=np.where(self.own, self.model.walk, strength))

    def _infer_strength(self, earlier: WalkPosterior | None) -> WalkPosterior:
        found = infer_strength(lambda x: log_evidence(self.chunks, self.with_strength(x)), earlier)
        self.model = self.with_strength(found.median)
        return found

    def _explain(self, suspects: list[float]) -> bool:
        """Add the steps and outliers near these times. Returns whether there were any."""
        changed = False
        for suspect in suspects:
            for _ in range(_MOST_EVENTS_PER_SUSPECT):
                is_new = self._add(locate(self.chunks, self.model, suspect))
                if not is_new:
                    break
                changed = True
        return changed

    def _locate_steps_again(self) -> None:
        """They were found under a walk that they themselves had made too strong."""
        for step in self.model.steps:
            if step in self.model.steps:
                others = tuple(other for other in self.model.steps if other is not step)
                self.model = replace(self.model, steps=others)
                self._add(locate(self.chunks, self.model, step.time))
        if self.model.steps:
            self.strength = self._infer_strength(self.strength)

    def _add(self, event: CouplingStep | Outlier | None) -> bool:
        """Returns whether the event is new. A step joins one that may lie at the same time."""
        if isinstance(event, Outlier):
            self.outliers.append(event)
            self.chunks = without(self.chunks, (event.start + event.stop) / 2)
        elif event:
            steps = list(self.model.steps)
            for k, step in enumerate(steps):
                if step.between[0] < event.between[1] and event.between[0] < step.between[1]:
                    members = np.union1d(step.members, event.members)
                    if len(members) == len(step.members):
                        return False
                    size = step.rough_size + event.rough_size
                    steps[k] = replace(step, members=members, rough_size=size)
                    break
            else:
                steps.append(event)
            self.model = replace(self.model, steps=tuple(sorted(steps, key=lambda s: s.time)))
        return event is not None

    def _restless(self, walk_power: Array | None) -> Array:
        """Which couplings keep stepping, or move more than the common walk lets them."""
        counts = np.zeros(N)
        for step in self.model.steps:
            counts[step.members] += 1
        restless = counts >= _RESTLESS_STEPS
        if walk_power is not None:
            found, expected = walk_power
            # That power is a χ² with `expected` degrees of freedom, whose tail is long if few.
            restless |= found - expected > _RESTLESS_SIGMAS * (np.sqrt(2 * np.abs(expected)) + 1)
        return restless & ~self.own

    def _free_walks(self, walk_power: Array | None) -> bool:
        """Give the restless couplings walks of their own, if the evidence wants it."""
        restless = self._restless(walk_power)
        key = restless.tobytes(), self.own.tobytes()
        if not restless.any() or key in self._tried:
            return False
        self._tried.add(key)

        own = self.own | restless
        fewer = (
            replace(s, members=s.members[~restless[s.members]], rough_size=s.rough_size * ~restless)
            for s in self.model.steps
        )
        first_guess = max(_FIRST_FACTOR * self.strength.median, _FIRST_WALK)
        trial = replace(
            self.model,
            walk=np.where(restless, first_guess, self.model.walk),
            steps=tuple(step for step in fewer if len(step.members)),
        )
        for _ in range(_ITERATIONS):
            found, expected = np.sum([c.walk_power() for c in smooth(self.chunks, trial)], axis=0)
            pooled = found[~own].sum() / max(expected[~own].sum(), 1e-12)
            ratio = np.where(own, found / np.maximum(expected, 1e-12), pooled)
            trial = replace(trial, walk=np.clip(trial.walk * np.sqrt(ratio), WEAKEST, STRONGEST))
        gain = log_evidence(self.chunks, trial) - log_evidence(self.chunks, self.model)
        if gain < _LEAST_GAIN * (restless.sum() + len(trial.steps) - len(self.model.steps)):
            return False
        self.model = trial
        self.own = own & (trial.walk > trial.walk[~own].max(initial=np.inf if own.all() else 0))
        return True
