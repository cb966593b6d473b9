"""Whitening a segment's channels with the noise model, bin by bin.

The model gives the channels' cross spectrum S(f). A segment's filters and window turn that into the
covariance C = L·Lᴴ of its bins, and the whitening matrix is L⁻¹. It is lower triangular, so the
first channels do not depend on the later ones, and one pass serves ζ and all channels alike.
"""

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


#: Segments share a whitening if their delays agree to this phase, in rad at the top of the band,
#: and to this share of an arm; and their beat frequencies to this share of the modulation's.
_DELAY_STEP, _BEAT_STEP = 1e-2, 2e-4


@dataclass(frozen=True)
class NoiseSums:
    """Sums over the kept bins of each fine band, which is the first axis."""

    counts: Array
    f: Array
    #: Each channel's part of ln det S.
    log_det: Array
    #: The channels' response to unit noise in the links.
    links: Array
    #: L[c, a]·L*[c, b], which takes a whitened covariance back to PSDs.
    mixing: Array
    #: The whitened covariance of each group of noise sources.
    shares: dict[str, Array]

    def counted(self, share: Array, weight: float) -> "NoiseSums":
        """If a bin counts for its band's `share`, in a segment whose noise power is 1/`weight`."""
        counts, f, log_det, links, mixing = (
            (x.T * share).T for x in (self.counts, self.f, self.log_det, self.links, self.mixing)
        )
        shares = {group: ((x * weight).T * share).T for group, x in self.shares.items()}
        return NoiseSums(
            counts, f, log_det - counts[:, None] * np.log(weight), links, mixing, shares
        )


@dataclass(frozen=True, eq=False)
class Whitening:
    """For the bins of a frame's band."""

    #: L⁻¹, (channel, channel, bin); zero in the bins that are not kept.
    matrix: Array
    keep: Array
    #: The first bin of each fine band, and the end.
    bounds: Array
    sums: NoiseSums


@dataclass(frozen=True, eq=False)
class CoupledSensingNoise:
    """The errors of the signals, as in `SensorKnowledge`, and the couplings that let them in."""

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
        sensing: CoupledSensingNoise | None = None,
    ) -> None:
        self.mission, self.channels, self.leads, self.edges = mission, channels, leads, edges
        self.fitted, self.sensing = fitted, sensing
        self._cached, self._lock = lru_cache(maxsize=16)(self._build), threading.Lock()

    def with_sensing(self, sensing: CoupledSensingNoise) -> "Whitener":
        return Whitener(self.mission, self.channels, self.fitted, self.leads, self.edges, sensing)

    def at(self, frame: Frame, delays: Array, beats: Mapping[str, float] | None) -> Whitening:
        step = min(_DELAY_STEP / (2 * np.pi * frame.layout.band[1]), _DELAY_STEP * delays.max())
        step = 2.0 ** np.floor(np.log2(step))
        rounded = beats and tuple(
            (name, round(beat / _BEAT_STEP) * _BEAT_STEP) for name, beat in beats.items()
        )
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
            let_in = sensing_covariance(ports, sensing.coupling, sensing.noise.signal_scale, errors)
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

        def summed(values: Array) -> Array:
            return band_sums(values * keep, f, self.edges)

        sums = NoiseSums(
            counts=summed(np.ones(len(f))),
            f=summed(f),
            log_det=summed(np.log(np.einsum("ccf->cf", root).real ** 2)),
            links=summed((np.abs(ports[:, :6, frame.band]) ** 2).sum(axis=1)),
            mixing=summed(root[:, :, None] * root[:, None].conj()),
            shares={
                g: summed(sandwich(matrix, frame.expected(x * turn))) for g, x in groups.items()
            },
        )
        return Whitening(matrix, keep, np.searchsorted(f, self.edges), sums)
