"""Choosing the model: the walk's strength and the steps, each in the light of the other."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..instrument.constellation import Array
from .cells import without
from .smoother import Chunk, Model, N, Step, log_evidence, smooth
from .steps import Misfit, locate, scan
from .strength import STRONGEST, WEAKEST, Strength, infer_strength

_ROUNDS, _PER_SUSPECT = 6, 4
#: What a step's time, or a coupling's walk of its own, must gain in ln Z.
_COST = 8.0


class Search:
    """`model` has the median of the `strength`, except in couplings with a walk of their `own`.

    `chunks` lack the `misfits`. `settled` says whether nothing is left unexplained.
    """

    def __init__(self, chunks: Sequence[Chunk], model: Model) -> None:
        self.chunks, self.model = list(chunks), model
        self.own = np.zeros(N, dtype=bool)
        self.misfits: list[Misfit] = []
        self._tried: set[tuple[int, ...]] = set()
        self.strength = self._weigh(None)
        self.settled = any(not self._improve() for _ in range(_ROUNDS))

    def with_strength(self, strength: float) -> Model:
        return replace(self.model, walk=np.where(self.own, self.model.walk, strength))

    def _weigh(self, earlier: Strength | None) -> Strength:
        found = infer_strength(lambda x: log_evidence(self.chunks, self.with_strength(x)), earlier)
        self.model = self.with_strength(found.median)
        return found

    def _improve(self) -> bool:
        found, changed = scan(self.chunks, self.model), False
        for suspect in found.suspects:
            for _ in range(_PER_SUSPECT):
                if not self._add(locate(self.chunks, self.model, suspect)):
                    break
                changed = True
        if not (self._free_walks(None if changed else found.strain) or changed):
            return False
        self.strength = self._weigh(self.strength)
        # The steps were found under a walk that they themselves had made too strong.
        for step in self.model.steps:
            if step in self.model.steps:
                others = tuple(other for other in self.model.steps if other is not step)
                self.model = replace(self.model, steps=others)
                self._add(locate(self.chunks, self.model, step.time))
        if self.model.steps:
            self.strength = self._weigh(self.strength)
        return True

    def _add(self, found: Step | Misfit | None) -> bool:
        if isinstance(found, Misfit):
            self.misfits.append(found)
            self.chunks = without(self.chunks, (found.start + found.stop) / 2)
        elif found:
            steps = list(self.model.steps)
            for k, step in enumerate(steps):
                if step.between[0] < found.between[1] and found.between[0] < step.between[1]:
                    members = np.union1d(step.members, found.members)
                    if len(members) == len(step.members):
                        return False
                    steps[k] = replace(step, members=members, guess=step.guess + found.guess)
                    break
            else:
                steps.append(found)
            self.model = replace(self.model, steps=tuple(sorted(steps, key=lambda s: s.time)))
        return found is not None

    def _free_walks(self, strain: Array | None) -> bool:
        """Couplings that strain the common walk, or keep stepping, may get a stronger one."""
        counts = np.zeros(N)
        for step in self.model.steps:
            counts[step.members] += 1
        restless = counts >= 3
        if strain is not None:
            restless |= strain[0] - strain[1] > 5 * np.sqrt(2 * np.abs(strain[1])) + 5
        restless &= ~self.own
        key = (*np.flatnonzero(restless), -1, *np.flatnonzero(self.own))
        if not restless.any() or key in self._tried:
            return False
        self._tried.add(key)

        own = self.own | restless
        fewer = (
            replace(s, members=s.members[~restless[s.members]], guess=s.guess * ~restless)
            for s in self.model.steps
        )
        trial = replace(
            self.model,
            walk=np.where(restless, max(3 * self.strength.median, 1e-5), self.model.walk),
            steps=tuple(step for step in fewer if len(step.members)),
        )
        for _ in range(5):  # MacKay's fixed point for the evidence's peak.
            got, expected = np.sum([cell.strain() for cell in smooth(self.chunks, trial)], axis=0)
            pooled = got[~own].sum() / max(expected[~own].sum(), 1e-12)
            ratio = np.where(own, got / np.maximum(expected, 1e-12), pooled)
            trial = replace(trial, walk=np.clip(trial.walk * np.sqrt(ratio), WEAKEST, STRONGEST))
        gain = log_evidence(self.chunks, trial) - log_evidence(self.chunks, self.model)
        if gain < _COST * (restless.sum() + len(trial.steps) - len(self.model.steps)):
            return False
        self.model = trial
        self.own = own & (trial.walk > trial.walk[~own].max(initial=np.inf if own.all() else 0))
        return True
