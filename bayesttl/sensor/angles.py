"""The spectral matrix of each spacecraft's four measured angles, as a smooth function.

Jitter may fall steeply, so logarithms are fitted. Directions come from one basis for all bands: a
basis per band would fit the noise, and the noise would pass for information on the very
coefficients that cannot be seen. Each direction is regressed on the stronger ones, which leaves
four independent *innovations*.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc

from ..instrument.constellation import ANGLES, Array
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.matrices import dagger, diagonal_blocks
from .splines import normal_matrices, smooth, smooth_power, splines


@dataclass(frozen=True)
class AngleModel:
    """Arrays start with (bands, spacecraft), and are in units of the stated sensing noise."""

    #: Each spacecraft's directions as columns, (3, 4, 4), strongest first.
    basis: Array
    #: From the angles to innovations of unit power, (..., 4, 4), and their power before that.
    whitener: Array
    innovations: Array
    #: The relative error of these powers.
    scatter: Array
    #: The splines, and the bins that they were fitted to, and those of each band.
    splines: Array
    bins: Array
    all_bins: Array
    #: The mean cross spectra of the angles times 1, τ and τ² as measured, (..., 12, 12), after
    #: `time_basis` has made these three orthonormal.
    measured: Array
    time_basis: Array
    #: Where those are not the smooth and steady model's, as in a manoeuvre.
    unsteady: Array
    #: Elsewhere, what they are after whitening: the identity, unless the jitter changes in time.
    change: Array

    @property
    def colourer(self) -> Array:
        """The inverse of `whitener`."""
        return np.linalg.inv(self.whitener)

    @property
    def powers(self) -> Array:
        """The whole power of each direction, (..., 4)."""
        return (np.abs(self.basis.swapaxes(1, 2) @ self.colourer) ** 2).sum(axis=-1)

    @property
    def spectral(self) -> Array:
        """The angles' spectral matrix: smooth, or as measured where it is unsteady."""
        steady = self.colourer @ dagger(self.colourer)
        return np.where(self.unsteady[..., None, None], self.measured[..., :4, :4], steady)


def over_time(matrices: Array) -> Array:
    """A (..., 4, 4) map of the angles, applied alike to their three powers of τ."""
    out = np.zeros((*matrices.shape[:-2], 12, 12), dtype=matrices.dtype)
    for k in range(0, 12, 4):
        out[..., k : k + 4, k : k + 4] = matrices
    return out


def largest_by_chance(bins: Array) -> Array:
    """What the largest eigenvalue of 12 unit noises hardly ever exceeds (Marchenko and Pastur)."""
    return 1.3 * (1 + (12**0.5 + 3) / np.sqrt(np.maximum(bins, 1e-3))) ** 2


def model_angles(spectra: CrossSpectra) -> AngleModel:
    bins = spectra.bins
    moments = spectra.moments[0]
    root = np.linalg.cholesky(moments + 1e-12 * np.diag(moments.diagonal()))
    time_basis = np.kron(np.linalg.inv(root), np.eye(4))
    linear = diagonal_blocks(spectra.regressors)[..., :12, :12]
    measured = time_basis @ linear @ time_basis.T / np.maximum(bins, 1e-3)[:, None, None, None]
    angles, basis = measured[..., :4, :4], splines(int(np.clip(bins.sum() / 300, 6, 12)))

    unsteady = _lines(angles, bins)
    for _ in range(2):
        # What is unsteady nearly everywhere has no quiet part to fit.
        weights = bins[:, None] * ~(unsteady & (unsteady.mean(axis=0) < 0.6))
        directions = _directions(np.einsum("bs,bsij->sij", weights, angles.real))
        whitener, innovations = _factorise(angles, directions, basis, weights)
        before, unsteady = unsteady, _unsteady(measured, whitener, innovations, bins)
        if np.array_equal(before, unsteady):
            break
    variance = np.einsum(
        "bk,skl,bl->bs", basis, np.linalg.inv(normal_matrices(basis, weights.T)), basis
    )
    return AngleModel(
        directions,
        whitener,
        innovations,
        np.sqrt(variance)[..., None],
        basis,
        weights,
        bins,
        measured,
        time_basis,
        unsteady,
        _change(measured, whitener, innovations, weights, basis),
    )


def _directions(matrices: Array) -> Array:
    return np.linalg.eigh(matrices)[1][..., ::-1]


def _lines(angles: Array, bins: Array) -> Array:
    """Bands that stand far above their neighbours, in any direction."""
    used = bins > 0
    total = np.maximum(np.einsum("bsii->bs", angles).real, 1e-100)
    directions = _directions(np.median((angles.real / total[..., None, None])[used], axis=0))
    power = np.einsum("sik,bsij,sjk->bsk", directions, angles[used].real, directions)
    around = sliding_window_view(np.pad(power, ((6, 6), (0, 0), (0, 0)), "edge"), 13, axis=0)
    limit = (np.median(around, axis=-1) + 1e-6) * 2 * largest_by_chance(bins[used, None, None])
    loud = np.zeros(angles.shape[:2], dtype=bool)
    loud[used] = (power > limit).any(axis=-1)
    return loud


def _factorise(
    angles: Array, directions: Array, basis: Array, weights: Array
) -> tuple[Array, Array]:
    """Gram–Schmidt with coefficients that are splines."""
    rows = np.broadcast_to(directions.swapaxes(1, 2), angles.shape).astype(complex)
    bins, powers = weights.T[:, None], []
    for j in range(4):
        current = (rows @ angles @ dagger(rows)).transpose(1, 2, 3, 0)
        level = smooth_power(basis, bins, np.einsum("siib->sib", current).real[:, j:])
        powers.append(level[:, 0].T)
        weight, own = bins / level[:, 1:], current[:, j : j + 1, j].real
        slope = smooth(basis, weight * np.maximum(own, 1e-9), weight * current[:, j + 1 :, j])
        rows[:, :, j + 1 :] -= slope.transpose(2, 0, 1)[..., None] * rows[:, :, j : j + 1]
    innovations = np.stack(powers, axis=-1)
    return rows / np.sqrt(innovations)[..., None], innovations


def _change(
    measured: Array, whitener: Array, innovations: Array, weights: Array, basis: Array
) -> Array:
    """Smoothed over the bands, for each spacecraft whose angles change beyond chance."""
    whitened = _whitened(measured, whitener, innovations)
    thirds = np.array_split(np.arange(len(weights)), 3)
    chi2 = sum(
        (np.abs(np.einsum("bs,bsij->sij", weights[k], whitened[k, :, :4, 4:])) ** 2).sum(
            axis=(1, 2)
        )
        / np.maximum(weights[k].sum(axis=0), 1)
        for k in thirds
    )
    out = np.broadcast_to(np.eye(12, dtype=complex), whitened.shape).copy()
    for s in np.flatnonzero(chdtrc(3 * 32, chi2) < 1e-5):
        kernel = basis @ basis.T * weights[:, s]
        # A few steady bins keep the matrices regular.
        sums = np.tensordot(kernel, whitened[:, s], 1) + np.eye(12)
        out[:, s] = sums / (kernel.sum(axis=1) + 1)[:, None, None]
    return out


def _whitened(measured: Array, whitener: Array, innovations: Array) -> Array:
    whole, absent = over_time(whitener), over_time(np.eye(4) * (innovations < 1e-9)[..., None])
    return whole @ measured @ dagger(whole) + absent


def _unsteady(measured: Array, whitener: Array, innovations: Array, bins: Array) -> Array:
    values = np.linalg.eigvalsh(_whitened(measured, whitener, innovations))
    least = 0.3 * np.maximum(1 - (12**0.5 + 3) / np.sqrt(np.maximum(bins, 1e-3)), 0) ** 2
    high, low = values[..., -1], np.maximum(values[..., 0], 0)
    return (high > largest_by_chance(bins)[:, None]) | (low < least[:, None])


def pair_coherence(spectral: Array, weights: Array) -> dict[str, Array]:
    """The mean squared coherence of each spacecraft's two pitch angles, and two yaw angles."""
    out = {}
    for k, angle in enumerate(ANGLES):
        power = (spectral[..., k, k] * spectral[..., k + 2, k + 2]).real
        coherence = np.abs(spectral[..., k, k + 2]) ** 2 / np.maximum(power, 1e-300)
        out[angle] = np.sum(coherence * weights, axis=0) / weights.sum(axis=0)
    return out
