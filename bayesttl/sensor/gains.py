"""The gains that take measured angles to the expectation of the true ones."""

from dataclasses import dataclass

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.matrices import dagger, positive
from .angles import AngleModel, largest_by_chance, over_time

#: How far the noise PSD may be too low without its noise passing for jitter.
TOLERANCE = 0.1


def _hermitian_basis() -> Array:
    out = np.zeros((4, 4, 4, 4), dtype=complex)
    for i, j in np.ndindex(4, 4):
        entry = 1 if i == j else 2**-0.5 * (1 if i < j else 1j)
        out[i, j, i, j], out[i, j, j, i] = entry, np.conj(entry)
    return out.reshape(16, 4, 4)


#: Orthonormal. In n bins, the whitened spectral matrix errs by 1/√n along each.
HERMITIAN = _hermitian_basis()


@dataclass(frozen=True)
class Kept:
    """Which directions show real motion, each (bands or 1, 3, 4); the others get no gain.

    A direction may move only along with stronger ones: then it is kept, but its innovation is not.
    """

    directions: Array
    innovations: Array
    #: The size of K in unsteady bands, which choose directions of their own, (bands, 3).
    noise: Array

    def same_as(self, other: "Kept") -> bool:
        pairs = (self.directions, other.directions), (self.innovations, other.innovations)
        return all(np.array_equal(*pair) for pair in pairs)


def kept_as_stated(angles: AngleModel) -> Kept:
    """Band by band, what stands above the stated noise by more than sampling scatter."""
    limit = np.exp(4.5 * angles.scatter) + TOLERANCE
    innovations = angles.innovations > limit
    return Kept(innovations | (angles.powers > limit), innovations, np.ones(angles.unsteady.shape))


class Gains:
    """G = Π·(Q − K·W), on the angles times 1, τ and τ²: (bands, 3, 12, 12).

    Q projects on the innovations that are kept, W is the inverse of P among them, and Π projects
    on the directions that are kept. `errors` are those of the whitened P, (bands, 3, 4, 4).
    """

    def __init__(self, angles: AngleModel, kept: Kept) -> None:
        self.angles, self.kept = angles, kept
        steady = ~angles.unsteady[..., None, None]
        #: The rows that give the kept innovations; zero in unsteady bands.
        self.whitener = angles.whitener * kept.innovations[..., None] * steady
        onto = (angles.basis * kept.directions[..., None, :]) @ angles.basis.swapaxes(1, 2)
        self.onto = over_time(np.where(steady, onto, np.eye(4)))
        self._passed = over_time(angles.colourer @ self.whitener)
        # What W holds beside the steady model's: jitter that changes, and the unsteady bands.
        self._unsteady_inverse, back = np.zeros_like(self._passed), np.linalg.inv(angles.time_basis)
        if (change := angles.change - np.eye(12)).any():
            rows, mask = over_time(self.whitener), np.tile(kept.innovations, 3)
            inverse = np.linalg.inv(np.eye(12) + change * mask[..., None] * mask[..., None, :])
            self._unsteady_inverse = (
                back @ dagger(rows) @ (inverse - np.eye(12)) @ rows @ angles.time_basis
            )
        if (where := angles.unsteady).any():
            for target, matrices in zip(
                (self._passed, self._unsteady_inverse), self._own(12), strict=True
            ):
                target[where] = back @ matrices @ angles.time_basis

    def _own(self, size: int) -> tuple[Array, Array]:
        """Q and W in the unsteady bands, from the first rows of their measured cross spectra."""
        angles, where = self.angles, self.angles.unsteady
        values, vectors = np.linalg.eigh(angles.measured[where][:, :size, :size])
        real = (
            values > (self.kept.noise * largest_by_chance(angles.all_bins[:, None]))[where][:, None]
        )
        passed, inverse = (
            (vectors * x[:, None]) @ dagger(vectors)
            for x in (real, real / np.maximum(values, 1e-30))
        )
        return passed, inverse

    def inverse(self, errors: Array | float = 0.0) -> Array:
        """W."""
        steady = dagger(self.whitener) @ (np.eye(4) - errors) @ self.whitener
        return over_time(steady) + self._unsteady_inverse

    def linear(self, response: Array, errors: Array | float = 0.0) -> Array:
        return self.onto @ (self._passed - over_time(response) @ self.inverse(errors))

    def steady(self, response: Array, errors: Array | float = 0.0) -> Array:
        """The best gains that do not change in time, (bands, 3, 4, 4)."""
        inverse = dagger(self.whitener) @ (np.eye(4) - errors) @ self.whitener
        gains = self.onto[..., :4, :4] @ (self._passed[..., :4, :4] - response @ inverse)
        if (where := self.angles.unsteady).any():
            passed, inverse = self._own(4)
            gains[where] = passed - response[where] @ inverse
        return gains

    @property
    def innovations(self) -> Array:
        """A projector on what is kept of the four angles."""
        return self.steady(np.zeros_like(self.whitener))


def with_products(linear: Array, terms: Terms) -> Array:
    """Gains on all regressors of a spacecraft. The products pass unchanged."""
    out = np.tile(np.eye(terms.n_local, dtype=complex), (*linear.shape[:-2], 1, 1))
    out[..., terms.modulated, terms.modulated] = linear
    return out


def remaining(gain: Array, spectral: Array, response: Array, noise: Array) -> Array:
    """The cross spectra of the true angles less `gain` times the measured ones; all (..., 4, 4)."""
    rest = np.eye(4) - gain
    mixed = rest @ dagger(response)
    return positive(rest @ spectral @ dagger(rest) - mixed - dagger(mixed) + noise, floor=True)
