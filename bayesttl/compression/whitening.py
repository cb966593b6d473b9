"""Whitening a segment's channels with the noise model, bin by bin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from ..likelihood.bands import band_sums
from ..noise.covariance import noise_covariance, sensing_covariance
from ..noise.missions import Mission
from ..tdi.response import Response
from .conditioning import Conditioner
from .segments import Frame

#: A bin is dropped when more than this share of a channel's power is leakage from elsewhere.
_MOST_LEAKAGE = 0.2


@dataclass(frozen=True, eq=False)
class Whitening:
    """For the bins of a frame's band. Dropped bins have a zero matrix."""

    frame: Frame
    #: Lower triangular, (channels, channels, bins), so that ζ stays itself when it comes first.
    matrix: Array
    keep: Array
    log_det: Array
    #: The inverse of `matrix`: a square root of the model's covariance, filter included.
    root: Array
    ports: Array
    #: Each group's whitened covariance, summed over the bins of each band.
    shares: dict[str, Array]


def sandwich(matrix: Array, covariance: Array) -> Array:
    """W·C·Wᴴ for each bin, with all of shape (channels, channels, bins)."""
    return np.einsum("acf,bcf->abf", np.einsum("adf,dcf->acf", matrix, covariance), matrix.conj())


class Whitener:
    """Makes whitenings, and shares them among segments of like shape, delays and beat frequencies.

    `coupling` is the linear coefficients through which sensing noise is to count as noise.
    """

    def __init__(
        self,
        mission: Mission,
        channels: Sequence[str],
        edges: Array,
        conditioner: Conditioner,
        coupling: Array | None = None,
    ) -> None:
        self.mission, self.channels, self.edges = mission, channels, edges
        self.conditioner, self.coupling = conditioner, coupling
        self._cached = lru_cache(maxsize=16)(self._build)

    def at(self, frame: Frame, delays: Array, beats: Mapping[str, float] | None) -> Whitening:
        step = 3e-3 / (2 * np.pi * frame.layout.band[1])
        step = min(step, 3e-3 * delays.max())
        step = 2.0 ** np.floor(np.log2(step))
        rounded = beats and tuple((name, round(beat / 2e-4) * 2e-4) for name, beat in beats.items())
        return self._cached(frame, tuple(np.round(delays / step) * step), rounded)

    def _build(
        self, frame: Frame, delays: tuple[float, ...], beats: tuple[tuple[str, float], ...] | None
    ) -> Whitening:
        response = Response(frame.f, np.array(delays))
        ports = response.ports(self.channels)
        groups = noise_covariance(
            self.mission, self.channels, response, dict(beats) if beats else None
        )
        total = np.sum(list(groups.values()), axis=0)
        if self.coupling is not None:
            total = total + self._sensing(frame, ports, self.coupling, self.conditioner.gain)
        expected = np.moveaxis(frame.expected(total), -1, 0)
        floor = 1e-14 * np.abs(np.diagonal(expected, axis1=1, axis2=2)).max(axis=0, initial=0)
        try:
            factor = np.linalg.cholesky(expected + np.diag(floor))
        except np.linalg.LinAlgError:
            raise InputError("the noise model is zero in the band") from None
        matrix = np.ascontiguousarray(np.moveaxis(np.linalg.inv(factor), 0, -1))
        gain = frame.gain[frame.band]
        # This drops the bins at the zeros of a channel's response.
        own = np.trace(sandwich(matrix, total[..., frame.band] * gain**2)).real
        keep = (own > len(self.channels) - _MOST_LEAKAGE) & (gain > 0.2)
        matrix *= keep
        pivots = np.diagonal(factor, axis1=1, axis2=2).real ** 2
        log_det = keep * np.log(pivots / np.maximum(gain, 0.2)[:, None] ** 2).sum(axis=1)
        shares = {name: self._share(frame, matrix, group) for name, group in groups.items()}
        return Whitening(frame, matrix, keep, log_det, np.moveaxis(factor, 0, -1), ports, shares)

    def _share(self, frame: Frame, matrix: Array, covariance: Array) -> Array:
        whitened = sandwich(matrix, frame.expected(covariance))
        return band_sums(whitened, frame.f[frame.band], self.edges)

    def _sensing(self, frame: Frame, ports: Array, coupling: Array, weights: Array) -> Array:
        noise = self.conditioner.noise
        by_bin = weights[self.conditioner.band_of(frame.f)]
        return sensing_covariance(ports, coupling, noise.scale, by_bin) * noise.shape(frame.f) ** 2

    def sensing_shares(self, whitening: Whitening, coupling: Array) -> dict[str, Array]:
        """The sensing noise that conditioning leaves ("dws"), and all of it that was let in."""
        frame, conditioner = whitening.frame, self.conditioner
        return {
            name: self._share(
                frame, whitening.matrix, self._sensing(frame, whitening.ports, coupling, weights)
            )
            for name, weights in (("dws", conditioner.gain), ("dws_kept", conditioner.kept))
        }
