"""What a pass notes about its residual, beside the cross spectra."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..instrument.coefficients import FULL
from ..instrument.constellation import Array

HISTOGRAM_EDGES = np.linspace(-6, 6, 61)
#: The angle of each linear coefficient, among the twelve.
ANGLE_OF = (4 * FULL.spacecraft + FULL.row)[FULL.linear]
#: Bins from which a segment estimates its own noise.
_OWN_BINS = 150


@dataclass(frozen=True)
class Residuals:
    #: Each segment's noise level over the mean, and its effective number of bins.
    levels: Array
    bins: Array
    #: See `understatement`.
    understatement: float
    #: Means in the fine bands: the frequency; the channels' response to unit noise in the links;
    #: and L[c, a]·L*[c, b], which takes a whitened covariance to PSDs.
    f: Array
    links: Array
    mixing: Array
    histogram: Array


def segment_levels(power: Array, counts: Array) -> tuple[Array, Array]:
    """From (segments, bands): each segment's noise level over the mean, and its number of bins."""
    pooled = np.maximum(power.sum(axis=0), 1e-300) / np.maximum(counts.sum(axis=0), 1e-300)
    bins = counts.sum(axis=1)
    # A few pseudo-bins at the mean level steady the estimate in short segments.
    return ((power / pooled).sum(axis=1) + 5) / (bins + 5), bins


def understatement(power: Array, counts: Array, levels: Array) -> float:
    """The true variance of a fit that weights the segments by 1/`levels`, over the stated one.

    It is 1 if all bands rise and fall together, and more if some do alone, as in a chirp.
    """
    weights, total = 1 / levels, counts.sum(axis=0)
    stated = np.maximum((weights @ power) * (weights @ counts), 1e-300)
    return float(np.average(np.maximum((weights**2 @ power) * total / stated, 1), weights=total))


def histogram(whitened: Array) -> Array:
    """Real and imaginary parts, each run of some 300 bins scaled to unit variance."""
    runs = np.array_split(whitened, max(whitened.shape[1] // 300, 1), axis=1)
    z = np.hstack(
        [
            run / np.sqrt(np.mean(np.abs(run) ** 2, axis=1, keepdims=True) / 2 + 1e-300)
            for run in runs
        ]
    )
    return np.histogram([z.real, z.imag], len(HISTOGRAM_EDGES) - 1, (-6, 6))[0]


def segment_likelihood(
    transfers: Array, angles: Array, residual: Array, counts: Array
) -> tuple[Array, Array]:
    """The Fisher matrix and slope of the 24 linear couplings, by channel.

    The noise is the segment's own, in runs of bins; `counts` is what each bin counts for.
    """
    from .kernels import whitened

    channels, running = len(residual), np.cumsum(counts)
    runs = max(int(running[-1] / _OWN_BINS), 1)
    bounds = [0, *np.searchsorted(running, np.arange(1, runs) * running[-1] / runs), len(counts)]
    noise = np.array(
        [
            residual[:, a:b] @ residual[:, a:b].conj().T / max(counts[a:b].sum(), 1e-9)
            for a, b in pairwise(bounds)
        ]
    )
    noise += (1e-10 * np.einsum("bcc->b", noise).real + 1e-30)[:, None, None] * np.eye(channels)
    matrix = np.repeat(
        np.linalg.inv(np.linalg.cholesky(noise)).transpose(1, 2, 0), np.diff(bounds), axis=-1
    )
    matrix, columns = np.ascontiguousarray(matrix), np.empty((channels, 25, len(counts)), complex)
    transfers = whitened(matrix, transfers)
    for j in range(24):
        np.multiply(transfers[:, FULL.flat_port[j]], angles[ANGLE_OF[j]], out=columns[:, j])
    columns[:, 24:] = whitened(matrix, residual[:, None])
    flat = columns.view(float)
    products = 2 * flat @ flat.swapaxes(1, 2)
    return products[:, :24, :24], products[:, :24, 24]
