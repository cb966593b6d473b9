"""The laser noise that wrong delays leave in the TDI channels of a short piece of data.

A channel r is linear in a small error x of each of the six delays:

    r(f) = Σₖ xₖ · (−∂r/∂dₖ)(f) + Σₘ Cₘ · Tₘ(f) · aₘ(f) + noise.

So one regression finds all six. The TTL of the measured angles a, with its 24 couplings C, is
fitted alongside and marginalised, since it would otherwise hide them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..compression.segments import MAX_SEGMENT_SAMPLES, Segment, SegmentLayout
from ..data import stretches as rows
from ..data.recording import Recording
from ..instrument.constellation import ANGLES, INDEX, MOSAS, Array, far, series_names
from ..tdi.chain import Chain
from ..tdi.combinations import (
    SURVIVOR,
    Monomial,
    channel_terms,
    eta_terms,
    mosas_of,
    port_terms,
    reach,
)
from ..tdi.delays import Delays

#: The band, over the sampling rate; and the taps with which TDI cancels laser noise up to its top.
_BAND, _TAPS = (0.005, 0.2), 56
#: In Hz. Faster data are treated as if at this rate, since higher frequencies add nothing.
_HIGHEST_RATE = 4.0
#: The samples of a piece, which fix a delay to about a nanosecond; and the most pieces.
_ROWS, _PIECES = 3072, 8
#: In s: the step of the numerical derivative by a delay.
_DERIVATIVE_STEP = 1e-6
#: The noise is taken as white over so many bins, which gives its level to 10%.
_BINS_PER_LEVEL = 100
#: Of a channel's mean gain: what is added to it, so that its zeros get no infinite weight.
_GAIN_FLOOR = 0.05
#: Angles may be copies of each other, and data may be free of noise: these keep all finite.
_RIDGE, _LEAST_LEVEL, _TINY = 1e-10, 1e-6, 1e-60


class DelayLikelihood(NamedTuple):
    """ln L = −(power − 2·slope·x + x·curvature·x)/2 for a further change x of the six delays."""

    curvature: Array
    slope: Array
    power: float

    def step(self, prior: Array, offset: Array) -> Array:
        """The best change, under a prior of this precision whose centre lies `offset` behind."""
        return np.linalg.solve(self.curvature + prior, self.slope - prior @ offset)


class RangingPiece:
    """One short, whole stretch, and its channels as functions of the delays."""

    def __init__(
        self, recording: Recording, channels: Sequence[str], layout: SegmentLayout
    ) -> None:
        size = recording.time.size
        self.recording, self.channels = recording, channels
        ramp = (size - 2 * layout.margin) // 8
        self.frame = layout.frame(Segment(0, size, ramp, ramp))
        self.f = self.frame.f[self.frame.band]
        #: The delays, (mosa, time) in s.
        self.measured = recording.filled(["d"], 0, size)[0]
        kinds = [*ANGLES, *(("sci", "tmi", "ref") if recording.raw else ("eta",))]
        spectra = self._transform(recording.filled(kinds, 0, size).reshape(-1, size))
        self.spectra = dict(zip(series_names(*kinds), spectra, strict=True))

    def _transform(self, x: Array) -> Array:
        return self.frame.transform(x - np.linspace(x[:, 0], x[:, -1], x.shape[1], axis=1))

    def _combined(
        self, terms: Sequence[Monomial], delays: Array, spectra: Mapping[str, Array]
    ) -> Array:
        """A polynomial of constant delays; a series without a spectrum counts as 1."""
        total = np.zeros(len(self.frame.f), dtype=complex)
        for name, factor, operators in terms:
            shift = sum(
                -delays[INDEX[op[2:]]] if op[0] == "D" else delays[INDEX[far(op[2:])]]
                for op in operators
            )
            total += factor * spectra.get(name, 1) * np.exp(2j * np.pi * shift * self.frame.f)
        return total

    def rough(self, delays: Array) -> Array:
        """r, (channel, f), for constant delays: good for slopes, not for picometres."""
        eta = self.spectra
        if self.recording.raw:
            eta = {f"eta_{m}": self._combined(eta_terms(m), delays, eta) for m in MOSAS}
        spectra = [self._combined(channel_terms(c), delays, eta) for c in self.channels]
        return self.frame.analyse(np.array(spectra))

    def ports(self, delays: Array) -> Array:
        """T: how the twelve ports of TTL reach the channels, (channel, port, f)."""
        return np.array(
            [[self._combined(terms, delays, {}) for terms in port_terms(c)] for c in self.channels]
        )

    def residual(self, offsets: Array) -> Array:
        """r, (channel, f), with these offsets on the measured delays."""
        delays = Delays(self.measured + offsets[:, None], self.recording.time.dt)
        chain = Chain(self.recording, 0, delays.size, _TAPS, delays)
        x = np.array([chain.channel(c) - chain.clock_noise(c) for c in self.channels])
        edge = self.frame.layout.tdi_reach
        x[:, :edge], x[:, -edge:] = x[:, edge, None], x[:, -edge - 1, None]
        return self.frame.analyse(self._transform(x))

    def likelihood(self, offsets: Array, highest: float = np.inf) -> DelayLikelihood:
        """Of a change from `offsets`, from the frequencies below `highest`."""
        delays = self.measured.mean(axis=1) + offsets
        here, ports = self.rough(delays), self.ports(delays)
        slopes = [
            (here - self.rough(delays + _DERIVATIVE_STEP * unit)) / _DERIVATIVE_STEP
            for unit in np.eye(len(MOSAS))
        ]
        ttl = [
            self.frame.analyse(ports[:, k] * self.spectra[f"{angle}_{mosa}"])
            for k, mosa in enumerate(2 * MOSAS)
            for angle in ANGLES
        ]
        # Whiten: by the channels' gain, and then by the residual's own level in each band.
        gain = np.sum(np.abs(ports[..., self.frame.band]) ** 2, axis=1)
        gain += _GAIN_FLOOR * gain.mean(axis=1, keepdims=True)
        columns = np.array([*ttl, *slopes, self.residual(offsets)]) / np.sqrt(gain)
        columns = columns[..., self.f < highest]
        for band in np.array_split(columns, max(columns.shape[-1] // _BINS_PER_LEVEL, 1), axis=-1):
            band /= np.sqrt(np.mean(np.abs(band[-1]) ** 2, axis=-1, keepdims=True) / 2 + _TINY)
        flat = columns.reshape(len(columns), -1)
        left = _without_first((flat.conj() @ flat.T).real, len(ttl))
        left /= max(left[-1, -1] / (2 * flat.shape[1]), _LEAST_LEVEL)
        return DelayLikelihood(left[:-1, :-1], left[:-1, -1], left[-1, -1])


def _without_first(gram: Array, count: int) -> Array:
    """The Gram matrix of the other columns, once the first `count` are projected out."""
    norm = np.sqrt(gram.diagonal()[:count]) + _TINY
    cross = gram[:count, count:] / norm[:, None]
    own = gram[:count, :count] / np.outer(norm, norm) + _RIDGE * np.eye(count)
    return gram[count:, count:] - cross.T @ np.linalg.solve(own, cross)


def ranging_pieces(
    recording: Recording, longest: float, exclude: rows.Intervals = ()
) -> Iterator[RangingPiece]:
    """Whole pieces from all over the recording, whose delays are below `longest` s."""
    time = recording.time
    rate = min(1 / time.dt, _HIGHEST_RATE)
    spoilt = reach(["X", "zeta"], longest, time.dt, _TAPS, 1 + recording.raw)
    layout = SegmentLayout(time.dt, (_BAND[0] * rate, _BAND[1] * rate), recording.rates, spoilt)
    inner = round(_ROWS / (rate * time.dt))
    length = 2 * layout.margin + inner
    if length > 2 * MAX_SEGMENT_SAMPLES:
        return
    for start in range(0, time.size - 1, max(math.ceil(time.size / _PIECES), length)):
        part = recording.rows(start, min(start + length, time.size))
        masks = rows.whole_rows(part)
        lost = rows.lost_arm(masks)
        channels = [SURVIVOR[lost]] if lost else ["zeta", "X", "Y"]
        whole = rows.usable(part, masks, mosas_of(channels))
        whole = rows.without(whole, rows.rows_of(part, exclude))
        first, last = max(whole, key=lambda run: run[1] - run[0], default=(0, 0))
        if last - first > 2 * layout.margin + inner // 4:  # A quarter of a piece will do.
            yield RangingPiece(part.rows(first, last), channels, layout)
