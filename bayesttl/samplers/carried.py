"""The posterior under a prior that an earlier result handed on.

It is approximated at the first prior's time, where that prior is a box. The proposal's last step
then moves every point to the time of the new data.
"""

import numpy as np

from ..instrument.constellation import Array
from ..priors.carried import CarriedPrior, EarlierLikelihood
from ..priors.prior import Prior
from .laplace import importance_evidence
from .target import Density, L, Target

#: Draws for the normalisation. They give ln Z to 0.01 if the weights scatter by their mean.
_NORMALISING_DRAWS = 20_000
#: If the weights scatter by less than this share, the proposal serves as the prior's transform.
_EXACT_WEIGHT_SCATTER = 0.05


def carried_prior(
    first: Prior, information: EarlierLikelihood, shift: Array, result_id: str
) -> CarriedPrior:
    """Normalise `first` × `information` by importance sampling, so that evidences hold."""
    target = Target(information, first, weak_noise=False)
    u = np.random.default_rng(0).random((_NORMALISING_DRAWS, target.size))
    points, density = target.proposal.from_cube(u)
    log_norm, error = importance_evidence(target.log_prob(points) - density)
    exact = error * np.sqrt(len(u)) < _EXACT_WEIGHT_SCATTER
    place = (lambda u: target.proposal.from_cube(u)[0]) if exact else None
    return CarriedPrior(first, information, shift, log_norm, place, result_id)


class _AllData:
    """ln L of the earlier data and the new, for parameters at the first prior's time."""

    def __init__(self, new: Density, prior: CarriedPrior) -> None:
        self._new, self._prior = new, prior

    def __call__(self, points: Array) -> Array:
        prior = self._prior
        return self._new(points @ prior.shift.T) + prior.information(points) - prior.log_norm

    def quadratic(self, point: Array) -> tuple[Array, Array]:
        shift = self._prior.shift
        gradient, fisher = self._new.quadratic(shift @ point)
        earlier = self._prior.information.quadratic(point)
        return gradient @ shift + earlier[0], shift.T @ fisher @ shift + earlier[1]


class _Shift:
    """An affine map with a determinant of 1."""

    def __init__(self, matrix: Array, offset: Array) -> None:
        self.matrix, self.inverse, self._offset = matrix, np.linalg.inv(matrix), offset

    def forward(self, points: Array) -> Array:
        points[:] = points @ self.matrix.T + self._offset
        return np.zeros(len(points))

    def backward(self, points: Array) -> Array:
        points[:] = (points - self._offset) @ self.inverse.T
        return np.zeros(len(points))


class CarriedTarget(Target[L]):
    """`fisher` holds the information of all the data, so `prior` is the first one."""

    def __init__(self, likelihood: L, prior: CarriedPrior) -> None:
        self._then = then = Target(_AllData(likelihood, prior), prior.first)
        self.likelihood, self.whole_prior, self._template = likelihood, prior, prior.minimum
        self.free, self.prior, self.size = then.free, then.prior, then.size
        rows = prior.shift[self.free]
        self._shift = shift = _Shift(
            rows[:, self.free], rows[:, prior.fixed] @ prior.first.minimum[prior.fixed]
        )
        self._pressed = then.pressed()
        self.mode = then.mode.copy()
        shift.forward(self.mode[None])
        self.fisher = shift.inverse.T @ then.fisher @ shift.inverse
        self.proposal = proposal = then.proposal
        proposal.bends.append(shift)
        proposal.covariance = shift.matrix @ proposal.covariance @ shift.matrix.T
        proposal.sd = np.sqrt(proposal.covariance.diagonal())

    def log_prob(self, points: Array) -> Array:
        points = points.copy()
        self._shift.backward(points)
        return self._then.log_prob(points)

    def pressed(self) -> list[str]:
        return self._pressed
