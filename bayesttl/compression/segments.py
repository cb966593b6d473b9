"""Cutting stretches into tapered segments, and taking band-limited spectra of them.

Neighbouring windows overlap so that their squares add up to one. Every sample away from a gap
therefore counts once, and the taper costs information only at the ends of a stretch.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from ..data.stretches import Stretches
from ..errors import InputError
from ..instrument.constellation import Array
from ..noise.missions import Mission
from ..tdi.delays import smooth_degree

#: In Hz. Below it, the filters would outlast any day of data.
LOWEST_FREQUENCY = 1e-4
#: By default a band ends at this share of the sampling rate. Above it, the interpolators of TDI no
#: longer cancel the laser noise.
HIGHEST_SHARE = 0.3
#: The low-pass stops from this multiple of the band's top, and falls over this share of that.
_STOP_OVER_TOP, _TRANSITION = 1.25, 0.2
#: Uncancelled laser noise is some eight orders of magnitude above the band's.
_STOP_BAND_DB = 160.0
#: A segment's usual and least length, its overlap with the next, and the taper at the end of a
#: stretch, in periods of the band's lowest frequency. Shorter ones leak red noise into the band.
_USUAL_PERIODS, _LEAST_PERIODS, _OVERLAP_PERIODS, _EDGE_PERIODS = 35, 10, 2.5, 1
#: In samples: shorter segments and ramps cost more in overhead and leakage than they gain.
_LEAST_SAMPLES, _LEAST_RAMP = 2048, 64
#: Short data are cut into more than so many segments, to show whether the noise level changes.
_LEAST_SEGMENTS = 7
#: The TTL follows a changing delay to first order. That holds up to this phase, in rad, between
#: the middle of a segment and its end.
_MOST_PHASE = 0.03
#: In s and in samples: longer segments outgrow the polynomials of the delays, and the memory.
_LONGEST_SEGMENT, MAX_SEGMENT_SAMPLES = 20_000.0, 2**17
#: Removing a polynomial empties the spectrum up to so many cycles a segment for each degree.
_CYCLES_PER_DEGREE = 0.2


class Segment(NamedTuple):
    """Rows `start:stop`, margins included, and the lengths of the window's two ramps.

    `gaps` are the short gaps that were bridged, in rows from `start`.
    """

    start: int
    stop: int
    rise: int
    fall: int
    gaps: tuple[tuple[int, int], ...] = ()


def ramp(x: Array) -> Array:
    """A smooth rise from 0 at x ≤ 0 to 1 at x ≥ 1, with ramp(x)² + ramp(1 − x)² = 1."""
    return np.sin(np.pi / 2 * np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2)


def window(at: Array, size: int, margin: int, rise: int, fall: int) -> Array:
    """A segment's window at sample positions `at`."""
    return ramp((at + 0.5 - margin) / rise) * ramp((size - margin - 0.5 - at) / fall)


def cut(stretches: Stretches, margin: int, length: int, overlap: int, edge: int) -> list[Segment]:
    """Segments of about `length` between the margins. Too short a stretch gives none."""
    segments = []
    for start, stop in stretches:
        inner = stop - start - 2 * margin
        if inner < 2 * edge:
            continue
        count = max(math.ceil((inner - overlap) / (length - overlap)), 1)
        step, spare = divmod(inner - overlap, count)
        for k in range(count):
            first, last = start + k * step, k == count - 1
            end = first + step + overlap + 2 * margin + spare * last
            segments.append(Segment(first, end, overlap if k else edge, edge if last else overlap))
    return segments


def cut_at(
    stretches: Stretches, joints: Array, margin: int, length: int, overlap: int, edge: int
) -> list[Segment]:
    """Like `cut`, with the middle of an overlap at each of the `joints` that leaves room for it."""
    segments, half = [], margin + overlap // 2
    for start, stop in stretches:
        room = margin + edge + overlap
        inside = [int(row) for row in joints if start + room < row < stop - room]
        starts = [start, *(row - half for row in inside)]
        stops = [*(row - half + overlap + 2 * margin for row in inside), stop]
        for first, last in zip(starts, stops, strict=True):
            for s in cut([(first, last)], margin, length, overlap, edge):
                rise, fall = (
                    edge if s.start == start else overlap,
                    edge if s.stop == stop else overlap,
                )
                segments.append(s._replace(rise=rise, fall=fall))
    return segments


@dataclass(frozen=True)
class SegmentLayout:
    """How one fit filters and cuts its data. `tdi_reach` is in samples."""

    dt: float
    band: tuple[float, float]
    rates: bool
    tdi_reach: int
    #: The fastest change of a delay, in s/s.
    delay_rate: float = 0.0

    @property
    def stop_frequency(self) -> float:
        return min(_STOP_OVER_TOP * self.band[1], 0.5 / self.dt)

    @property
    def low_pass_reach(self) -> int:
        """In samples, by Kaiser's formula for the length of his window."""
        transition = _TRANSITION * self.stop_frequency * self.dt
        return math.ceil((_STOP_BAND_DB - 8) / (2.285 * 2 * np.pi * transition) / 2)

    @property
    def _high_pass_reach(self) -> int:
        return math.ceil(0.5 / self.band[0] / self.dt)

    @property
    def margin(self) -> int:
        """Samples at each end of a stretch that the delays and filters spoil."""
        return self.tdi_reach + self.low_pass_reach + self._high_pass_reach

    def filter_response(self, size: int) -> tuple[Array, Array]:
        """The zero-phase low-pass and high-pass on the real FFT grid of `size` samples.

        The low-pass is steep, to remove uncancelled laser noise. The high-pass only has to flatten
        red spectra, so it is short; the noise model is given the same response.
        """
        lags = np.arange(-self.low_pass_reach, self.low_pass_reach + 1)
        low = np.sinc((2 - _TRANSITION) * self.stop_frequency * self.dt * lags)
        low *= np.kaiser(len(lags), 0.1102 * (_STOP_BAND_DB - 8.7))
        mean = np.hanning(2 * self._high_pass_reach + 1)

        def response(taps: Array) -> Array:
            padded = np.pad(taps / taps.sum(), (0, size - len(taps)))
            return fft.rfft(np.roll(padded, -(len(taps) // 2))).real

        return response(low), 1 - response(mean)

    def segments(self, stretches: Stretches, joints: Array | None = None) -> list[Segment]:
        """Segments long enough to resolve the band's low end, and short enough for the delays.

        If rows are given as `joints`, one segment fades into the next at each of them.
        """
        period = 1 / self.band[0]
        total = sum(stop - start for start, stop in stretches) * self.dt
        usual, least = _USUAL_PERIODS * period, _LEAST_PERIODS * period
        duration = max(min(usual, total / _LEAST_SEGMENTS), least, _LEAST_SAMPLES * self.dt)
        linear = 2 * _MOST_PHASE / (2 * np.pi * self.band[1] * max(self.delay_rate, 1e-12))
        longest = min(_LONGEST_SEGMENT, max(linear, 2 * period), MAX_SEGMENT_SAMPLES * self.dt)
        length = round(min(duration, longest) / self.dt)
        if joints is not None:
            length = round(min(usual, longest) / self.dt)
        shortest = length if joints is None or len(joints) < 2 else int(np.median(np.diff(joints)))
        overlap, edge = (
            min(max(round(n * period / self.dt), _LEAST_RAMP), length // 4, shortest // 3)
            for n in (_OVERLAP_PERIODS, _EDGE_PERIODS)
        )
        if joints is None:
            return cut(stretches, self.margin, length, overlap, edge)
        return cut_at(stretches, joints, self.margin, length, overlap, edge)

    def frame(self, segment: Segment) -> "Frame":
        return _frame(self, segment.stop - segment.start, segment.rise, segment.fall)

    def information_scale(self, segments: list[Segment]) -> tuple[float, float]:
        """Σu/Σu² and Σu, where u is the sum of the squared windows at each sample.

        A taper correlates neighbouring bins. Scaling every Gram matrix and count by the first
        number makes the likelihood's curvature equal the variance of its slope.
        """
        first = second = 0.0
        previous_end = -1
        for segment in segments:
            u = self.frame(segment).sample_weights
            first += u.sum()
            second += u @ u
            if previous_end > segment.start + self.margin:
                shared = u[self.margin : self.margin + segment.rise]
                second += 2 * shared @ (1 - shared)
            previous_end = segment.stop - self.margin
        return first / second, first


class Frame:
    """The grids, filter and window of all segments of one shape.

    Series are filtered in the frequency domain, come back at the lowest rate that holds the band,
    lose their polynomial trend, and are windowed. A bin's mean square is then the one-sided PSD,
    in m²/Hz, times the filter's `gain`² and times `coverage`.
    """

    def __init__(self, layout: SegmentLayout, size: int, rise: int, fall: int) -> None:
        self.layout, self.size = layout, size
        self.padded = fft.next_fast_len(size, real=True)
        period = self.padded * layout.dt
        needed = 2 * math.ceil(layout.stop_frequency * period)
        self.decimated = min(fft.next_fast_len(needed, real=True), self.padded)
        self.f = np.arange(self.decimated // 2 + 1) / period
        self.band = slice(*np.searchsorted(self.f, layout.band))
        self.low, high = (part[: len(self.f)] for part in layout.filter_response(self.padded))
        self.low[self.f >= layout.stop_frequency] = high[0] = 0
        self.gain = self.low * high
        #: The high-pass, which also integrates rates.
        self.high = high + 0j
        if layout.rates:
            self.high[1:] /= 2j * np.pi * self.f[1:]
        #: Positions of the decimated samples, in rows from the segment's start.
        self.positions = np.arange(self.decimated) * (self.padded / self.decimated)
        self.window = window(self.positions, size, layout.margin, rise, fall)
        self.sample_weights = window(np.arange(size), size, layout.margin, rise, fall) ** 2
        self.coverage = float(np.mean(self.window**2))
        self.trend_degree = smooth_degree(size * layout.dt) + 2
        self.scale = layout.dt * np.sqrt(2 / period)

    @cached_property
    def trends(self) -> Array:
        x = np.clip(2 * self.positions / self.size - 1, -1, 1)
        polynomials = self.window[:, None] * chebyshev.chebvander(x, self.trend_degree)
        return np.linalg.qr(polynomials)[0].T.copy()

    def low_passed(self, series: Array) -> Array:
        """The low-passed spectrum of (..., size) series, on the grid `f`."""
        return fft.rfft(series, self.padded)[..., : len(self.f)] * self.low

    def transform(self, series: Array) -> Array:
        """The same through both filters."""
        return self.low_passed(series) * self.high

    def analyse(self, spectra: Array) -> Array:
        """From the output of `transform`, (rows, f), to the windowed bins of the band."""
        return self.windowed(fft.irfft(spectra, self.decimated))

    def windowed(self, series: Array) -> Array:
        """The same from filtered series at `positions`, which are overwritten."""
        from .kernels import window_and_detrend  # A forecast needs no compiler.

        window_and_detrend(series, self.window * self.scale, self.trends)
        return fft.rfft(series, overwrite_x=True)[..., self.band]

    def expected(self, psd: Array) -> Array:
        """What `analyse` makes of a cross spectrum (..., f): filtered, and smeared."""
        detrended = self.f > _CYCLES_PER_DEGREE * self.trend_degree / (self.size * self.layout.dt)
        covariance = fft.irfft(psd * (self.gain**2 * detrended), self.decimated)
        return fft.rfft(covariance * self._lag_window)[..., self.band]

    @cached_property
    def _lag_window(self) -> Array:
        correlation = fft.irfft(np.abs(fft.rfft(self.window)) ** 2, self.decimated)
        return correlation / correlation[0]


_frame = lru_cache(maxsize=48)(Frame)


def fit_band(
    requested: tuple[float, float] | None, mission: Mission, dt: float
) -> tuple[float, float]:
    """The user's band, checked; or the mission's, up to where laser noise can be cancelled."""
    low, high = requested or (mission.band[0], min(mission.band[1], HIGHEST_SHARE / dt))
    if high > 0.5 / dt * (1 + 1e-9):
        raise InputError(
            f"the band reaches {high:g} Hz, above the Nyquist frequency of {0.5 / dt:g} Hz"
        )
    if low < LOWEST_FREQUENCY or low >= high:
        raise InputError(
            f"the band from {low:g} to {high:g} Hz is empty, "
            f"or starts below {LOWEST_FREQUENCY:g} Hz"
        )
    return low, high
