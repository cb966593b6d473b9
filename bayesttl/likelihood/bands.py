"""Frequency bands: their edges, and sums over them."""

import numpy as np

from ..instrument.constellation import Array


def band_edges(band: tuple[float, float], count: int) -> Array:
    """Edges spaced halfway between evenly and logarithmically."""
    f = np.geomspace(*band, 4000)
    position = np.linspace(0, 1, len(f)) + (f - f[0]) / (f[-1] - f[0])
    return np.interp(np.linspace(0, 2, count + 1), position, f)


def band_sums(values: Array, f: Array, edges: Array) -> Array:
    """Sums of (..., f) values over each band, as (bands, ...)."""
    bounds = np.searchsorted(f, edges)
    padded = np.concatenate([values[..., : bounds[-1]], np.zeros((*values.shape[:-1], 1))], axis=-1)
    return np.moveaxis(np.add.reduceat(padded, bounds[:-1], axis=-1) * (np.diff(bounds) > 0), -1, 0)


def merge_starts(counts: Array, least: float) -> list[int]:
    """The first bands of groups of neighbours that each count `least` or more, if any can."""
    starts, total = [0], 0.0
    for k, count in enumerate(counts):
        total += count
        if total >= least and counts[k + 1 :].sum() >= least:
            starts.append(k + 1)
            total = 0.0
    return starts


def pooling(counts: Array, least: float, step: int = 1) -> Array:
    """Ones and zeros, (groups, bands), for the groups of `merge_starts` on blocks of `step`."""
    starts = step * np.array(merge_starts(counts.reshape(-1, step).sum(axis=1), least))
    group = np.searchsorted(starts, np.arange(len(counts)), side="right") - 1
    return (group == np.arange(len(starts))[:, None]).astype(float)
