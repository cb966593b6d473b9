"""TDI ranging: the errors of the delays, from the laser noise that they leave in the channels.

A channel is linear in a small error of each delay, so a regression on a short piece finds all six.
The TTL of the measured angles is fitted alongside, since it would otherwise hide them.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..compression.segments import Segment, SegmentLayout
from ..data import stretches as rows
from ..data.joining import typical_delay
from ..data.recording import Recording, Series
from ..errors import InputError
from ..instrument.constellation import ANGLES, FAR, INDEX, MOSAS, Array, far, series_names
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

_TAPS, _ROWS, _PIECES = 56, 3072, 8
#: A bias counts if it is above this many seconds, and leaves this share of the residual's power.
_LEAST_BIAS, _LEAST_SHARE = 1e-8, 0.1
_USUAL_BIAS = 3e-6


class _Regression(NamedTuple):
    """ln L = −(power − 2·slope·x + x·curvature·x)/2 for a further change x of the six delays."""

    curvature: Array
    slope: Array
    power: float

    def step(self, prior: Array, offset: Array) -> Array:
        """The best change, under a prior of this precision whose centre lies `offset` behind."""
        return np.linalg.solve(self.curvature + prior, self.slope - prior @ offset)

    def shows_bias(self) -> bool:
        # Without laser noise, only an error far above this prior could change the power.
        x = self.step(np.eye(6) / (10 * _USUAL_BIAS) ** 2, np.zeros(6))
        explained = 2 * self.slope @ x - x @ self.curvature @ x
        return bool(
            explained > max(_LEAST_SHARE * self.power, 80) and np.abs(x).max() > _LEAST_BIAS
        )


class _Piece:
    """One short, whole stretch, and its channels as functions of the delays."""

    def __init__(
        self, recording: Recording, channels: Sequence[str], layout: SegmentLayout
    ) -> None:
        size = recording.time.size
        self.recording, self.channels = recording, channels
        ramp = (size - 2 * layout.margin) // 8
        self.frame = layout.frame(Segment(0, size, ramp, ramp))
        self.f = self.frame.f[self.frame.band]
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
        """The channels' bins for constant delays: good for slopes, not for picometres."""
        eta = self.spectra
        if self.recording.raw:
            eta = {f"eta_{m}": self._combined(eta_terms(m), delays, eta) for m in MOSAS}
        spectra = [self._combined(channel_terms(c), delays, eta) for c in self.channels]
        return self.frame.analyse(np.array(spectra))

    def ports(self, delays: Array) -> Array:
        """How the twelve ports of TTL reach the channels, (channels, 12, f)."""
        return np.array(
            [[self._combined(terms, delays, {}) for terms in port_terms(c)] for c in self.channels]
        )

    def residual(self, offsets: Array) -> Array:
        """The channels' bins with these offsets on the measured delays."""
        delays = Delays(self.measured + offsets[:, None], self.recording.time.dt)
        chain = Chain(self.recording, 0, delays.size, _TAPS, delays)
        x = np.array([chain.channel(c) - chain.clock_noise(c) for c in self.channels])
        edge = self.frame.layout.tdi_reach
        x[:, :edge], x[:, -edge:] = x[:, edge, None], x[:, -edge - 1, None]
        return self.frame.analyse(self._transform(x))

    def regression(self, offsets: Array, highest: float = np.inf) -> _Regression:
        """The likelihood of a change from `offsets`, from the frequencies below `highest`."""
        delays, small = self.measured.mean(axis=1) + offsets, 1e-6
        here, ports = self.rough(delays), self.ports(delays)
        slopes = [(here - self.rough(delays + small * unit)) / small for unit in np.eye(6)]
        ttl = [
            self.frame.analyse(ports[:, k] * self.spectra[f"{angle}_{MOSAS[k % 6]}"])
            for k in range(12)
            for angle in ANGLES
        ]
        gain = np.sum(np.abs(ports[..., self.frame.band]) ** 2, axis=1)
        columns = np.array([*ttl, *slopes, self.residual(offsets)])
        columns = (columns / np.sqrt(gain + 0.05 * gain.mean(axis=1, keepdims=True)))[
            ..., self.f < highest
        ]
        for band in np.array_split(columns, max(columns.shape[-1] // 100, 1), axis=-1):
            band /= np.sqrt(np.mean(np.abs(band[-1]) ** 2, axis=-1, keepdims=True) / 2 + 1e-60)
        flat = columns.reshape(len(columns), -1)
        gram = (flat.conj() @ flat.T).real
        norm = np.sqrt(gram.diagonal()[:24]) + 1e-100
        cross = gram[:24, 24:] / norm[:, None]
        own = gram[:24, :24] / np.outer(norm, norm) + 1e-10 * np.eye(24)
        left = gram[24:, 24:] - cross.T @ np.linalg.solve(own, cross)
        level = max(left[6, 6] / (2 * flat.shape[1]), 1e-6)
        return _Regression(left[:6, :6] / level, left[:6, 6] / level, left[6, 6] / level)


def _pieces(recording: Recording, longest: float, exclude: rows.Intervals = ()) -> Iterator[_Piece]:
    """Whole pieces from all over the recording, whose delays are below `longest`."""
    time = recording.time
    rate = min(1 / time.dt, 4.0)
    spoilt = reach(["X", "zeta"], longest, time.dt, _TAPS, 1 + recording.raw)
    layout = SegmentLayout(time.dt, (0.005 * rate, 0.2 * rate), recording.rates, spoilt)
    inner = round(_ROWS / (rate * time.dt))
    length = 2 * layout.margin + inner
    if length > 2**18:
        return
    for start in range(0, time.size - 1, max(math.ceil(time.size / _PIECES), length)):
        part = recording.rows(start, min(start + length, time.size))
        masks = rows.whole_rows(part)
        lost = rows.lost_arm(masks)
        channels = [SURVIVOR[lost]] if lost else ["zeta", "X", "Y"]
        whole = rows.usable(part, masks, mosas_of(channels))
        whole = rows.without(whole, rows.rows_of(part, exclude))
        first, last = max(whole, key=lambda run: run[1] - run[0], default=(0, 0))
        if last - first > 2 * layout.margin + inner // 4:
            yield _Piece(part.rows(first, last), channels, layout)


def _with_offsets(recording: Recording, offsets: Array, notice: str | None) -> Recording:
    def shifted(read: Series, offset: float) -> Series:
        return lambda start, stop: read(start, stop) + offset

    series = dict(recording.series)
    for name, offset in zip(series_names("d"), offsets, strict=True):
        if name in series:
            series[name] = shifted(series[name], offset)
    return replace(
        recording, series=series, warnings=[*recording.warnings, *filter(None, [notice])]
    )


def without_biases(recording: Recording, exclude: rows.Intervals = ()) -> Recording:
    """The recording itself; or, if its delays leave laser noise, one with corrected delays."""
    delay = typical_delay(recording)
    if not 1e-3 < delay < 1e3:  # The fit will say what is wrong.
        return recording
    found = _pieces(recording, 1.05 * delay, exclude)
    first, offsets = next(found, None), np.zeros(6)
    if first is None or not first.regression(offsets).shows_bias():
        return recording
    pieces = [first, *found]
    for _ in range(4):
        parts = [piece.regression(offsets) for piece in pieces]
        total = _Regression._make(map(sum, zip(*parts, strict=True)))
        prior = np.eye(6) / max(_USUAL_BIAS, np.abs(offsets).max()) ** 2
        offsets = offsets + total.step(prior, offsets)
    if any(piece.regression(offsets).shows_bias() for piece in pieces):
        return _with_offsets(
            recording,
            np.zeros(6),
            "Laser noise is left because the delays are wrong, and by more than a constant "
            "ranging bias. It widens the posterior: check the light travel times.",
        )
    listed = ", ".join(f"{m}: {-x * 1e6:.3f}" for m, x in zip(MOSAS, offsets, strict=True))
    unseen = np.count_nonzero(np.linalg.eigvalsh(total.curvature) < 100 * prior[0, 0])
    return _with_offsets(
        recording,
        offsets,
        f"The delays had ranging biases, which left laser noise. They were estimated from that "
        f"noise and taken out (in µs; {listed})."
        + (
            f" The noise fixes only {6 - unseen} combinations, and depends on no other."
            * bool(unseen)
        ),
    )


def unwrapped(recording: Recording) -> Recording:
    """With the whole periods of the ranging code that each of its delays lacks."""
    if (wrap := recording.ambiguity) is None:
        return recording
    failure = InputError(
        f"{recording.name}: the pseudo-ranges are wrapped (prn_ambiguity), and no delays between "
        f"{wrap.shortest:g} and {wrap.longest:g} s were found that cancel laser noise; that takes "
        "laser noise, nearly equal arms and some 1,500 samples"
    )
    piece = next(_pieces(recording, wrap.longest + np.abs(wrap.clock_offsets).max()), None)
    if piece is None:
        raise failure
    start, low = piece.measured.mean(axis=1), piece.f < 1.5 / wrap.longest

    def left(arm: float) -> float:
        delays = arm + wrap.clock_offsets
        gain = np.abs(piece.ports(delays)[..., piece.frame.band][..., low]) ** 2
        power = np.abs(piece.rough(delays)[:, low] * piece.f[low]) ** 2
        return float(np.sum(power.sum(axis=1) / gain.sum(axis=(1, 2))))

    centre = min(np.linspace(wrap.shortest, wrap.longest, 33)[1:], key=left)
    centre = centre + wrap.clock_offsets - start
    # The two ways along an arm differ by milliseconds, apart from the clocks.
    difference = np.eye(6) - np.eye(6)[FAR]
    prior, offsets = np.eye(6) / wrap.longest**2 + difference / 0.01**2, centre
    for highest in [1.5 / wrap.longest] * 4 + [np.inf] * 5:
        regression = piece.regression(offsets, highest)
        offsets = offsets + regression.step(prior, offsets - centre)
        if np.abs(offsets - centre).max() > wrap.longest / 4:
            raise failure
    uncancelled = np.linalg.norm(piece.rough(np.linspace(0.5, 1, 6) * wrap.longest))
    if np.linalg.norm(piece.residual(offsets)) >= 1e-4 * uncancelled:
        raise failure
    covariance = np.linalg.inv(regression.curvature + prior)
    doubt = np.sqrt(covariance.diagonal().max())
    periods = _rounded(offsets / wrap.period, covariance / wrap.period**2)
    notice = (
        "The pseudo-ranges are wrapped (prn_ambiguity), and the data fix the clocks' share in "
        f"them only to {doubt * 1e3:.2g} ms. Transmitted TTL may be mistimed by as much."
    )
    resolved = _with_offsets(recording, periods * wrap.period, notice if doubt > 2e-3 else None)
    return replace(resolved, ambiguity=None)


def _rounded(mean: Array, covariance: Array) -> Array:
    """Whole numbers, each rounded in turn given those before it, the most certain first."""
    free = list(range(len(mean)))
    while free:
        k = min(free, key=lambda k: covariance[k, k])
        free.remove(k)
        gain = covariance[k] / (covariance[k, k] + 1e-4)  # A bias is no whole number.
        mean = mean + gain * (np.round(mean[k]) - mean[k])
        covariance = covariance - np.outer(gain, covariance[k])
    return np.round(mean)
