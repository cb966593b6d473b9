"""Whitening a segment's channels with the noise model, bin by bin."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from ..likelihood.bands import band_sums
from ..noise.covariance import noise_covariance, sensing_covariance
from ..noise.missions import Mission
from ..noise.sensing import SensingNoise
from ..tdi.response import Response
from .segments import Frame

#: A bin is dropped when more than this share of a channel's power is leakage from elsewhere.
_MOST_LEAKAGE = 0.2
#: Or when the filters pass less than this.
LEAST_GAIN = 0.2


@dataclass(frozen=True, eq=False)
class Whitening:
    """For the bins of a frame's band. Dropped bins have a zero matrix."""

    #: Lower triangular, (channels, channels, bins), so that the first channel stays itself.
    matrix: Array
    keep: Array
    #: The first bin of each fine band, and the end.
    bounds: Array
    #: Sums over the kept bins of each fine band: "counts"; each channel's part of "log_det"; "f";
    #: the response to unit noise in the "links"; and the "mixing" L[c, a]·L*[c, b] that takes a
    #: whitened covariance back to PSDs.
    sums: dict[str, Array]
    #: Each group's whitened covariance, summed likewise.
    shares: dict[str, Array]


@dataclass(frozen=True, eq=False)
class LetIn:
    """Errors of the angles by fine band, (bands, 3, 4, 4), and the couplings that let them in."""

    noise: SensingNoise
    errors: Array
    coupling: Array


def sandwich(matrix: Array, covariance: Array) -> Array:
    """W·C·Wᴴ for each bin, with all of shape (channels, channels, bins)."""
    return np.einsum("acf,bcf->abf", np.einsum("adf,dcf->acf", matrix, covariance), matrix.conj())


class Whitener:
    """Makes whitenings, and shares them among segments of like shape, delays and beat frequencies.

    The channels are advanced by `leads` seconds. What `sensing` lets in counts as noise too.
    The first `fitted` channels decide which bins are dropped.
    """

    def __init__(
        self,
        mission: Mission,
        channels: Sequence[str],
        fitted: int,
        leads: Array,
        edges: Array,
        sensing: LetIn | None = None,
    ) -> None:
        self.mission, self.channels, self.leads, self.edges = mission, channels, leads, edges
        self.fitted, self.sensing = fitted, sensing
        self._cached, self._lock = lru_cache(maxsize=16)(self._build), threading.Lock()

    def at(self, frame: Frame, delays: Array, beats: Mapping[str, float] | None) -> Whitening:
        step = min(1e-2 / (2 * np.pi * frame.layout.band[1]), 1e-2 * delays.max())
        step = 2.0 ** np.floor(np.log2(step))
        rounded = beats and tuple((name, round(beat / 2e-4) * 2e-4) for name, beat in beats.items())
        with self._lock:
            return self._cached(frame, tuple(np.round(delays / step) * step), rounded)

    def _build(
        self, frame: Frame, delays: tuple[float, ...], beats: tuple[tuple[str, float], ...] | None
    ) -> Whitening:
        response, f = Response(frame.f, np.array(delays)), frame.f[frame.band]
        ports = response.ports(self.channels)
        advance = np.exp(2j * np.pi * np.outer(self.leads, frame.f))
        turn = advance[:, None] * advance.conj()
        groups = noise_covariance(
            self.mission, self.channels, response, dict(beats) if beats else None
        )
        total = np.sum(list(groups.values()), axis=0)
        if sensing := self.sensing:
            errors = sensing.errors[np.searchsorted(self.edges[1:-1], frame.f, side="right")]
            let_in = sensing_covariance(ports, sensing.coupling, sensing.noise.scale, errors)
            total = total + let_in * sensing.noise.shape(frame.f) ** 2
        total = total * turn
        expected = np.moveaxis(frame.expected(total), -1, 0)
        floor = 1e-14 * np.abs(np.diagonal(expected, axis1=1, axis2=2)).max(axis=0, initial=0)
        try:
            factor = np.linalg.cholesky(expected + np.diag(floor))
        except np.linalg.LinAlgError:
            raise InputError("the noise model is zero in the band") from None
        matrix = np.ascontiguousarray(np.moveaxis(np.linalg.inv(factor), 0, -1))
        gain = frame.gain[frame.band]
        # This drops the bins at the zeros of a channel's response.
        own = sandwich(matrix, total[..., frame.band] * gain**2)[: self.fitted, : self.fitted]
        keep = (np.trace(own).real > self.fitted - _MOST_LEAKAGE) & (gain > LEAST_GAIN)
        matrix *= keep
        root = np.moveaxis(factor, 0, -1) / np.maximum(gain, LEAST_GAIN)
        sums = {
            "counts": np.ones(len(f)),
            "f": f,
            "log_det": np.log(np.einsum("ccf->cf", root).real ** 2),
            "links": (np.abs(ports[:, :6, frame.band]) ** 2).sum(axis=1),
            "mixing": root[:, :, None] * root[:, None].conj(),
        }
        shares = {name: sandwich(matrix, frame.expected(x * turn)) for name, x in groups.items()}
        return Whitening(
            matrix,
            keep,
            np.searchsorted(f, self.edges),
            *(
                {name: band_sums(x * keep, f, self.edges) for name, x in part.items()}
                for part in (sums, shares)
            ),
        )
