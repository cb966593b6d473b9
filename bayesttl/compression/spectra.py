"""The spectra of one segment: its TDI channels, the TTL in them, and its regressors.

The channels must cancel laser noise, so they are interpolated in the time domain. The TTL needs
five digits only, and gets its delays as phase factors, which is several times faster. Each channel
is advanced by half its span, so that it lies under the same window as the angles that caused it.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import fft

from ..data.recording import Recording
from ..instrument.constellation import Array, far
from ..instrument.terms import Terms
from ..tdi.chain import Chain
from ..tdi.combinations import middle, port_terms, span
from ..tdi.delays import smoothed
from .kernels import apply_transfers, port_transfers
from .segments import Frame, Segment, SegmentLayout

#: Spectra are kept from one pass to the next, up to so many bytes.
_CACHE_BYTES = 120e6
T = TypeVar("T")


@dataclass(frozen=True)
class SegmentSpectra:
    """What TDI makes of one segment."""

    frame: Frame
    #: The clock-corrected channels after the low-pass, (channels, f).
    data: Array
    #: For each channel, the rows that `port_transfers` takes.
    shifts: list[Array]
    delays: Array
    #: Mean beat frequencies over the modulation frequency; None for links.
    beats: dict[str, float] | None

    def transfers(self, lag: Array) -> Array:
        """T₀ and T₁, (channels, 2, 12, f), for angles that are `lag` seconds late by spacecraft."""
        f, rates = self.frame.f, self.frame.layout.rates
        by_port = np.tile(np.repeat(lag, 2), 2)
        return np.array(
            [port_transfers(rows, by_port, len(f), 2 * np.pi * f[1], rates) for rows in self.shifts]
        )

    def ttl(self, paths: Array, transfers: Array) -> Array:
        """What the paths at the 12 ports put into `data`. Y belongs to t·ẋ = d(t·x)/dt − x."""
        frame = self.frame
        t = (np.arange(frame.size) - (frame.size - 1) / 2) * frame.layout.dt
        x = frame.low_passed(paths)
        y = frame.low_passed(paths * t) * (2j * np.pi * frame.f) - x
        return apply_transfers(transfers, x, y)


def regressor_bins(frame: Frame, terms: Terms, regressors: Array, slow: Array) -> Array:
    """The windowed bins of the `regressors`, given the `slow` factors at the frame's positions.

    They are too slow for the filters to see, so only the signals and products are filtered.
    """
    local = regressors.reshape(3, terms.n_local, -1)
    signals, products = (
        fft.irfft(frame.transform(local[:, rows]), frame.decimated)
        for rows in (slice(terms.n_signals), terms.products)
    )
    return frame.windowed(terms.regressors(signals, slow, products))


class Cache:
    """Keeps what it is given until it is full."""

    def __init__(self) -> None:
        self._items: dict[Hashable, Any] = {}
        self._bytes = 0

    def get(self, key: Hashable, make: Callable[[], T], size: Callable[[T], int]) -> T:
        if key in self._items:
            return self._items[key]
        item = make()
        if self._bytes < _CACHE_BYTES:
            self._items[key], self._bytes = item, self._bytes + size(item)
        return item


class Analyser:
    """Carries segments of a recording through TDI. `arm` is the mean delay in s."""

    def __init__(
        self,
        recording: Recording,
        layout: SegmentLayout,
        channels: Sequence[str],
        taps: int,
        arm: float,
    ) -> None:
        self.recording, self.layout, self.channels, self.taps = recording, layout, channels, taps
        #: Seconds by which each channel is advanced, and by which TDI then spreads a sample.
        self.leads = np.array([middle(channel) for channel in channels]) * arm
        self.spread = (span(channels) / 2 + 1 + recording.raw) * arm
        self._cache = Cache()

    def __call__(self, segment: Segment) -> SegmentSpectra:
        return self._cache.get(
            segment, partial(self._compute, segment), lambda x: 2 * x.data.nbytes
        )

    def _compute(self, segment: Segment) -> SegmentSpectra:
        frame, reach = self.layout.frame(segment), self.layout.tdi_reach
        chain = Chain(self.recording, segment.start, segment.stop, self.taps)
        cleaned = np.zeros((len(self.channels), frame.size))
        for row, channel, lead in zip(cleaned, self.channels, self.leads, strict=True):
            # Total beat frequencies leave trends far above the filter's stop band. `analyse`
            # removes the same polynomials from data and TTL alike, so this is harmless.
            valid = slice(reach, frame.size - reach + int(lead / self.layout.dt))
            series = (chain.channel(channel) - chain.clock_noise(channel))[valid]
            row[valid] = series - smoothed(series, frame.trend_degree)
        shifts = [
            np.array(
                [
                    (port, term.factor, *chain.delays.line(term.operators))
                    for port, polynomial in enumerate(port_terms(channel))
                    for term in polynomial
                ]
            )
            for channel in self.channels
        ]
        for rows, lead in zip(shifts, self.leads, strict=True):
            rows[:, 2] += lead * (1 + rows[:, 3])
        beats = None
        if modulation := self.recording.modulation:
            beats = {
                name: float(beat.mean()) / modulation[far(name[-2:])]
                for name, beat in chain.beats.items()
            }
        data = frame.low_passed(cleaned) * np.exp(2j * np.pi * np.outer(self.leads, frame.f))
        return SegmentSpectra(frame, data, shifts, chain.delays.mean, beats)
