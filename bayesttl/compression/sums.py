"""Summing the products of a pass's bins in each fine band."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..instrument.constellation import Array
from ..likelihood.cross_spectra import FINE_BANDS
from . import glitches
from .kernels import lay_out

Sums = dict[str, Array]


@dataclass(frozen=True)
class Bins:
    """The bins of one segment, and what is known of it."""

    bounds: Array
    transfers: Array
    regressors: Array
    residual: Array
    #: The size of the angles. T is averaged with it as weight, so a manoeuvre gets its own.
    sizes: Array
    #: What is summed over the segments, and what is kept for each.
    sums: Sums
    own: Sums
    glitches: list[glitches.Glitch]


def band_products(parts: Sequence[Bins], fitted: int, own: int) -> Sums:
    """Bins of several segments are sorted by band, so that each band is a few matrix products."""
    count, width = len(parts[0].residual), len(parts[0].regressors)
    sizes = np.array([np.diff(part.bounds) for part in parts])
    ends = np.cumsum(sizes.T.ravel()).reshape(FINE_BANDS, -1).T
    total = int(ends[-1, -1])
    t, a = np.empty((total, 12 * count), complex), np.empty((total, width), complex)
    u = np.empty((total, 12 * count * count + count), np.complex64)
    for part, size, end in zip(parts, sizes, ends, strict=True):
        rows = np.arange(size.sum()) + np.repeat(end - part.bounds[1:], size)
        lay_out(
            part.transfers,
            part.regressors,
            np.ascontiguousarray(part.residual),
            part.sizes,
            rows,
            t,
            a,
            u,
        )
    sums = {
        "transfers": np.empty((FINE_BANDS, t.shape[1], t.shape[1]), complex),
        "mean transfers": np.empty((FINE_BANDS, t.shape[1]), complex),
        "regressors": np.empty((FINE_BANDS, own, own), complex),
        "residual": np.empty((FINE_BANDS, u.shape[1], own), complex),
    }
    if width > own:
        sums["second sensor"] = np.empty((FINE_BANDS, own, width + 12), complex)
    for b, rows in enumerate(slice(*pair) for pair in pairwise([0, *ends[-1]])):
        ours = a[rows, :own]
        np.matmul(t[rows].T, t[rows].conj(), out=sums["transfers"][b])
        sums["mean transfers"][b] = t[rows].sum(axis=0)
        np.matmul(ours.T, ours.conj(), out=sums["regressors"][b])
        sums["residual"][b] = u[rows].T @ ours.astype(np.complex64)
        if width > own:
            by_port = np.einsum(
                "fcpc->fp", u[rows, :-count].reshape(-1, count, 12, count)[:, :fitted, :, :fitted]
            )
            sums["second sensor"][b] = a[rows, own:].T @ np.hstack([a[rows].conj(), by_port])
    return sums


def add_to(totals: Sums, sums: Sums) -> None:
    for name, value in sums.items():
        if name in totals:
            totals[name] += value
        else:
            totals[name] = value
