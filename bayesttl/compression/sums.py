"""From the bins of segments to the sums of `CrossSpectra`, in each fine band.

A, T and e are those of `passes`. A segment of weight w enters as √w·A and √w·e. T is averaged over
a band with the size of the angles as its weight, so that a manoeuvre's line gets its own T.
"""

from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.bands import band_sums
from ..likelihood.cross_spectra import FINE_BANDS, CrossSpectra
from .gaps import Holes
from .kernels import lay_out
from .segments import Frame, Segment
from .whitening import NoiseSums, Whitening

HISTOGRAM_EDGES = np.linspace(-6, 6, 61)
#: For the histogram, so many bins share one variance: enough to know it to 6%.
_HISTOGRAM_RUN = 300


@dataclass(frozen=True)
class SegmentBins:
    """One segment, after the TTL of the coefficients `theta` is subtracted."""

    segment: Segment
    frame: Frame
    whitening: Whitening
    holes: Holes | None
    weight: float
    theta: Array
    #: As measured, (mosa, 2, time); and the slow factors at the frame's positions.
    angles: Array
    slow: Array
    #: A, (spacecraft · local, bin); T, (channel, port, bin); and e, (channel, bin).
    regressors: Array
    transfers: Array
    residual: Array
    #: By bin: the norm of the twelve angles; whether the filters pass it; and what holes leave.
    angle_size: Array
    passed: Array
    share_left: Array
    #: A, from a second reading of the angles.
    second_sensor: Array | None


@dataclass(frozen=True)
class BinProducts:
    """Sums that are matrix products. The first axis is the fine band, and s the angles' size."""

    #: Σ s²·T·T* and Σ s·T.
    transfers: Array
    mean_transfers: Array
    #: Σ A·A*.
    regressors: Array
    #: Σ T·e*·A, and in the last rows Σ e*·A.
    residual: Array
    #: With A' a second sensor's regressors: Σ A'·(A*, A'*, T·e* summed over the fitted channels).
    second_sensor: Array | None


@dataclass(frozen=True)
class BinTotals:
    """The other sums by fine band. A bin counts for the mean square of its segment's window."""

    noise: NoiseSums
    #: Σ e·e*; Σ s; and Σ s².
    power: Array
    angle_size: Array
    squared_angle_size: Array
    #: The regressors' weighted number of bins. Without gaps, that and the residual's number.
    bins: Array
    whole_bins: Array
    whole_counts: Array
    #: Not by band: Σ slow·slow over time, and the histogram of e.
    moments: Array
    histogram: Array


def added(a: Any, b: Any) -> Any:
    """The sum of two records of one kind, field by field."""
    if is_dataclass(a) and not isinstance(a, type):
        return replace(a, **added(vars(a), vars(b)))
    if isinstance(a, dict):
        return {name: added(value, b[name]) for name, value in a.items()}
    return None if a is None else a + b


def bin_products(parts: Sequence[SegmentBins], fitted: int) -> BinProducts:
    """Bins of several segments are sorted by band, so that each band is a few matrix products."""
    channels, own = len(parts[0].residual), len(parts[0].regressors)
    t, a, u, bands = _sorted_by_band(parts)
    ours = a[:, :own]

    def second_sensor(rows: slice) -> Array:
        by_port = u[rows, :-channels].reshape(-1, channels, 12, channels)[:, :fitted, :, :fitted]
        return a[rows, own:].T @ np.hstack([a[rows].conj(), np.einsum("fcpc->fp", by_port)])

    return BinProducts(
        transfers=np.array([t[rows].T @ t[rows].conj() for rows in bands]),
        mean_transfers=np.array([t[rows].sum(axis=0) for rows in bands]),
        regressors=np.array([ours[rows].T @ ours[rows].conj() for rows in bands]),
        # The largest product, and it needs few digits: the TTL has already left the residual.
        residual=np.array([u[rows].T @ ours[rows].astype(u.dtype) for rows in bands], complex),
        second_sensor=np.array(list(map(second_sensor, bands))) if a.shape[1] > own else None,
    )


def _sorted_by_band(parts: Sequence[SegmentBins]) -> tuple[Array, Array, Array, list[slice]]:
    """The three matrices of `lay_out`, with a row for each bin, and the rows of each band."""
    sizes = np.array([np.diff(part.whitening.bounds) for part in parts])
    ends = np.cumsum(sizes.T.ravel()).reshape(FINE_BANDS, -1).T
    total, channels = int(ends[-1, -1]), len(parts[0].residual)
    width = len(parts[0].regressors) * (1 if parts[0].second_sensor is None else 2)
    t, a = np.empty((total, 12 * channels), complex), np.empty((total, width), complex)
    u = np.empty((total, 12 * channels**2 + channels), np.complex64)
    for part, size, end in zip(parts, sizes, ends, strict=True):
        regressors, residual = part.regressors, np.ascontiguousarray(part.residual)
        if part.second_sensor is not None:
            regressors = np.vstack([regressors, part.second_sensor])
        if part.weight != 1:
            regressors, residual = regressors * part.weight**0.5, residual * part.weight**0.5
        rows = np.arange(size.sum()) + np.repeat(end - part.whitening.bounds[1:], size)
        lay_out(part.transfers, regressors, residual, part.angle_size, rows, t, a, u)
    return t, a, u, [slice(*pair) for pair in pairwise([0, *ends[-1]])]


def bin_totals(part: SegmentBins, edges: Array, fitted: int) -> BinTotals:
    frame, whitening, weight = part.frame, part.whitening, part.weight

    def by_band(values: Array) -> Array:
        return band_sums(values, frame.f[frame.band], edges)

    kept = whitening.sums.counts
    share = frame.coverage * by_band(part.share_left * whitening.keep) / np.maximum(kept, 1)
    whole_bins = by_band(part.passed) * frame.coverage * weight
    slow_weights = frame.window**2 * (weight * frame.positions[1])
    return BinTotals(
        noise=whitening.sums.counted(share, weight),
        power=by_band(part.residual[:, None] * part.residual.conj()) * weight,
        angle_size=by_band(part.angle_size),
        squared_angle_size=by_band(part.angle_size**2),
        bins=whole_bins * (1 - (part.holes.filled if part.holes else 0)),
        whole_bins=whole_bins,
        whole_counts=kept * frame.coverage,
        moments=part.slow * slow_weights @ part.slow.swapaxes(1, 2),
        histogram=_histogram(part.residual[:fitted, whitening.keep]),
    )


def _histogram(residual: Array) -> Array:
    """Of the real and imaginary parts, with each run of bins scaled to unit variance."""
    runs = np.array_split(residual, max(residual.shape[1] // _HISTOGRAM_RUN, 1), axis=1)
    variances = [np.mean(np.abs(run) ** 2, axis=1, keepdims=True) / 2 + 1e-300 for run in runs]
    z = np.hstack([run / np.sqrt(variance) for run, variance in zip(runs, variances, strict=True)])
    limits = HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1]
    return np.histogram([z.real, z.imag], len(HISTOGRAM_EDGES) - 1, limits)[0]


def band_mean(sums: Array, counts: Array) -> Array:
    """Sums (band, ...) over their counts (band,); zero in an empty band."""
    return (sums.T / np.maximum(counts, 1e-300)).T


def to_spectra(
    products: BinProducts,
    totals: BinTotals,
    taper: float,
    terms: Terms,
    units: Array,
    edges: Array,
    centre: Array,
    lag: Array,
) -> CrossSpectra:
    """`taper` is the factor by which the correlation of neighbouring bins lowers every sum."""
    noise, channels = totals.noise, totals.power.shape[-1]
    # Holes take more from the residual than the filled samples take from the regressors. T carries
    # the ratio, so that the regressors predict the power that is really in the residual.
    residual_left = band_mean(noise.counts, totals.whole_counts)
    ratio = band_mean(band_mean(totals.bins, totals.whole_bins), residual_left)
    transfers = band_mean(products.transfers, totals.squared_angle_size * ratio)
    mean_transfers = band_mean(products.mean_transfers, totals.angle_size * ratio)
    residual = products.residual * taper
    return CrossSpectra(
        terms=terms,
        edges=edges,
        counts=noise.counts * taper,
        bins=totals.bins * taper,
        log_det=noise.log_det * taper,
        shares={group: share * taper for group, share in noise.shares.items()},
        regressors=products.regressors * taper,
        transfers=transfers.reshape(-1, channels, 12, channels, 12),
        mean_transfers=mean_transfers.reshape(-1, channels, 12),
        cross=residual[:, :-channels].reshape(-1, channels, 12, channels, units.size),
        coherent=residual[:, -channels:],
        power=totals.power * taper,
        centre=centre,
        lag=lag,
        units=units,
        moments=totals.moments / totals.moments[0, 0, 0],
    )
