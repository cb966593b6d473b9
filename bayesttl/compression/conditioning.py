"""Replacing the noisy angles by their expectation, (I − N S⁻¹) â.

N is the sensing noise and S the spectral matrix of the four angles of one spacecraft, measured in
bands. Everything here is in units of the sensing noise, so that N = I.

A direction whose power is within sampling scatter of N gets no gain at all. Such directions are
taken from one basis for all bands: a basis per band would fit the noise, and the noise would pass
for information on the very coefficients that cannot be seen.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from ..data.pointing import Pointing
from ..instrument.constellation import ANGLES, Array
from ..likelihood.bands import band_edges, merge_starts
from ..noise.sensing import SensingNoise
from ..parallel import ordered_map
from .segments import Layout, Segment, window

_BANDS = 16
_LEAST_BINS = 400
#: How far the stated sensing PSD may be too low without its noise passing for jitter.
_TOLERANCE = 0.1


@dataclass(frozen=True)
class AngleSpectra:
    """The angles' spectral matrices and gains, each (bands, 3, 4, 4); see `Conditioner`."""

    noise: SensingNoise
    edges: Array
    spectral: Array
    bins: Array
    gain: Array
    kept: Array

    def band_of(self, f: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], f, side="right")

    def coherence(self) -> dict[str, Array]:
        """See `pair_coherence`."""
        return pair_coherence(self.spectral, self.bins)


def detection_threshold(bins: Array | float) -> Array:
    """The mean power that pure noise in so many bins exceeds about three times in a million."""
    variance = 1 / (9 * np.maximum(bins, 1))  # Wilson and Hilferty's cube-root approximation
    return (1 - variance + 4.5 * np.sqrt(variance)) ** 3 + _TOLERANCE


def gain(spectral: Array, bins: float) -> tuple[Array, Array]:
    """The gain for one 4×4 spectral matrix, and the projector on the directions that it keeps."""
    out = np.zeros((2, 4, 4), dtype=complex)
    threshold = detection_threshold(bins)
    keep = np.flatnonzero(spectral.diagonal().real > threshold)
    if len(keep):
        power, vectors = np.linalg.eigh(spectral[np.ix_(keep, keep)])
        real = power > threshold
        for matrix, factor in zip(out, (real * (1 - 1 / np.maximum(power, 1)), real), strict=True):
            matrix[np.ix_(keep, keep)] = (vectors * factor) @ vectors.conj().T
    return out[0], out[1]


class Conditioner:
    """Measures the angles' spectra over all segments, then conditions any one of them.

    A segment in which a band stands far above the rest, as in a calibration manoeuvre, gets a gain
    of its own there, and stays out of the gain of the others.
    """

    def __init__(
        self, pointing: Pointing, layout: Layout, segments: list[Segment], noise: SensingNoise
    ) -> None:
        self.pointing, self.layout, self.noise = pointing, layout, noise
        edges = band_edges(layout.band, _BANDS)
        duration = sum(s.stop - s.start - layout.margin for s in segments) * layout.dt
        self.edges = edges[[*merge_starts(np.diff(edges) * duration, _LEAST_BINS), -1]]
        sums, bins = map(np.array, zip(*ordered_map(self._survey, segments), strict=True))
        cells = sums / np.maximum(bins, 1)[..., None, None, None]
        ordinary = np.ones(cells.shape[:3], dtype=bool)
        typical = np.median(cells.real, axis=0)
        self.basis = np.linalg.eigh(np.einsum("b,bcij->cij", bins.sum(axis=0), typical))[1]
        if len(segments) > 2:
            power = np.einsum("cik,sbcij,cjk->sbck", self.basis, cells.real, self.basis)
            limit = 2 * np.median(power, axis=0) * detection_threshold(bins)[..., None, None]
            ordinary = (power <= np.maximum(limit, 1)).all(axis=-1)
        pooled = np.einsum("sbc,sbcij->bcij", ordinary, sums)
        self.bins = np.einsum("sbc,sb->bc", ordinary, bins)
        #: The spectral matrices of ordinary segments, (bands, 3, 4, 4).
        self.spectral = pooled / np.maximum(self.bins, 1)[..., None, None]
        #: Real eigenvectors of each spacecraft's angles, (3, 4, 4), weakest first.
        self.basis = np.linalg.eigh(pooled.real.sum(axis=0))[1]
        self.gain, self.kept = np.empty((2, *pooled.shape), dtype=complex)
        for b, c in np.ndindex(*self.bins.shape):
            self.gain[b, c], self.kept[b, c] = self._gain(c, self.spectral[b, c], self.bins[b, c])
        self._own_gains: dict[Segment, Array] = {}
        for s, b, c in np.argwhere(~ordinary):
            own = self._own_gains.setdefault(segments[s], self.gain.copy())
            own[b, c] = self._gain(c, cells[s, b, c], bins[s, b])[0]

    def _gain(self, spacecraft: int, spectral: Array, bins: float) -> list[Array]:
        basis = self.basis[spacecraft]
        return [basis @ matrix @ basis.T for matrix in gain(basis.T @ spectral @ basis, bins)]

    def band_of(self, f: Array) -> Array:
        """The band that serves each frequency; the outer ones reach beyond the fit's band."""
        return np.searchsorted(self.edges[1:-1], f, side="right")

    def _spectra(self, angles: Array) -> tuple[Array, Array, Array, Array, int]:
        """Frequencies, the tapered FFT of the angles' changes, their response, the taper, n."""
        size, dt = angles.shape[-1], self.layout.dt
        padded = fft.next_fast_len(size, real=True)
        f = fft.rfftfreq(padded, dt)
        x = angles.reshape(3, 4, size) / self.noise.scale[..., None]
        if self.layout.rates:
            response = 2j * np.pi * f
        else:  # Differences, or slow pointing would leak through the taper into the band.
            x, response = np.diff(x, prepend=x[..., :1]), 1 - np.exp(-2j * np.pi * f * dt)
        taper = window(np.arange(size), size, 0, self.layout.margin, self.layout.margin)
        return (
            f,
            fft.rfft((x - x.mean(axis=-1, keepdims=True)) * taper, padded),
            response,
            taper,
            padded,
        )

    def _survey(self, segment: Segment) -> tuple[Array, Array]:
        angles = self.pointing.angles(segment.start, segment.stop)
        f, spectra, response, taper, _ = self._spectra(angles)
        expected = np.abs(response) * self.noise.shape(np.maximum(f, self.noise.shape.lowest))
        expected *= np.sqrt(taper @ taper / (2 * self.layout.dt))
        bounds = np.searchsorted(f, self.edges)
        blocks = [spectra[..., a:b] / expected[a:b] for a, b in pairwise(bounds)]
        return np.array([z @ z.conj().swapaxes(1, 2) for z in blocks]), np.diff(bounds)

    def conditioned(self, segment: Segment, angles: Array) -> Array:
        """The expectation of the true angles, (6, 2, n). Slow pointing passes unchanged."""
        f, spectra, response, _, padded = self._spectra(angles)
        gains = self._own_gains.get(segment, self.gain)
        bounds = np.searchsorted(f, [self.edges[0] / 2, *self.edges[1:-1], np.inf])
        error = np.zeros_like(spectra)
        for matrix, a, b in zip(gains, bounds, bounds[1:], strict=False):
            error[..., a:b] = (np.eye(4) - matrix) @ spectra[..., a:b]
            if not self.layout.rates:
                error[..., a:b] /= response[a:b]
        series = fft.irfft(error, padded)[..., : angles.shape[-1]] * self.noise.scale[..., None]
        return angles - series.reshape(angles.shape)

    def spectra(self) -> AngleSpectra:
        """What was measured, without the data."""
        return AngleSpectra(self.noise, self.edges, self.spectral, self.bins, self.gain, self.kept)


def pair_coherence(spectral: Array, weights: Array) -> dict[str, Array]:
    """The mean squared coherence of each spacecraft's two pitch angles, and two yaw angles."""
    out = {}
    for k, angle in enumerate(ANGLES):
        power = (spectral[..., k, k] * spectral[..., k + 2, k + 2]).real
        coherence = np.abs(spectral[..., k, k + 2]) ** 2 / np.maximum(power, 1e-300)
        out[angle] = np.sum(coherence * weights, axis=0) / weights.sum(axis=0)
    return out
