"""What the residual of a pass shows segment by segment: its noise, and the couplings it prefers."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.cross_spectra import join_fine_bands
from .kernels import whitened
from .sums import BinTotals, band_mean

#: Bins from which a segment estimates its own noise; that gives its power to 8%.
_OWN_BINS = 150
#: So many imagined bins at the mean level steady the noise scale of a short segment.
_STEADYING_BINS = 5
#: The noise changes in time if chance is less likely than this, and if its power scatters by so
#: much. Weights for a smaller scatter would narrow a fit by about 0.1%.
_BY_CHANCE, _LEAST_SCATTER = 1e-4, 0.05


@dataclass(frozen=True)
class Residuals:
    #: Each segment's noise power over the mean, and its effective number of bins.
    noise_scale: Array
    bins: Array
    #: The true variance of a fit that weights the segments by 1/`noise_scale`, over the stated one.
    #: It is 1 if all bands rise and fall together, and more if some do alone, as in a chirp.
    understatement: float
    #: The means of these `NoiseSums` in each fine band.
    f: Array
    links: Array
    mixing: Array
    histogram: Array

    @property
    def noise_changes(self) -> bool:
        """Whether the segments' noise differs beyond chance, and enough to matter."""
        count, chi2 = len(self.bins), float(self.bins @ (self.noise_scale - 1) ** 2)
        significant = count > 1 and chdtrc(count - 1, chi2) < _BY_CHANCE
        return bool(significant and chi2 > _LEAST_SCATTER**2 * self.bins.sum())


def summarise_residuals(power: Array, counts: Array, totals: BinTotals) -> Residuals:
    """From the residual's `power` and its number of bins, both (segment, fine band)."""
    power, counts = join_fine_bands(power.T).T, join_fine_bands(counts.T).T
    total, bins = counts.sum(axis=0), counts.sum(axis=1)
    pooled = np.maximum(power.sum(axis=0), 1e-300) / np.maximum(total, 1e-300)
    scale = ((power / pooled).sum(axis=1) + _STEADYING_BINS) / (bins + _STEADYING_BINS)

    weights = 1 / scale
    stated = np.maximum((weights @ power) * (weights @ counts), 1e-300)
    too_low = np.average(np.maximum((weights**2 @ power) * total / stated, 1), weights=total)
    noise = totals.noise
    f, links, mixing = (band_mean(x, noise.counts) for x in (noise.f, noise.links, noise.mixing))
    return Residuals(scale, bins, float(too_low), f, links, mixing, totals.histogram)


def segment_likelihood(
    terms: Terms, transfers: Array, signals: Array, residual: Array, counts: Array
) -> tuple[Array, Array]:
    """The Fisher matrix 2·Re Σ z·z* and slope 2·Re Σ z·e* of the couplings, by channel.

    The column z of a coupling is T[its port] times its signal. Columns and residual e are whitened
    once more, with the segment's own noise. `counts` is what each bin counts for.
    """
    matrix = _own_whitening(residual, counts)
    transfers, size = whitened(matrix, transfers), len(terms.couplings)
    columns = np.empty((len(residual), size + 1, len(counts)), complex)
    for column, k in enumerate(terms.couplings):
        signal = signals[terms.spacecraft[k], terms.row[k]]
        np.multiply(transfers[:, terms.flat_port[k]], signal, out=columns[:, column])
    columns[:, size:] = whitened(matrix, residual[:, None])
    flat = columns.view(float)
    products = 2 * flat @ flat.swapaxes(1, 2)
    return products[:, :size, :size], products[:, :size, size]


def _own_whitening(residual: Array, counts: Array) -> Array:
    """(channel, channel, bin), from the residual's covariance in runs of bins."""
    running = np.cumsum(counts)
    runs = max(int(running[-1] / _OWN_BINS), 1)
    bounds = [0, *np.searchsorted(running, np.arange(1, runs) * running[-1] / runs), len(counts)]
    noise = np.array(
        [
            residual[:, a:b] @ residual[:, a:b].conj().T / max(counts[a:b].sum(), 1e-9)
            for a, b in pairwise(bounds)
        ]
    )
    floor = 1e-10 * np.einsum("bcc->b", noise).real + 1e-30  # For data without noise.
    inverse = np.linalg.inv(
        np.linalg.cholesky(noise + floor[:, None, None] * np.eye(len(residual)))
    )
    return np.ascontiguousarray(np.repeat(inverse.transpose(1, 2, 0), np.diff(bounds), axis=-1))
