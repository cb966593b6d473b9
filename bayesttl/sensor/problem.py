"""The joint posterior of the coefficients and the sensor's terms, and its Gauss–Newton steps.

Beside the terms of K and the lags, the errors of the measured P are parameters too: the gains come
from ..likelihood.matrices import scaled_inverse
from the same data as the fit, and where the sensor is loud, their errors add to the coefficients'.
The three spacecraft are taken as independent in the curvature, though not in the slope.
"""

from dataclasses import dataclass

import numpy as np

from ..instrument.coefficients import DEFAULT_BOUNDS, FULL
from ..instrument.constellation import Array
from ..likelihood.bands import pooling
from ..likelihood.cross_spectra import FINE_PER_BAND, CrossSpectra
from ..likelihood.gram import BINS_PER_BAND
from ..likelihood.matrices import dagger, diagonal_blocks, positive, scaled_inverse
from .angles import over_time
from .gains import HERMITIAN, Gains, with_products
from .splines import normal_matrices
from .terms import N_TERMS, SHAPES, SPLINES, noise_response

#: Each spacecraft's coefficients, (3, 26).
MEMBERS = np.array([np.flatnonzero(k == FULL.spacecraft) for k in range(3)])
N_OWN = MEMBERS.shape[1]
COEFFICIENTS, TERMS = slice(N_OWN), slice(N_OWN, N_OWN + N_TERMS)
_PORTS, _ROWS = FULL.port[MEMBERS[0]], FULL.row[MEMBERS[0]]
LINEAR, N_LOCAL = FULL.modulated, FULL.n_local


@dataclass(frozen=True)
class Point:
    """The coefficients (78,), the terms (3, N_TERMS), and the errors of P, (3, 16 × splines)."""

    theta: Array
    terms: Array
    errors: Array

    @property
    def lag(self) -> Array:
        return self.terms[:, -1]

    def as_blocks(self) -> Array:
        return np.hstack([self.theta[MEMBERS], self.terms, self.errors])

    def moved(self, step: Array) -> "Point":
        theta = self.theta.copy()
        theta[MEMBERS] += step[:, COEFFICIENTS]
        return Point(theta, self.terms + step[:, TERMS], self.errors + step[:, TERMS.stop :])


class Problem:
    """For one choice of the directions that are kept. Without `free`, the terms stay put."""

    def __init__(self, spectra: CrossSpectra, gains: Gains, free: bool) -> None:
        self.spectra, self.gains, self.free = spectra, gains, free
        self.pools = pooling(spectra.counts, BINS_PER_BAND * spectra.channels, FINE_PER_BAND)
        self.counts = self.pools @ spectra.counts
        self._regressors = diagonal_blocks(spectra.regressors)
        self._splines = gains.angles.splines
        one = normal_matrices(self._splines, gains.angles.bins.T) + np.eye(self._splines.shape[1])
        self._error_precision = [np.kron(np.eye(16), matrix) for matrix in one]

    def start(self, theta: Array, terms: Array) -> Point:
        return Point(theta, terms, np.zeros((3, 16 * self._splines.shape[1])))

    def _errors(self, point: Point) -> Array:
        amplitudes = np.tensordot(self._splines, point.errors.reshape(3, 16, -1), (1, 2))
        return np.tensordot(amplitudes, HERMITIAN, 1)

    def linear_gains(self, point: Point) -> Array:
        return self.gains.linear(noise_response(point.terms), self._errors(point))

    def steady_gains(self, point: Point) -> Array:
        return self.gains.steady(noise_response(point.terms), self._errors(point))

    def all_gains(self, point: Point) -> Array:
        """On the 18 regressors, with the lags."""
        return with_products(self.linear_gains(point), FULL) * self.spectra.advance(point.lag)

    def weights_of(self, point: Point) -> Array:
        """The h of `CrossSpectra`."""
        return self.spectra.port_weights(point.theta) @ self.all_gains(point)

    def noise(self, point: Point) -> tuple[Array, Array]:
        """The residual's covariance in each pool of bands, and that of its move from the centre."""
        power, moved = (
            np.tensordot(self.pools, x, 1) / self.counts[:, None, None]
            for x in self.spectra.power_at(self.weights_of(point))
        )
        # Far from the centre, the power is known only to a small share of the move.
        power = positive(power) + 1e-3 * moved
        floor = 1e-10 * np.einsum("bcc->b", power).real + 1e-30
        return power + floor[:, None, None] * np.eye(self.spectra.channels), moved

    def by_band(self, pooled: Array) -> Array:
        return pooled[self.pools.argmax(axis=0)]

    def misfit(self, point: Point, noise: Array) -> float:
        """−ln of the posterior, without the prior of the terms."""
        errors = sum(x @ p @ x for x, p in zip(point.errors, self._error_precision, strict=True))
        prior = np.sum((point.theta / DEFAULT_BOUNDS) ** 2) + errors
        return float(self.counts @ np.linalg.slogdet(noise)[1] + prior / 2)

    def prior_precision(self, spacecraft: int) -> Array:
        """Of one block of parameters, with zero for the terms."""
        size = TERMS.stop + len(self._error_precision[spacecraft])
        out = np.zeros((size, size))
        out[COEFFICIENTS, COEFFICIENTS] = np.diag(DEFAULT_BOUNDS[MEMBERS[spacecraft]] ** -2.0)
        out[TERMS.stop :, TERMS.stop :] = self._error_precision[spacecraft]
        return out

    def _columns(self, point: Point, with_errors: bool) -> Array:
        """The derivatives of h: (bands, 3, columns, 4, 18)."""
        spectra, gains = self.spectra, self.gains
        full, advance = self.all_gains(point), spectra.advance(point.lag)
        weights = spectra.port_weights(point.theta)
        count = N_OWN + 9 * self.free + 16 * with_errors
        out = np.zeros((len(full), 3, count, 4, N_LOCAL), dtype=complex)
        levels = spectra.units[:, _ROWS]
        out[:, :, np.arange(N_OWN), _PORTS] = full[:, :, _ROWS] * levels[..., None]
        left = weights[..., LINEAR] @ gains.onto * advance

        def between(left: Array, middles: Array, right: Array) -> Array:
            first = np.tensordot(left, over_time(middles), (-1, 1)).swapaxes(2, 3)
            return (first.reshape(len(full), 3, -1, 12) @ right).reshape(first.shape)

        if self.free:
            shapes = out[:, :, N_OWN : N_OWN + 8]
            shapes[..., LINEAR] = -between(left, SHAPES, gains.inverse(self._errors(point)))
            out[:, :, N_OWN + 8] = 2j * np.pi * spectra.f[:, None, None, None] * (weights @ full)
        if with_errors:
            whitener = gains.whitener
            left = left @ over_time(noise_response(point.terms) @ dagger(whitener))
            out[:, :, -16:][..., LINEAR] = between(left, HERMITIAN, over_time(whitener))
        return out

    def errors_matter(self, point: Point, weights: Array) -> bool:
        """Whether the gains take out 1% of the noise in any band. If not, P is as good as exact."""
        taken = noise_response(point.terms) @ dagger(self.gains.whitener)
        power = self.spectra.through(point.theta, taken @ dagger(taken))
        share = self.pools @ np.einsum("bdc,bcd->b", weights, power).real / self.counts
        return bool(share.max() > 0.01)

    def expand(self, point: Point, weights: Array) -> tuple[Array, Array]:
        """The slope of ln L, (3, n), and its Fisher matrices, (3, n, n), under these `weights`."""
        with_errors = self.errors_matter(point, weights) or bool(point.errors.any())
        transfers, cross = self.spectra.slopes(self.weights_of(point), weights)
        columns = self._columns(point, with_errors)
        bands, _, count = columns.shape[:3]
        flat = columns.reshape(bands, 3, count, -1)
        slope = 2 * (flat @ diagonal_blocks(cross).reshape(bands, 3, -1, 1))[..., 0]
        carried = (columns.reshape(bands, 3, -1, N_LOCAL) @ self._regressors).reshape(columns.shape)
        carried = diagonal_blocks(transfers).swapaxes(2, 3)[:, :, None] @ carried
        products = 2 * carried.reshape(flat.shape) @ dagger(flat)

        # Each family of parameters is some columns, with a factor, times functions of the band.
        one, own = np.ones((bands, 1)), np.arange(N_OWN)
        families = [(own, np.ones(N_OWN), one, 0)]
        if self.free:
            modes = np.repeat(N_OWN + np.arange(4), 2)
            families.append((modes, np.tile([1, 1j], 4), SPLINES, N_OWN))
            families.append((N_OWN + np.arange(4, 9), np.ones(5), one, TERMS.stop - 5))
        if with_errors:
            families.append((np.arange(count - 16, count), np.ones(16), self._splines, TERMS.stop))
        size = TERMS.stop + point.errors.shape[1]
        gradient, fisher = np.zeros((3, size)), np.zeros((3, size, size))
        for k, (index, factor, basis, first) in enumerate(families):
            rows = slice(first, first + len(index) * basis.shape[1])
            values = np.tensordot((slope[..., index] * factor).real, basis, (0, 0))
            gradient[:, rows] = values.reshape(3, -1)
            for other, other_factor, other_basis, start in families[: k + 1]:
                block = products[:, :, index[:, None], other] * np.outer(
                    factor, other_factor.conj()
                )
                sums = np.tensordot(block.real, basis[:, :, None] * other_basis[:, None], (0, 0))
                sums = sums.swapaxes(2, 3).reshape(3, rows.stop - first, -1)
                there = slice(start, start + sums.shape[2])
                fisher[:, rows, there], fisher[:, there, rows] = sums, sums.swapaxes(1, 2)
        return gradient, fisher


class Step:
    """The posterior near a point as a Gaussian, with all but the terms integrated out."""

    def __init__(self, problem: Problem, point: Point, noise: Array) -> None:
        self.point = point
        gradient, self.fisher = problem.expand(point, problem.by_band(np.linalg.inv(noise)))
        self._blocks = []
        self.precision, self.shift = np.zeros((3 * N_TERMS,) * 2), np.zeros(3 * N_TERMS)
        for k, values in enumerate(point.as_blocks()):
            prior = problem.prior_precision(k)
            whole, slope = self.fisher[k] + prior, gradient[k] - prior @ values
            matters = self.fisher[k].diagonal() > 1e-3 * prior.diagonal()
            matters[COEFFICIENTS], matters[TERMS] = True, False
            # An error of P counts with all of its splines or with none.
            by_error = matters[TERMS.stop :].reshape(16, -1)
            by_error |= by_error.any(axis=1, keepdims=True)
            rest = np.flatnonzero(matters)
            inverse = scaled_inverse(whole[np.ix_(rest, rest)])
            follows = inverse @ whole[rest, TERMS]
            own = slice(k * N_TERMS, (k + 1) * N_TERMS)
            self.precision[own, own] = whole[TERMS, TERMS] - whole[TERMS, rest] @ follows
            self.shift[own] = slope[TERMS] - follows.T @ slope[rest]
            self._blocks.append((rest, inverse, follows, slope))
        self.precision = positive_blocks(self.precision)
        self.shift += self.precision @ point.terms.ravel()

    def solve(self, root: Array) -> tuple[Array, Array, float]:
        """For the prior `root`: the normal numbers behind the best terms, their precision, ln Z."""
        precision, shift = np.eye(root.shape[1]) + root.T @ self.precision @ root, self.shift @ root
        normal = np.linalg.solve(precision, shift)
        return normal, precision, float(normal @ shift - np.linalg.slogdet(precision)[1]) / 2

    def towards(self, terms: Array) -> tuple[Array, float]:
        """The step to these terms, with the rest at their best; and its gain, their prior aside."""
        step = np.zeros_like(self.point.as_blocks())
        step[:, TERMS] = terms - self.point.terms
        middle = (terms + self.point.terms).ravel() / 2
        gain = step[:, TERMS].ravel() @ (self.shift - self.precision @ middle)
        for row, (rest, inverse, follows, slope) in zip(step, self._blocks, strict=True):
            own = inverse @ slope[rest]
            row[rest], gain = own - follows @ row[TERMS], gain + own @ slope[rest] / 2
        return step, float(gain)

    def slope_covariance(self, fisher: Array, terms_covariance: Array) -> tuple[Array, Array]:
        """What the sensor's errors add to the slope of a likelihood of the coefficients alone.

        `fisher` is `Problem.expand`'s for that likelihood, whose channels may be fewer than ours.
        With B its block between the coefficients and the sensor, Σ the sensor's covariance, and C
        the covariance of its own slope with the sensor's error, that is B·Σ·Bᵀ − C·Bᵀ − B·Cᵀ.
        Also returns the slope's derivative by the terms, (78, 3·N_TERMS).
        """
        extra = np.zeros((len(DEFAULT_BOUNDS),) * 2)
        by_terms = np.zeros((2, len(DEFAULT_BOUNDS), 3 * N_TERMS))
        for k, (rest, inverse, follows, _) in enumerate(self._blocks):
            both = np.array([fisher[k, COEFFICIENTS]] * 2)
            both[0, :, COEFFICIENTS] = 0  # B, beside the whole row; C is that row times Σ.
            mixed = both[:, :, rest] @ inverse @ both[0][:, rest].T
            extra[np.ix_(MEMBERS[k], MEMBERS[k])] = mixed[0] - mixed[1] - mixed[1].T
            own = slice(k * N_TERMS, (k + 1) * N_TERMS)
            by_terms[:, MEMBERS[k], own] = both[..., TERMS] - both[..., rest] @ follows
        mixed = by_terms @ terms_covariance @ by_terms[0].T
        return extra + mixed[0] - mixed[1] - mixed[1].T, by_terms[0]


def positive_blocks(precision: Array) -> Array:
    """With a margin on the diagonal that rounding cannot take away."""
    symmetric = (precision + precision.T) / 2
    return symmetric + 1e-10 * np.diag(np.abs(symmetric.diagonal()))
