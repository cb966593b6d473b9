"""The joint posterior of the coefficients θ, the sensor's amplitudes z and the errors E of P.

    −ln p = Σ_b n_b·ln det Σ_b(θ, z, E) + ½ |θ / default bounds|² + ½ |z / w|² + ½ E·Λ·E

Σ_b is the residual's covariance in a pool b of fine bands with n_b bins. Λ counts the bins from
which the splines of P were fitted. With ∂h from `model`, the slope and Fisher matrix of ln L are

    g_p = 2 Re Σ ∂_p h · ⟨A·(Tᴴ·Σ⁻¹·e)*⟩,    F_pq = 2 Re Σ tr(⟨Tᴴ·Σ⁻¹·T⟩·∂_p h·⟨A·Aᴴ⟩·∂_q hᴴ).

The angles of different spacecraft are independent, so F has one block for each spacecraft. Its rows
are that spacecraft's coefficients, then its readouts' parameters, then its errors of P.
The ε of `witnesses`, if it is fitted, counts among those errors.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from ..likelihood.bands import pooling
from ..likelihood.cross_spectra import FINE_PER_BAND, CrossSpectra
from ..likelihood.matrices import dagger, diagonal_blocks, positive
from ..noise.sensing import SensingNoise
from .model import LEAKS, TtlModel
from .motion import Moving, Projectors
from .parameters import LOOP_SPLINES, N_PARAMETERS, PLACES, Readouts, phase_basis, roll_off_basis
from .prior import SensorPrior
from .spectral_matrix import SpectralMatrix
from .splines import normal_matrices

#: Bins that a band needs, for each channel, to estimate its noise from.
BINS_PER_BAND = 60
#: Away from a pass's centre, the residual's power is known only to this share of the move's.
_MOVE_ERROR = 1e-3
#: If the gains take out less than this share of the noise in every band, P is as good as exact.
_NOTICEABLE = 0.01


@dataclass(frozen=True)
class Point:
    theta: Array
    amplitudes: Array
    #: Of the splines of E, (spacecraft, error × spline).
    errors: Array

    def towards(self, other: "Point", share: float) -> "Point":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Point(*(a + share * (b - a) for a, b in pairs))


@dataclass(frozen=True)
class Evaluation:
    """The model at one point, and the residual that it leaves."""

    point: Point
    model: TtlModel
    #: Σ_b, and the same for the model's move from the pass's centre, (pool, channel, channel).
    noise: Array
    moved: Array
    #: −ln p, without the prior of the amplitudes.
    misfit: float


class JointPosterior:
    """For one choice of the directions that move. `leak_width` is the prior width of ε."""

    def __init__(
        self,
        spectra: CrossSpectra,
        matrix: SpectralMatrix,
        moving: Moving,
        stated: SensingNoise,
        prior: SensorPrior,
        leak_width: float = 0.0,
    ) -> None:
        self.spectra, self.matrix, self.moving = spectra, matrix, moving
        self.stated, self.prior, self.leak_width = stated, prior, leak_width
        self.projectors = Projectors(matrix, moving, spectra.terms.n_slow)
        self.pools = pooling(spectra.counts, BINS_PER_BAND * spectra.channels, FINE_PER_BAND)
        self.counts = self.pools @ spectra.counts
        #: The places in θ of each spacecraft's coefficients, (spacecraft, n).
        self.members = np.array([np.flatnonzero(spectra.terms.spacecraft == k) for k in range(3)])
        #: The rows of a block.
        self.coefficients = slice(0, self.members.shape[1])
        self.parameters = slice(self.coefficients.stop, self.coefficients.stop + N_PARAMETERS)
        self.errors = slice(self.parameters.stop, None)
        count = matrix.splines.shape[1]
        # One bin more keeps it regular.
        of_matrix = normal_matrices(matrix.splines, matrix.steady_bins.T) + np.eye(count)
        precisions, self._shared = [of_matrix] * matrix.n_signals**2, None
        if leak_width:
            precisions += [np.tile(np.eye(count) / leak_width**2, (3, 1, 1))] * len(LEAKS)
            angles, mixed = np.split(matrix.values[:, :, :N_ANGLES], [N_ANGLES], axis=-1)
            self._shared = np.linalg.pinv(angles, hermitian=True) @ mixed
        #: Λ, (spacecraft, error, spline, spline).
        self.error_precision = np.stack(precisions, axis=1)

    def start(self, theta: Array, amplitudes: Array, errors: Array | None = None) -> Point:
        """The `errors` of an earlier fit serve if its P had the same splines."""
        zero = np.zeros((3, self._n_errors))
        usable = errors is not None and errors.shape == zero.shape
        return Point(theta, amplitudes, np.asarray(errors) if usable else zero)

    def evaluate(self, point: Point) -> Evaluation:
        spectra, errors = self.spectra, point.errors.reshape(self.error_precision.shape[:3])
        readouts = Readouts(
            self.prior.parameters(point.amplitudes), self.stated, spectra.f, spectra.edges[-1]
        )
        by_band = np.tensordot(self.matrix.splines, errors, (1, 2))
        model = TtlModel(spectra, self.projectors, point.theta, readouts, by_band, self._shared)
        power, moved = (
            np.tensordot(self.pools, sums, 1) / self.counts[:, None, None]
            for sums in spectra.power_at(model.weights)
        )
        noise = positive(power) + _MOVE_ERROR * moved
        floor = 1e-10 * np.einsum("bcc->b", noise).real + 1e-30
        noise += floor[:, None, None] * np.eye(spectra.channels)
        prior = np.sum((point.theta / spectra.terms.default_bounds) ** 2)
        prior += np.einsum("sek,sekl,sel->", errors, self.error_precision, errors)
        misfit = float(self.counts @ np.linalg.slogdet(noise)[1] + prior / 2)
        return Evaluation(point, model, noise, moved, misfit)

    def inverse_noise(self, noise: Array, channels: int | None = None) -> Array:
        """Σ⁻¹ in each fine band, for a likelihood of the first so many channels."""
        weights, first = np.zeros_like(noise), slice(channels)
        weights[:, first, first] = np.linalg.inv(noise[:, first, first])
        return weights[self.pools.argmax(axis=0)]

    def noise_taken_out(self, model: TtlModel) -> Array:
        """The cross power that the gains keep out of the residual, (fine band, c, d).

        It is the expected noise ν, whose spectral matrix is K·P⁻¹·Kᴴ, times the couplings.
        """
        root = model.noise_response @ dagger(self.projectors.whitener)
        return self.spectra.through(model.theta, root @ dagger(root))

    def slope_and_fisher(self, at: Evaluation, channels: int | None = None) -> tuple[Array, Array]:
        """g, (spacecraft, row), and F, (spacecraft, row, row), of the first so many channels."""
        model, weights = at.model, self.inverse_noise(at.noise, channels)
        of_errors = bool(self.leak_width or at.point.errors.any()) or self._errors_matter(
            model, weights
        )
        derivatives = model.derivatives(bool(self.prior.groups), of_errors)
        columns = np.concatenate(list(derivatives.values()), axis=2)
        transfers, cross = map(diagonal_blocks, self.spectra.slopes(model.weights, weights))
        flat = columns.reshape(*columns.shape[:3], -1)
        slopes = 2 * (flat @ cross.reshape(*cross.shape[:2], -1, 1))[..., 0].real
        carried = columns.reshape(*columns.shape[:2], -1, columns.shape[-1]) @ self._regressors
        carried = transfers.swapaxes(2, 3)[:, :, None] @ carried.reshape(columns.shape)
        # The real part of x·y* is the product of x and y as pairs of real numbers.
        products = 2 * carried.reshape(flat.shape).view(float) @ flat.view(float).swapaxes(2, 3)
        return self._summed_over_bands(derivatives, slopes, products)

    @property
    def _n_errors(self) -> int:
        return self.error_precision[0, ..., 0].size

    @cached_property
    def _regressors(self) -> Array:
        return diagonal_blocks(self.spectra.regressors)

    def _errors_matter(self, model: TtlModel, weights: Array) -> bool:
        power = self.noise_taken_out(model)
        share = self.pools @ np.einsum("bdc,bcd->b", weights, power).real / self.counts
        return bool(share.max() > _NOTICEABLE)

    def _summed_over_bands(
        self, derivatives: dict[str, Array], slopes: Array, products: Array
    ) -> tuple[Array, Array]:
        """Each parameter is one column of ∂h, times one function of the band."""
        f, top = self.spectra.f, self.spectra.edges[-1]
        functions = {
            "loops": LOOP_SPLINES,
            "roll_off": roll_off_basis(f, top),
            "phase": phase_basis(f, top),
            "errors": self.matrix.splines,
        }
        first_row = {kind: self.parameters.start + rows.min() for kind, rows in PLACES.items()}
        first_row |= {"coefficients": 0, "errors": self.errors.start}
        kinds, column = [], 0
        for kind, values in derivatives.items():
            basis, count = functions.get(kind, np.ones((len(f), 1))), values.shape[2]
            rows = slice(first_row[kind], first_row[kind] + count * basis.shape[1])
            kinds.append((slice(column, column + count), basis, rows))
            column += count

        size = self.errors.start + self._n_errors
        slope, fisher = np.zeros((3, size)), np.zeros((3, size, size))
        for k, (columns, basis, rows) in enumerate(kinds):
            slope[:, rows] = np.tensordot(slopes[..., columns], basis, (0, 0)).reshape(3, -1)
            for other_columns, other_basis, other_rows in kinds[: k + 1]:
                pairs = basis[:, :, None] * other_basis[:, None]
                sums = np.tensordot(products[:, :, columns, other_columns], pairs, (0, 0))
                sums = sums.swapaxes(2, 3).reshape(3, rows.stop - rows.start, -1)
                fisher[:, rows, other_rows], fisher[:, other_rows, rows] = sums, sums.swapaxes(1, 2)
        return slope, fisher
