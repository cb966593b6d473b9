"""An earlier result as a prior: its own first prior, times the likelihood of all that it has seen.

Only the likelihood is taken as Gaussian, which it very nearly is. The first prior keeps its form
and its bounds, at the time for which it was stated, so a blind direction stays as flat and as
wide as it was, however many results hand it on.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from .prior import Prior


@dataclass(frozen=True)
class EarlierLikelihood:
    """A Gaussian ln L, zero at `point`. Parameters beyond its size have no effect on it."""

    point: Array
    gradient: Array
    fisher: Array

    def __call__(self, points: Array) -> Array:
        step = points[..., : len(self.point)] - self.point
        return step @ self.gradient - 0.5 * ((step @ self.fisher) * step).sum(axis=-1)

    def quadratic(self, point: Array) -> tuple[Array, Array]:
        size = len(self.point)
        gradient = self.gradient - self.fisher @ (point[:size] - self.point)
        return np.pad(gradient, (0, len(point) - size)), np.pad(self.fisher, (0, len(point) - size))

    def about(self, point: Array) -> "EarlierLikelihood":
        """The same about another point."""
        return EarlierLikelihood(point, *self.quadratic(point))

    def select(self, places: Array) -> "EarlierLikelihood":
        """Of some of the parameters, with the others held at zero."""
        point = np.zeros_like(self.point)
        point[places] = self.point[places]
        gradient, fisher = self.quadratic(point)
        return EarlierLikelihood(point[places], gradient[places], fisher[np.ix_(places, places)])


class CarriedPrior(Prior):
    """The density of θ = `shift`·φ, where φ follows `first` × `information`.

    `spread` and `subset` are those of the first prior, against which a direction counts as blind.
    `place` maps the unit cube to the free parameters of φ, if that can be done exactly.
    """

    def __init__(
        self,
        first: Prior,
        information: EarlierLikelihood,
        shift: Array,
        log_norm: float,
        place: Callable[[Array], Array] | None,
        result_id: str,
    ) -> None:
        super().__init__(first.distributions)
        self.first, self.information, self.shift, self.log_norm = (
            first,
            information,
            shift,
            log_norm,
        )
        self._place, self._result_id = place, result_id
        self._back = np.linalg.inv(shift)
        ends = np.where(shift != 0, np.array([first.minimum, first.maximum])[:, None], 0) * shift
        self.minimum, self.maximum = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)

    def log_prob(self, points: Array) -> Array:
        points = np.asarray(points, dtype=float)
        then = np.where(self.fixed, self.first.minimum, points @ self._back.T)
        density = self.first.log_prob(then) + self.information(then) - self.log_norm
        return np.where((points == self.minimum)[..., self.fixed].all(axis=-1), density, -np.inf)[
            ()
        ]

    def transform(self, u: Array) -> Array:
        if self._place is None:
            raise InputError(
                "this earlier result is shaped by its prior's bounds, so no exact map leads to it "
                "from the unit cube; use log_prob, or the samplers of fit"
            )
        u = np.asarray(u, dtype=float)
        then = np.tile(self.first.minimum, (u.size // len(self.names), 1))
        then[:, ~self.fixed] = self._place(u.reshape(then.shape)[:, ~self.fixed])
        return np.where(self.fixed, self.minimum, then @ self.shift.T).reshape(u.shape)

    def spread(self) -> Array:
        return self.first.spread()

    def as_text(self) -> dict[str, str]:
        carried = self.names[: len(self.information.point)]
        return super().as_text() | dict.fromkeys(carried, f"Posterior(result={self._result_id})")
