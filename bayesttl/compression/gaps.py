"""Bridging short gaps, so that each costs three minutes rather than the end of a stretch.

Every series is filled with a straight line, and TDI runs through. Laser noise does not cancel in
the fill, so after the low-pass a *hole* about the gap is spoilt. Its samples are marginalised: we
project the whitened residual e onto the space orthogonal to them,

    e → e − B·(BᴴB)⁻¹·Bᴴ·e,        where the columns of B are the hole's samples, whitened.
"""

from bisect import bisect_left
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy import fft

from ..data.recording import Recording, Series, TimeAxis
from ..data.stretches import Stretches
from ..instrument.constellation import Array
from .segments import Frame, Segment, SegmentLayout
from .whitening import Whitening

#: In seconds: the longest gap that is bridged, and the longest run of gaps that share a hole.
LONGEST_GAP, _LONGEST_CLUSTER = 60.0, 400.0
#: A jump of the time is a whole number of samples if it is within this share of one.
_TIME_JITTER = 0.02
#: Samples by which the interpolators widen a hole: few, as they are nearly ideal in the band.
_INTERPOLATOR_REACH = 6
#: The projection stops after so many steps, or once a step takes less than this share of one bin's
#: power. The holes hardly see each other, so a few steps are enough.
_MOST_STEPS, _LEAST_GAIN = 12, 1e-4
#: The share of a bin that holes leave is an approximation, which must not reach zero.
_LEAST_LEFT = 0.02
#: A hole's content outside the band has no effect. A ridge keeps it finite: this share of the
#: weight in the quietest tenth of the band.
_RIDGE = 1e-5


def with_missing_rows(recording: Recording) -> Recording:
    """With rows of NaN where the time jumps by a few whole samples."""
    time = recording.time
    missing = np.diff(time.times) / time.dt - np.diff(time.rows)
    whole = np.round(missing).astype(int)
    short = (
        (whole >= 1) & (whole * time.dt <= LONGEST_GAP) & (np.abs(missing - whole) < _TIME_JITTER)
    )
    if not short.any():
        return recording
    added = np.cumsum([0, *(whole * short)])
    starts, lengths = time.rows + added, np.diff(time.rows, append=time.size)

    def read(series: Series, start: int, stop: int) -> Array:
        rows, out = np.arange(start, stop), np.full(stop - start, np.nan)
        run = np.searchsorted(starts, rows, side="right") - 1
        present = rows - starts[run] < lengths[run]
        if len(old := (rows - added[run])[present]):
            out[present] = series(int(old[0]), int(old[-1]) + 1)
        return out

    breaks = np.append(True, ~short)
    return replace(
        recording,
        time=TimeAxis(time.size + int(added[-1]), time.dt, starts[breaks], time.times[breaks]),
        series={name: partial(read, series) for name, series in recording.series.items()},
    )


def bridged(
    recording: Recording, stretches: Stretches, layout: SegmentLayout
) -> tuple[Recording, Stretches, Stretches]:
    """The recording with its short gaps filled, the stretches that this joins, and those gaps."""
    time, apart = recording.time, 2 * layout.margin
    clusters: list[Stretches] = []
    for (_, start), (stop, _) in pairwise(stretches):
        if clusters and start - clusters[-1][-1][1] < apart / 2:
            clusters[-1].append((start, stop))
        else:
            clusters.append([(start, stop)])

    def can_bridge(cluster: Stretches) -> bool:
        first, last = cluster[0][0], cluster[-1][1]
        broken = np.any((time.rows >= first) & (time.rows <= last))
        longest = max(stop - start for start, stop in cluster) * time.dt
        return (
            not broken and longest <= LONGEST_GAP and (last - first) * time.dt <= _LONGEST_CLUSTER
        )

    gaps = [gap for cluster in clusters if can_bridge(cluster) for gap in cluster]
    if not gaps:
        return recording, stretches, []
    joined, ends = stretches[:1], {stop for _, stop in gaps}
    for start, stop in stretches[1:]:
        joined.append((joined.pop()[0] if start in ends else start, stop))

    def read(series: Series, start: int, stop: int) -> Array:
        near = _overlapping(gaps, start, stop)
        if not near:
            return series(start, stop)
        first, last = min(start, near[0][0] - 1), max(stop, near[-1][1] + 1)
        values = series(first, last).copy()
        for a, b in np.subtract(near, first):
            values[a:b] = values[a - 1] + (values[b] - values[a - 1]) * np.arange(1, b - a + 1) / (
                b - a + 1
            )
        return values[start - first : stop - first]

    series = {name: partial(read, values) for name, values in recording.series.items()}
    return replace(recording, series=series), joined, gaps


def _overlapping(gaps: Stretches, start: int, stop: int) -> Stretches:
    first = bisect_left(gaps, start + 1, key=lambda gap: gap[1])
    return gaps[first : bisect_left(gaps, stop, key=lambda gap: gap[0])]


def with_gaps(segment: Segment, gaps: Stretches) -> Segment:
    inside = _overlapping(gaps, segment.start, segment.stop)
    return segment._replace(gaps=tuple((a - segment.start, b - segment.start) for a, b in inside))


class Holes:
    """The spoilt samples of one segment, at its frame's `positions`.

    TDI spreads a gap by `spread` seconds each way, and the low-pass by its reach.
    """

    def __init__(self, frame: Frame, segment: Segment, spread: float) -> None:
        self.frame, layout = frame, frame.layout
        reach = layout.low_pass_reach + _INTERPOLATOR_REACH + spread / layout.dt
        self.mask, filled = np.zeros(frame.decimated, dtype=bool), np.zeros(frame.size, dtype=bool)
        for start, stop in segment.gaps:
            self.mask |= (frame.positions > start - 1 - reach) & (frame.positions < stop + reach)
            filled[max(start, 0) : stop] = True
        self.spans = np.flatnonzero(np.diff(self.mask, prepend=False, append=False)).reshape(-1, 2)
        #: The share of the window's weight that lies on filled samples.
        self.filled = float(frame.sample_weights[filled].sum() / frame.sample_weights.sum())

    def analyse(self, low_passed: Array) -> Array:
        """`Frame.analyse` with the holes emptied.

        The high-pass comes after the window here, or it would spread a hole where the
        projection cannot follow.
        """
        frame = self.frame
        window = frame.window * ~self.mask
        series, trends = fft.irfft(low_passed, frame.decimated), frame.trends * ~self.mask
        series *= window * frame.scale
        series -= np.linalg.lstsq(trends.T, series.T, 1e-6)[0].T @ trends
        return (fft.rfft(series) * frame.high)[:, frame.band]

    def marginalise(
        self, residual: Array, whitening: Whitening, fitted: int
    ) -> tuple[Array, Array]:
        """The projected residual, (channel, bin), and the share of each bin that is left.

        The first `fitted` channels are projected by themselves: they must not lean on the others.
        """
        own, left = self._project(residual, whitening, fitted)
        if fitted == len(residual):
            return own, left
        whole = self._project(residual, whitening, len(residual))[0]
        return np.vstack([own, whole[fitted:]]), left

    def _project(self, residual: Array, whitening: Whitening, count: int) -> tuple[Array, Array]:
        """The same for the first `count` channels together, by conjugate gradients."""
        frame, response = self.frame, _response(self.frame, whitening, count)
        solvers = [_solver(frame, whitening, count, b - a) for a, b in self.spans]
        lost = sum(
            share * np.mean(frame.window[a:b] ** 2) / frame.coverage
            for (a, b), (_, share) in zip(self.spans, solvers, strict=True)
        )
        rest, direction, previous = residual[:count].copy(), np.zeros(residual[:count].shape), 1.0
        for _ in range(_MOST_STEPS):
            overlap = _series(frame, np.einsum("cdf,cf->df", response.conj(), rest))
            content = np.zeros_like(overlap)
            for (a, b), (inverse, _) in zip(self.spans, solvers, strict=True):
                content[:, a:b] = (inverse @ overlap[:, a:b].ravel()).reshape(count, -1)
            gain = float(np.vdot(content, overlap)) * frame.decimated / 2
            if gain < _LEAST_GAIN * np.mean(np.abs(rest) ** 2):
                break
            step = np.einsum("cdf,df->cf", response, fft.rfft(content)[:, frame.band])
            direction, previous = step + direction * (gain / previous), gain
            rest -= direction * (np.vdot(direction, rest).real / np.vdot(direction, direction).real)
        return rest, np.clip(1 - lost, _LEAST_LEFT, 1)


def _series(frame: Frame, bins: Array) -> Array:
    spectrum = np.zeros((*bins.shape[:-1], len(frame.f)), dtype=complex)
    spectrum[..., frame.band] = bins
    return fft.irfft(spectrum, frame.decimated)


def _response(frame: Frame, whitening: Whitening, count: int) -> Array:
    """From the low-passed channels to the whitened ones."""
    return whitening.matrix[:count, :count] * frame.high[frame.band]


@lru_cache(maxsize=24)
def _solver(frame: Frame, whitening: Whitening, count: int, length: int) -> tuple[Array, Array]:
    """For one hole: the inverse of its normal matrix, and the share of each bin that it takes."""
    response = _response(frame, whitening, count)
    weight = np.einsum("cdf,cef->def", response.conj(), response)
    lags = (np.arange(length)[:, None] - np.arange(length)) % frame.decimated
    normal = _series(frame, weight)[:, :, lags].swapaxes(1, 2).reshape(count * length, -1)
    least = np.quantile(np.einsum("ddf->df", weight).real[:, whitening.keep], 0.1, axis=1)
    inverse = np.linalg.inv(
        normal + np.diag(_RIDGE * np.repeat(least, length) + 1e-12 * normal.diagonal())
    )
    blocks = inverse.reshape(count, length, count, length).swapaxes(1, 2).reshape(count**2, -1)
    sums = fft.rfft([np.bincount(lags.ravel(), block, frame.decimated) for block in blocks])
    share = np.einsum("edf,def->f", weight, sums[:, frame.band].reshape(weight.shape)).real
    return inverse, share / frame.decimated / count
