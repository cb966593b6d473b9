"""The windowed spectra of one segment: its TDI channels, and their TTL columns.

The channels must cancel laser noise, so they are interpolated in the time domain. The columns need
five digits only, and get their delays as phase factors, which is several times faster.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.recording import Recording
from ..instrument.coefficients import PORTS, ROWS, port_series
from ..instrument.constellation import Array, far
from ..tdi.chain import Chain
from ..tdi.combinations import port_terms
from ..tdi.delays import smoothed
from .kernels import apply_transfers, port_transfers
from .segments import Frame, Layout, Segment

#: Channel spectra are kept from one pass to the next, up to so many bytes.
_CACHE_BYTES = 200e6
#: Columns at a time: few enough to stay in the processor's cache between their transforms.
_BLOCK = 8


@dataclass(frozen=True)
class SegmentSpectra:
    """What TDI makes of one segment."""

    frame: Frame
    #: The clock-corrected channels, (channels, bins).
    data: Array
    #: For each channel, the rows that `port_transfers` takes.
    terms: list[Array]
    delays: Array
    #: Mean beat frequencies over the modulation frequency; None for links.
    beats: dict[str, float] | None

    def inputs(self, series: Array) -> tuple[Array, Array]:
        """The filtered spectra of `series`, x, and of t·ẋ = d(t·x)/dt − x."""
        frame = self.frame
        t = (np.arange(frame.size) - (frame.size - 1) / 2) * frame.layout.dt
        x = frame.transform(series)
        y = frame.transform(series * t)
        y *= 2j * np.pi * frame.f
        y -= x
        return x, y

    def transfers(self) -> list[Array]:
        f, rates = self.frame.f, self.frame.layout.rates
        return [port_transfers(terms, len(f), 2 * np.pi * f[1], rates) for terms in self.terms]

    def columns(self, inputs: tuple[Array, Array], size: int) -> Array:
        """The first `size` columns, then the data: (channels, size + 1, bins)."""
        out = np.empty((len(self.data), size + 1, self.data.shape[1]), dtype=complex)
        for c, transfers in enumerate(self.transfers()):
            for first in range(0, size, _BLOCK):
                block = slice(first, min(first + _BLOCK, size))
                spectra = apply_transfers(transfers, *inputs, PORTS[block], ROWS[block])
                out[c, block] = self.frame.analyse(spectra)
        out[:, size] = self.data
        return out

    def ttl(self, regressors: Array, theta: Array) -> Array:
        """The TTL that the coefficients `theta` put into the channels, (channels, bins)."""
        x, y = self.inputs(port_series(theta, regressors))
        ports = np.arange(12)
        spectra = [apply_transfers(t, x, y, ports, ports).sum(axis=0) for t in self.transfers()]
        return self.frame.analyse(np.array(spectra))


class Analyser:
    """Carries segments of a recording through TDI."""

    def __init__(
        self, recording: Recording, layout: Layout, channels: Sequence[str], taps: int
    ) -> None:
        self.recording, self.layout, self.channels, self.taps = recording, layout, channels, taps
        self._known: dict[Segment, SegmentSpectra] = {}

    def __call__(self, segment: Segment) -> SegmentSpectra:
        spectra = self._known.get(segment) or self._compute(segment)
        if len(self._known) * spectra.data.nbytes < _CACHE_BYTES:
            self._known[segment] = spectra
        return spectra

    def _compute(self, segment: Segment) -> SegmentSpectra:
        frame = self.layout.frame(segment)
        chain = Chain(self.recording, segment.start, segment.stop, self.taps)
        series = np.array([chain.channel(c) - chain.clock_noise(c) for c in self.channels])
        # Total beat frequencies leave trends far above the filter's stop band. `analyse` removes
        # the same polynomials from data and columns alike, so taking them out here is harmless.
        valid = slice(self.layout.tdi_reach, -self.layout.tdi_reach)
        cleaned = np.zeros_like(series)
        cleaned[:, valid] = series[:, valid] - smoothed(series[:, valid], frame.trend_degree)
        terms = [
            np.array(
                [
                    (port, term.factor, *chain.delays.line(term.operators))
                    for port, polynomial in enumerate(port_terms(channel))
                    for term in polynomial
                ]
            )
            for channel in self.channels
        ]
        beats = None
        if modulation := self.recording.modulation:
            beats = {
                name: float(beat.mean()) / modulation[far(name[-2:])]
                for name, beat in chain.beats.items()
            }
        data = frame.analyse(frame.transform(cleaned)).copy()
        return SegmentSpectra(frame, data, terms, chain.delays.mean, beats)
