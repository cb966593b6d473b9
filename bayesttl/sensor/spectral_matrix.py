"""P: the spectral matrix of each spacecraft's measured signals, as a smooth function of frequency.

    P⁻¹ = Vᴴ·V

The rows of the `whitener` V take the signals to *innovations* of unit power. We rotate the four
angles to their principal directions, strongest first, and put any witnesses after them. Each is
then regressed on those before it, with coefficients that are splines, and what is left of it is its
innovation. Jitter may fall steeply, so the logarithms of their powers are fitted.

One set of directions serves all bands. A set for each band would follow the noise, and the noise
would pass for information on the very coefficients that cannot be seen.

Two kinds of jitter do not fit this model. A band with a manoeuvre is *unsteady*, and keeps the
matrix that was measured in it. Jitter whose size changes in time is followed by the matrix of the
signals times the powers of τ.

A witness that only *copies* other signals, noise and all, is left out of P. It is conditioned as
those are, so that nothing tells its couplings from theirs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc

from ..instrument.constellation import ANGLES, Array
from ..instrument.terms import N_ANGLES
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.matrices import dagger, diagonal_blocks, repeated_on_diagonal
from .splines import LEAST_POWER, normal_matrices, smooth, smooth_power, splines

#: With this many bins for each spline, P is known to about 6%; and the fewest and most splines.
_BINS_PER_SPLINE, _FEWEST_SPLINES, _MOST_SPLINES = 300, 6, 12
#: Below this power, in units of the stated noise, a signal is absent, as on a lost arm.
ABSENT = 1e3 * LEAST_POWER
#: A signal with less than this share of its power in its innovation only copies others.
_COPY = 1e-10
#: A witness of the true angles departs from the measured ones by their noise at least. One that
#: departs by less than this share of it shares that noise, and so is a copy too.
_SHARED_NOISE = 0.5
#: If a larger share of the bands is unsteady, the smooth model has no quiet part to rest on.
_MOSTLY = 0.6
#: A line is sought against the median of so many bands on either side, a tenth of all.
_NEIGHBOURS = 6
#: The p-value below which the jitter is taken to change in time. Following it costs little.
_CHANGE_ALARM = 1e-5
#: The edges of the eigenvalues of noise (Marchenko and Pastur) are moved out by this many of their
#: own scatter, and by these factors for the error of the smooth model.
_EDGE_SCATTER, _HIGH_MARGIN, _LOW_MARGIN = 3.0, 1.3, 0.3
#: Chance exceeds this χ² of three degrees of freedom once in a thousand times.
_CHANCE_TURN = 16.0
#: Stands for the number of bins of an empty band, so that nothing is divided by zero.
_NO_BINS = 1e-3


@dataclass(frozen=True)
class SpectralMatrix:
    """Arrays start with (band, spacecraft), unless they say otherwise."""

    #: The directions as columns, (spacecraft, signal, direction).
    directions: Array
    #: V, (..., innovation, signal), and the innovations' powers before they were scaled to 1.
    whitener: Array
    innovation_power: Array
    #: The relative error of those powers, (..., 1).
    relative_error: Array
    #: The splines, (band, spline); the bins that they were fitted to; and all bins, (band,).
    splines: Array
    steady_bins: Array
    bins: Array
    #: The mean cross spectra of the signals times the powers of τ, as measured, after `time_basis`
    #: has made those powers orthonormal over the data.
    measured: Array
    time_basis: Array
    unsteady: Array
    #: What `measured` is after whitening, smoothed: the identity, unless the jitter changes.
    change: Array
    #: The identity, but for the rows that give each copy from the signals before it.
    with_copies: Array

    @property
    def n_signals(self) -> int:
        return self.whitener.shape[-1]

    @cached_property
    def colourer(self) -> Array:
        """V⁻¹."""
        return np.linalg.inv(self.whitener)

    @cached_property
    def direction_power(self) -> Array:
        """The whole power of each direction, with what it shares with stronger ones."""
        return (np.abs(self.directions.swapaxes(1, 2) @ self.colourer) ** 2).sum(axis=-1)

    @property
    def present(self) -> Array:
        """Which innovations exist at all."""
        return self.innovation_power > np.maximum(ABSENT, _COPY * self.direction_power)

    @property
    def values(self) -> Array:
        """P itself: smooth, or as measured where it is unsteady."""
        steady, size = self.colourer @ dagger(self.colourer), self.n_signals
        return np.where(self.unsteady[..., None, None], self.measured[..., :size, :size], steady)

    def pair_coherence(self) -> dict[str, Array]:
        """The mean squared coherence of each spacecraft's two pitch angles, and two yaw angles."""
        matrix, out = self.values, {}
        for first, angle in enumerate(ANGLES):
            second = first + len(ANGLES)
            power = (matrix[..., first, first] * matrix[..., second, second]).real
            coherence = np.abs(matrix[..., first, second]) ** 2 / np.maximum(power, 1e-300)
            out[angle] = np.average(coherence, axis=0, weights=self.bins)
        return out


def largest_by_chance(bins: Array, size: int) -> Array:
    """What the largest eigenvalue of `size` unit noises hardly ever exceeds in so many bins."""
    return _HIGH_MARGIN * (1 + _edge(bins, size)) ** 2


def _edge(bins: Array, size: int) -> Array:
    return (size**0.5 + _EDGE_SCATTER) / np.sqrt(np.maximum(bins, _NO_BINS))


def fit_spectral_matrix(spectra: CrossSpectra) -> SpectralMatrix:
    bins, size = spectra.bins, spectra.terms.n_signals
    time_basis, measured = _measured(spectra)
    with_copies, original = _copies(measured[..., :size, :size], bins > size)
    original = np.tile(original, spectra.terms.n_powers)
    measured = measured * original[:, None] * original[..., None]
    steady = measured[..., :size, :size]
    count = np.clip(bins.sum() / _BINS_PER_SPLINE, _FEWEST_SPLINES, _MOST_SPLINES)
    basis = splines(int(count))

    # Lines must not pull the splines. A first fit then shows any that the search has missed.
    unsteady = _lines(steady, bins, measured.shape[-1])
    for _ in range(2):
        steady_bins = bins[:, None] * ~(unsteady & (unsteady.mean(axis=0) < _MOSTLY))
        directions = _low_frequency_directions(steady, steady_bins, spectra.f)
        whitener, power = _gram_schmidt(steady, directions, basis, steady_bins)
        whitened = _whitened(measured, whitener, power)
        before, unsteady = unsteady, _beyond_chance(whitened, bins)
        if np.array_equal(before, unsteady):
            break
    covariance = np.linalg.inv(normal_matrices(basis, steady_bins.T))
    return SpectralMatrix(
        directions=directions,
        whitener=whitener,
        innovation_power=power,
        relative_error=np.sqrt(np.einsum("bk,skl,bl->bs", basis, covariance, basis))[..., None],
        splines=basis,
        steady_bins=steady_bins,
        bins=bins,
        measured=measured,
        time_basis=time_basis,
        unsteady=unsteady,
        change=_change_in_time(whitened, size, steady_bins, basis),
        with_copies=with_copies,
    )


def _measured(spectra: CrossSpectra) -> tuple[Array, Array]:
    """The `time_basis` and the `measured` of `SpectralMatrix`."""
    terms = spectra.terms
    moments = spectra.moments[0, : terms.n_powers, : terms.n_powers]
    root = np.linalg.cholesky(moments + 1e-12 * np.diag(moments.diagonal()))
    time_basis = np.kron(np.linalg.inv(root), np.eye(terms.n_signals))
    sums = diagonal_blocks(spectra.regressors)[..., : len(time_basis), : len(time_basis)]
    bins = np.maximum(spectra.bins, _NO_BINS)[:, None, None, None]
    return time_basis, time_basis @ sums @ time_basis.T / bins


def _copies(matrices: Array, usable: Array) -> tuple[Array, Array]:
    """`with_copies`, and which signals are no copies, (spacecraft, signal)."""
    size = matrices.shape[-1]
    with_copies, original = np.zeros_like(matrices) + np.eye(size), np.ones((3, size), dtype=bool)
    for k in range(N_ANGLES, size):
        mask = original[:, :k]
        inverse = np.linalg.pinv(
            matrices[..., :k, :k] * mask[:, None] * mask[..., None], hermitian=True
        )
        slopes, power = matrices[..., k : k + 1, :k] @ inverse, matrices[..., k, k].real
        own = power - (slopes @ matrices[..., :k, k : k + 1])[..., 0, 0].real
        # The noise that the angles leave unknown is N − N·P⁻¹·N.
        unknown = np.eye(N_ANGLES) - inverse[..., :N_ANGLES, :N_ANGLES]
        least = (slopes[..., :N_ANGLES] @ unknown @ dagger(slopes[..., :N_ANGLES]))[..., 0, 0].real
        copying = own < np.maximum(_SHARED_NOISE * least, _COPY * power)
        for spacecraft in np.flatnonzero(2 * copying[usable].sum(axis=0) > usable.sum()):
            original[spacecraft, k], with_copies[:, spacecraft, k, k] = False, 0
            with_copies[:, spacecraft, k, :k] = slopes[:, spacecraft, 0]
    return (with_copies.real if original.all() else with_copies), original


def _principal_directions(matrices: Array) -> Array:
    """Those of the angles, strongest first; each witness stays a direction of its own."""
    out = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape).copy()
    angles = matrices[..., :N_ANGLES, :N_ANGLES]
    out[..., :N_ANGLES, :N_ANGLES] = np.linalg.eigh(angles)[1][..., ::-1]
    return out


def _low_frequency_directions(matrices: Array, bins: Array, f: Array) -> Array:
    """The directions of P at f = 0.

    Readouts with different filters turn a direction by an angle that grows as f². A fit of P/tr P
    that is linear in f² undoes that, but is noisier than the mean. So it counts only as far as it
    turns the weakest direction beyond chance.
    """
    total = np.einsum("bsii->bs", matrices[..., :N_ANGLES, :N_ANGLES]).real + LEAST_POWER
    design = np.column_stack([np.ones(len(f)), (f / f[-1]) ** 2])
    weighted = design.T * (bins * total).T[:, None]
    intercept = (np.linalg.pinv(weighted @ design) @ weighted)[:, 0].T / total
    plain = bins / np.maximum((bins * total).sum(axis=0), LEAST_POWER)
    mean, shift = (np.einsum("bs,bsij->sij", w, matrices.real) for w in (plain, intercept - plain))

    directions, weakest = _principal_directions(mean), N_ANGLES - 1
    power = np.einsum("sik,bsij,sjk->bsk", directions, matrices.real, directions)
    turn = (directions.swapaxes(1, 2) @ shift @ directions)[:, :weakest, weakest]
    by_band = (intercept - plain) ** 2 / np.maximum(2 * bins, _NO_BINS) * power[..., weakest]
    variance = np.einsum("bs,bsk->sk", by_band, power[..., :weakest])
    chi2 = (turn**2 / np.maximum(np.abs(variance), 1e-300)).sum(axis=1)
    share = 1 - _CHANCE_TURN / np.maximum(chi2, _CHANCE_TURN)
    return _principal_directions(mean + share[:, None, None] * shift)


def _lines(matrices: Array, bins: Array, size: int) -> Array:
    """Bands that stand far above their neighbours in any direction, (band, spacecraft)."""
    used, real = bins > 0, matrices.real[bins > 0]
    total = np.maximum(np.einsum("bsii->bs", real), 1e-100)
    directions = _principal_directions(np.median(real / total[..., None, None], axis=0))
    power = np.einsum("sik,bsij,sjk->bsk", directions, real, directions)
    padded = np.pad(power, ((_NEIGHBOURS, _NEIGHBOURS), (0, 0), (0, 0)), "edge")
    around = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0), axis=-1)
    # The factor 2 allows for the slope of the spectrum among the neighbours.
    limit = 2 * (around + 1e3 * ABSENT) * largest_by_chance(bins[used, None, None], size)
    loud = np.zeros(matrices.shape[:2], dtype=bool)
    loud[used] = (power > limit).any(axis=-1)
    return loud


def _gram_schmidt(
    matrices: Array, directions: Array, basis: Array, steady_bins: Array
) -> tuple[Array, Array]:
    """V, and the innovations' powers."""
    rows = np.broadcast_to(directions.swapaxes(1, 2), matrices.shape).astype(complex)
    bins, powers = steady_bins.T[:, None], []
    for j in range(matrices.shape[-1]):
        current = (rows @ matrices @ dagger(rows)).transpose(1, 2, 3, 0)  # The band comes last.
        level = smooth_power(basis, bins, np.einsum("siib->sib", current).real[:, j:])
        powers.append(level[:, 0].T)
        weight, own = bins / level[:, 1:], current[:, j : j + 1, j].real
        slope = smooth(basis, weight * np.maximum(own, ABSENT), weight * current[:, j + 1 :, j])
        rows[:, :, j + 1 :] -= slope.transpose(2, 0, 1)[..., None] * rows[:, :, j : j + 1]
    power = np.stack(powers, axis=-1)
    return rows / np.sqrt(power)[..., None], power


def _whitened(measured: Array, whitener: Array, power: Array) -> Array:
    """Where the smooth model holds, this is the identity, also for signals that are absent."""
    size = whitener.shape[-1]
    count = measured.shape[-1] // size
    rows = repeated_on_diagonal(whitener, count)
    absent = repeated_on_diagonal(np.eye(size) * (power < ABSENT)[..., None], count)
    return rows @ measured @ dagger(rows) + absent


def _beyond_chance(whitened: Array, bins: Array) -> Array:
    values, size = np.linalg.eigvalsh(whitened), whitened.shape[-1]
    least = _LOW_MARGIN * np.maximum(1 - _edge(bins, size), 0) ** 2
    high, low = values[..., -1], np.maximum(values[..., 0], 0)
    return (high > largest_by_chance(bins, size)[:, None]) | (low < least[:, None])


def _change_in_time(whitened: Array, size: int, steady_bins: Array, basis: Array) -> Array:
    """`whitened`, smoothed over the bands, for each spacecraft whose jitter changes."""
    # Steady signals are not correlated with themselves times τ, in any third of the band.
    chi2, dof = np.zeros(3), 0
    for bands in np.array_split(np.arange(len(steady_bins)), 3):
        sums = np.einsum("bs,bsij->sij", steady_bins[bands], whitened[bands, :, :size, size:])
        chi2 += (np.abs(sums) ** 2).sum(axis=(1, 2)) / np.maximum(steady_bins[bands].sum(axis=0), 1)
        dof += sums[0].size
    identity = np.eye(whitened.shape[-1], dtype=complex)
    out = np.broadcast_to(identity, whitened.shape).copy()
    for spacecraft in np.flatnonzero(chdtrc(dof, chi2) < _CHANGE_ALARM):
        kernel = basis @ basis.T * steady_bins[:, spacecraft]
        # One steady bin more keeps the matrices regular.
        sums = np.tensordot(kernel, whitened[:, spacecraft], 1) + identity
        out[:, spacecraft] = sums / (kernel.sum(axis=1) + 1)[:, None, None]
    return out
