"""Convergence diagnostics (Vehtari et al., arXiv:1903.08008), for all parameters at once.

They equal ArviZ's, as the tests check. Importing and running those would add a second to each fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtri

from ..instrument.constellation import Array
from ..parallel import ordered_map

MAX_R_HAT = 1.01
MIN_ESS = 2000
#: Parameters in one task.
_BATCH = 12


@dataclass(frozen=True)
class Diagnostics:
    """Rank-normalised split R-hat, and bulk and tail effective sample sizes, by parameter."""

    r_hat: Array
    ess_bulk: Array
    ess_tail: Array

    @property
    def converged(self) -> bool:
        enough = np.minimum(self.ess_bulk, self.ess_tail) > MIN_ESS
        return bool(np.all((self.r_hat < MAX_R_HAT) & enough))

    def __str__(self) -> str:
        ess = np.minimum(self.ess_bulk, self.ess_tail).min()
        return f"largest R-hat {self.r_hat.max():.4f}, smallest ESS {ess:,.0f}"


def diagnose(draws: Array) -> Diagnostics:
    """Diagnose (chains, draws, parameters)."""
    x = np.moveaxis(draws, -1, 0)
    batches = (x[k : k + _BATCH] for k in range(0, len(x), _BATCH))
    return Diagnostics(*np.hstack(list(ordered_map(_diagnose, batches))))


def _diagnose(x: Array) -> Array:
    """From here on, arrays are (parameters, chains, draws)."""
    x, half = np.ascontiguousarray(x), x.shape[2] // 2
    split = np.concatenate([x[..., :half], x[..., -half:]], axis=1)
    scores = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split, axis=(1, 2), keepdims=True)))
    ends = np.quantile(x, (0.05, 0.95), axis=(1, 2), keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):  # A stuck chain gives inf or NaN.
        tail = np.minimum(*(_ess(1.0 * (split <= end)) for end in ends))
        return np.array([np.maximum(_r_hat(scores), _r_hat(folded)), _ess(scores), tail])


def _normal_scores(x: Array) -> Array:
    """Normal quantiles of the ranks. Equal draws share their mean rank."""
    rows = x.reshape(len(x), -1)
    count, scores = rows.shape[1], np.empty_like(rows)
    by_half_rank = ndtri((np.arange(2 * count) / 2 + 5 / 8) / (count + 1 / 4))
    for row, out in zip(rows, scores, strict=True):
        order = np.argsort(row)
        edges = np.flatnonzero(np.diff(row[order], prepend=-np.inf, append=np.inf))
        out[order] = np.repeat(by_half_rank[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(x.shape)


def _variances(x: Array) -> tuple[Array, Array]:
    """Within the chains, and of all of them."""
    within, length = x.var(axis=2, ddof=1).mean(axis=1), x.shape[2]
    return within, within * (length - 1) / length + x.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(x: Array) -> Array:
    within, total = _variances(x)
    return np.sqrt(total / within)


def _ess(x: Array) -> Array:
    """By Geyer's initial monotone sequence of the sums of two autocorrelations."""
    length, count = x.shape[2], x[0].size
    padded = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(x - x.mean(axis=2, keepdims=True), padded)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    within, total = _variances(x)
    rho = 1 - (within[:, None] - fft.irfft(power, padded)[:, :length] / length) / total[:, None]
    rho[:, 0] = 1
    times = []
    for row in rho[:, : 2 * ((length - 1) // 2)]:
        pairs = row[::2] + row[1::2]
        end = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
        last = row[2 * end] if pairs[end] >= 0 else max(row[2 * end], 0)
        times.append(2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last)
    return np.where(total > 0, count / np.maximum(times, 1 / np.log10(count)), count)
