"""The directions in which the angles truly move, and the projectors on them.

If a combination of angles holds only sensor noise, the data constrain only the product C·G of its
coefficient and its gain. A gain that is merely small would let noise pass for information on C. So
such a direction gets no gain at all, and its coefficients stay as wide as their prior:

    E[a | â] = Π·(R⁻¹·Q − K·Rᴴ·W)·â

    Q   `passed`    projects on the innovations that move
    W   `inverse`   is P⁻¹ among them
    Π   `onto`      projects on the directions that move

A direction may move only together with stronger ones. Then it moves, but its innovation does not.
"""

from dataclasses import dataclass

import numpy as np

from ..instrument.constellation import Array
from ..likelihood.matrices import dagger, repeated_on_diagonal
from .spectral_matrix import ABSENT, SpectralMatrix, largest_by_chance

#: The share by which the noise PSD may be too low without its noise passing for jitter.
TOLERANCE = 0.1
#: A power must differ from the noise by so many of its own errors, in each of the 64 × 12 cases,
#: and by so many errors of the noise.
POWER_SIGMAS, _NOISE_SIGMAS = 4.5, 3.0
#: A direction moves if so many fine bands show it.
_LEAST_BANDS = 3


@dataclass(frozen=True)
class Moving:
    """Which directions and innovations move, each (band or 1, spacecraft, direction)."""

    directions: Array
    innovations: Array
    #: The size of K, (band, spacecraft). An unsteady band keeps whatever stands above it.
    noise_floor: Array

    def same_as(self, other: "Moving") -> bool:
        pairs = (self.directions, other.directions), (self.innovations, other.innovations)
        return all(np.array_equal(*pair) for pair in pairs)


def all_present(matrix: SpectralMatrix, noise_floor: Array) -> Moving:
    """Where a free sensor starts. If a direction holds only noise, K will then match its power."""
    present = _in_several_bands(matrix, matrix.present)
    return Moving(present | _in_several_bands(matrix, _has_power(matrix)), present, noise_floor)


def above_stated_noise(matrix: SpectralMatrix, noise: Array, noise_floor: Array) -> Moving:
    """Band by band, what stands above the `noise` along each direction by more than chance."""
    limit = np.abs(noise) * (np.exp(POWER_SIGMAS * matrix.relative_error) + TOLERANCE)
    innovations = (matrix.innovation_power > limit) & matrix.present
    directions = (matrix.direction_power > limit) & _has_power(matrix)
    return Moving(innovations | directions, innovations, noise_floor)


def surely_moving(
    matrix: SpectralMatrix, noise: Array, noise_sd: Array, noise_floor: Array
) -> Moving:
    """What has a gain 1 − K/P that cannot be zero, if K is `noise` ± `noise_sd` along each.

    Behind a loop, the power may lie below K as well as above it.
    """
    doubt = _NOISE_SIGMAS * noise_sd
    doubt = doubt + np.abs(noise) * (POWER_SIGMAS * matrix.relative_error + TOLERANCE)
    innovations = (np.abs(matrix.innovation_power - noise) > doubt) & matrix.present
    directions = (np.abs(matrix.direction_power - noise) > doubt) & _has_power(matrix)
    innovations = _in_several_bands(matrix, innovations)
    return Moving(innovations | _in_several_bands(matrix, directions), innovations, noise_floor)


def _has_power(matrix: SpectralMatrix) -> Array:
    return matrix.direction_power > 1e3 * ABSENT


def _in_several_bands(matrix: SpectralMatrix, shown: Array) -> Array:
    return (shown & (matrix.steady_bins > 0)[..., None]).sum(axis=0, keepdims=True) >= _LEAST_BANDS


class Projectors:
    """Π, Q and W for one choice of what moves. Arrays start with (band, spacecraft).

    Π acts on the signals. Q and W act on the signals times `n_slow` slow factors; with `n_slow` = 1
    they are the best ones that do not change in time.
    """

    def __init__(self, matrix: SpectralMatrix, moving: Moving, n_slow: int) -> None:
        self.n_slow, steady = n_slow, ~matrix.unsteady[..., None, None]
        #: The rows of V that belong to moving innovations; zero in unsteady bands.
        self.whitener = matrix.whitener * moving.innovations[..., None] * steady
        chosen = matrix.directions * moving.directions[..., None, :]
        self.onto = np.where(steady, chosen @ dagger(matrix.directions), np.eye(matrix.n_signals))
        self.onto = matrix.with_copies @ self.onto
        self.passed = repeated_on_diagonal(matrix.colourer @ self.whitener, n_slow)
        self.inverse = repeated_on_diagonal(dagger(self.whitener) @ self.whitener, n_slow)
        if n_slow > 1:
            self._follow_change_in_time(matrix, moving)
        if matrix.unsteady.any():
            self._follow_unsteady_bands(matrix, moving)

    def _follow_change_in_time(self, matrix: SpectralMatrix, moving: Moving) -> None:
        size = len(matrix.time_basis)
        if not (change := matrix.change - np.eye(size)).any():
            return
        count = size // matrix.n_signals
        rows, mask = repeated_on_diagonal(self.whitener, count), np.tile(moving.innovations, count)
        inverse = np.linalg.inv(np.eye(size) + change * mask[..., None] * mask[..., None, :])
        self.inverse[..., :size, :size] = _for_powers(matrix, dagger(rows) @ inverse @ rows)

    def _follow_unsteady_bands(self, matrix: SpectralMatrix, moving: Moving) -> None:
        """There, Q and W come from the eigenvectors of the matrix that was measured."""
        where, whole = matrix.unsteady, len(matrix.time_basis)
        floor = (moving.noise_floor * largest_by_chance(matrix.bins[:, None], whole))[where]

        def projectors(size: int) -> list[Array]:
            values, vectors = np.linalg.eigh(matrix.measured[where][:, :size, :size])
            real = values > floor[:, None]
            factors = real, real / np.maximum(values, 1e-30)
            return [(vectors * x[:, None]) @ dagger(vectors) for x in factors]

        targets = self.passed, self.inverse
        for target, steady in zip(targets, projectors(matrix.n_signals), strict=True):
            target[where] = repeated_on_diagonal(steady, self.n_slow)
        if self.n_slow > 1:  # A manoeuvre lasts a short while, which the powers of τ can follow.
            for target, changing in zip(targets, projectors(whole), strict=True):
                target[where, :whole, :whole] = _for_powers(matrix, changing)


def _for_powers(matrix: SpectralMatrix, operator: Array) -> Array:
    """From the orthonormal functions of time back to the plain powers of τ."""
    return np.linalg.inv(matrix.time_basis) @ operator @ matrix.time_basis
