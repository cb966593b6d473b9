"""Angles that someone has held or interpolated from a lower rate f₁, before they reached us.

Such a series has the spectrum X(f) = H(f)·S(f), where H is the response of the hold or of the
interpolator, and S repeats every f₁. H scales every coefficient, and the repeats act as noise that
no model of the sensor knows. Two tests find it.

- Between samples that lie far apart, the series is a polynomial, so one of its differences is zero.
- Between samples that lie close, each component has a mirror image, S(f₁ − f) = S*(f) up to a
  constant phase. Then the mean over 0 < f < f₁

      c(f₁) = |⟨ U(f) · U(f₁ − f) ⟩|,    U = X / |X|,

  is near 1, where measured data give little. Only phases enter, so neither a tone nor a red
  spectrum can mimic that.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..instrument.constellation import Array
from .recording import TimedSeries, runs

#: The most pieces of a series that are tested, their rows, and the fewest of those without a gap.
_PIECES, _ROWS, _LEAST_ROWS = 2, 4096, 512
#: Relative to a series' size: changes below this may be rounding error, which has patterns too.
_ROUNDING = 1e-11
#: So have coarse quanta, where no change is more than this many times the least.
_FEW_QUANTA = 10

#: The differences that vanish for a held value, a straight line and a cubic.
_ORDERS = (1, 2, 4)
#: Relative to the largest differences: one below this is zero, even in float32.
_FLAT = 1e-5
#: So many flat runs, with such a share of the rows, are no single gap that was filled.
_LEAST_RUNS, _LEAST_FLAT_SHARE = 6, 0.15

#: The range of f₁ for the images, over the sampling rate. Below it, too few bins take part.
_LOWEST_RATE, _HIGHEST_RATE = 0.09, 0.9
#: Without images, c is Rayleigh-distributed, with a mean square of this number over the bins below
#: f₁: each pair counts twice, and the window and the padding tie neighbouring bins together.
_TIED_BINS = 8.7
#: Images are there if c is this many times that RMS, which chance does once in 10¹³ tries.
_LEAST_SIGNIFICANCE = 5.5
#: They also give a line, this far above so many bins about it. A pulse has one phase at all
#: frequencies, so it raises c over a wide range.
_LEAST_CONTRAST, _SURROUNDING_BINS = 5.0, 40
#: If the images of 0.25·f₁ to 0.3·f₁ are below this share of the signal, H is as close to 1.
_HARMLESS_IMAGE = 5e-3


class Upsampling(NamedTuple):
    """A series was made from samples at `rate` Hz, by repeating them if it is `held`."""

    rate: float
    held: bool


def upsampling(series: TimedSeries, start: float, stop: float) -> Upsampling | None:
    """How a series was made from a lower rate, if any of a few pieces between two times was."""
    time = series.time
    first, last = time.row_at(start), time.row_at(stop)
    count = min(math.ceil((last - first) / _ROWS), _PIECES)
    for row in np.linspace(first, max(last - _ROWS, first), count).astype(int).tolist():
        x = series.read(row, min(row + _ROWS, last))
        a, b = max(runs(np.isfinite(x)), key=lambda run: run[1] - run[0], default=(0, 0))
        if b - a < _LEAST_ROWS or _is_coarse(x[a:b]):
            continue
        found = _polynomial_pieces(x[a:b])
        if not found or (not found.held and found.rate > _LOWEST_RATE):
            found = _images(x[a:b]) or found  # Rounding hides some flat rows, but no images.
        if found:
            return found._replace(rate=found.rate / time.dt)
    return None


def _is_coarse(x: Array) -> bool:
    steps = np.abs(np.diff(x))
    return not steps.all() and steps.max() <= _FEW_QUANTA * steps[steps > 0].min(initial=np.inf)


def _polynomial_pieces(x: Array) -> Upsampling | None:
    for order in _ORDERS:
        sizes = np.abs(np.diff(x, order))
        flat = sizes <= _FLAT * sizes.max()
        if flat.mean() < _LEAST_FLAT_SHARE or sizes.max() <= _ROUNDING * np.abs(x).max():
            continue
        rest, pieces = sizes[~flat], runs(flat)
        # Noise that is merely small beside a large pulse is not zero, and has no gulf above it.
        gulf = np.median(sizes[flat]) < _FLAT * np.median(rest)
        # Noise of a few quanta gives zeros too, but about as many differences of one quantum.
        beyond_chance = flat.sum() > 2 * np.count_nonzero(rest < 1.5 * rest.min())
        if len(pieces) >= _LEAST_RUNS and gulf and beyond_chance:
            changes = len(rest) if order == 1 else len(pieces)
            return Upsampling(changes / len(sizes), held=order == 1)
    return None


def _images(x: Array) -> Upsampling | None:
    # Differences and a steep window keep slow pointing from leaking into the images.
    steps, size = np.diff(x), 2 * fft.next_fast_len(len(x))
    window = np.sin(np.pi * (np.arange(len(steps)) + 0.5) / len(steps)) ** 4
    spectrum = fft.fft((steps - steps.mean()) * window, size)
    amplitude = np.abs(spectrum)
    resolved = amplitude > _ROUNDING * np.abs(x).max()
    phases = np.divide(spectrum, amplitude, out=np.zeros(size, complex), where=resolved)
    coherence = np.abs(fft.ifft(fft.fft(phases, 2 * size) ** 2))[:size] / np.arange(1, size + 1)
    bins = np.arange(int(_LOWEST_RATE * size), int(_HIGHEST_RATE * size))
    bins = bins[coherence[bins] > _LEAST_SIGNIFICANCE * np.sqrt(_TIED_BINS / bins)]
    # Multiples of f₁ give lines too, so the lowest of the highest is taken.
    for mirror in bins[coherence[bins] > 0.9 * coherence[bins].max(initial=0)]:
        around = coherence[mirror - _SURROUNDING_BINS : mirror + _SURROUNDING_BINS]
        if coherence[mirror] == around.max() > _LEAST_CONTRAST * np.median(around):
            near = np.arange(int(0.25 * mirror), int(0.3 * mirror))
            # The differences have raised each bin by sin(πf).
            gain = np.sin(np.pi * (mirror - near) / size) / np.sin(np.pi * near / size)
            image = np.median(amplitude[mirror - near] / gain)
            signal = max(np.median(amplitude[near]), np.quantile(amplitude, 0.9))
            harmful = image > _HARMLESS_IMAGE * signal
            return Upsampling(float(mirror / size), held=False) if harmful else None
    return None
