"""From the chunks' likelihoods and the user's prior to the terms of the smoother."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from ..errors import InputError
from ..instrument.constellation import DAY, MOSAS, Array
from ..likelihood.matrices import scaled_inverse
from ..priors.prior import Prior
from .chunk import ChunkLikelihood
from .constants import MissionConstants
from .model import Cells, N, WalkModel

#: The width that stands for a fixed value, in m/rad or m/rad/day.
_FIXED = 1e-12
#: A shorter gap, as a share of the next segment, counts as part of that segment.
_SEAM = 0.05
#: A chunk contradicts the others' sensor if its χ² is this rare, even when divided by the slack
#: that comes from linearising each chunk's terms about its own fit.
_FALSE_ALARM, _LINEARISATION_SLACK = 1e-6, 2.0
#: A common error is dropped if its variance is below this share of the chunk's best variance.
_NEGLIGIBLE = 1e-3


def as_gaussian(prior: Prior) -> tuple[Array, Array]:
    """The means and widths of the values, drifts and constants. Drifts that it lacks are zero."""
    if prior.logarithmic.any():
        name = prior.names[int(np.argmax(prior.logarithmic))]
        raise InputError(
            f"--link takes each prior as a Gaussian, and the LogUniform one of {name} is too far "
            "from that; give it a Gaussian or a Uniform prior"
        )
    points = prior.transform(np.outer(np.arange(0.5, 4000) / 4000, np.ones(len(prior.names))))
    mean, sd = points.mean(axis=0), np.maximum(points.std(axis=0), _FIXED)
    if not any(name.endswith("_drift") for name in prior.names[N : N + 1]):
        mean, sd = np.insert(mean, N, np.zeros(N)), np.insert(sd, N, np.full(N, _FIXED))
    return mean, sd


def with_one_sensor(
    likelihoods: Sequence[ChunkLikelihood],
) -> tuple[list[ChunkLikelihood], list[int]]:
    """Chunks that contradict the others' sensor get one of their own. Also returns which.

    So do the chunks whose terms are of an older model of the sensor than the newest chunk's.
    """
    newest = max(chunk.sensor_model for chunk in likelihoods)
    out = [c if c.sensor_model == newest else c.with_own_sensor() for c in likelihoods]
    sharing = [k for k, chunk in enumerate(out) if len(chunk.sensor_sd)]
    apart: list[int] = []
    while len(sharing) > 1:
        chunks = [likelihoods[k] for k in sharing]
        prior = np.diag(np.max([chunk.sensor_sd for chunk in chunks], axis=0) ** -2.0)
        precision = np.array([chunk.sensor_precision for chunk in chunks])
        information = np.array([chunk.sensor_information for chunk in chunks])
        pooled = scaled_inverse(prior + precision.sum(axis=0)) @ information.sum(axis=0)
        slopes = information - precision @ pooled
        chi2 = np.sum(slopes * np.linalg.solve(precision + prior, slopes[..., None])[..., 0], 1)
        odd = chdtrc(len(pooled), chi2 / _LINEARISATION_SLACK) < _FALSE_ALARM
        odd &= chi2 > chi2.max() / 2  # The worst chunks pull the others' χ² up, so they go first.
        if not odd.any():
            break
        apart += [k for k, is_odd in zip(sharing, odd, strict=True) if is_odd]
        sharing = [k for k in sharing if k not in apart]
    for k in apart:
        out[k] = out[k].with_own_sensor()
    return out, sorted(apart)


def prior_model(likelihoods: Sequence[ChunkLikelihood], mean: Array, sd: Array) -> WalkModel:
    """Without a walk. The sensor's part is its prior, once, times what all chunks say of it."""
    precision, information = np.diag(sd**-2.0), mean / sd**2
    if sharing := [chunk for chunk in likelihoods if len(chunk.sensor_sd)]:
        widest = np.max([chunk.sensor_sd for chunk in sharing], axis=0)
        known = np.diag(widest**-2.0) + sum(chunk.sensor_precision for chunk in sharing)
        precision = block_diag(precision, (known + known.T) / 2)
        information = np.append(information, sum(chunk.sensor_information for chunk in sharing))
    return WalkModel(precision, information, np.zeros(N))


def as_cells(
    likelihoods: Sequence[ChunkLikelihood], constants: MissionConstants, start: float, stop: float
) -> list[Cells]:
    """Cells from `start` to `stop` on the data's clock, in days from `start`, with gaps between."""
    terms = max(len(chunk.sensor_sd) for chunk in likelihoods)
    chunks, end, likelihoods = [], start, _in_order(likelihoods)
    for chunk in likelihoods:
        edges, rows = [end], []
        for time, duration in zip(chunk.time, chunk.duration, strict=True):
            if time - duration / 2 - edges[-1] > _SEAM * duration:
                edges.append(time - duration / 2)
            rows.append(len(edges) - 1)
            edges.append(max(time + duration / 2, edges[-1] + duration / 2))
        if chunk is likelihoods[-1] and stop > edges[-1]:
            edges.append(stop)
        end = edges[-1]
        followed = chunk.followed.reshape(len(rows), len(constants.terms.followed), len(MOSAS))
        by_cell = []
        for by_segment in (chunk.precision, chunk.information, constants.effect(followed)):
            by_cell.append(np.zeros((len(edges) - 1, *by_segment.shape[1:])))
            by_cell[-1][rows] = by_segment
        precision, information, constants_effect = by_cell
        no_sensor = np.zeros((information.shape[1], terms))
        chunks.append(
            Cells(
                edges=(np.array(edges) - start) / DAY,
                precision=precision,
                information=information,
                constants_effect=constants_effect,
                sensor_effect=chunk.sensor_effect if len(chunk.sensor_sd) else no_sensor,
                common_root=_common_root(chunk),
            )
        )
    return chunks


def _common_root(chunk: ChunkLikelihood) -> Array:
    """R with R·Rᵀ the covariance of the chunk's common error, as far as that matters."""
    total = chunk.precision.sum(axis=0)
    # A witness may have any unit, so its couplings count in one that makes them like the others.
    unit, seen = np.ones(len(total)), total.diagonal()[N:]
    unit[N:] = np.sqrt(total.diagonal()[:N].mean() / np.where(seen > 0, seen, np.inf))
    unit[unit == 0] = 1
    variances, vectors = np.linalg.eigh(chunk.common_covariance / np.outer(unit, unit))
    matters = variances * np.linalg.norm(total * np.outer(unit, unit), 2) > _NEGLIGIBLE
    return unit[:, None] * vectors[:, matters] * np.sqrt(variances[matters])


def _in_order(likelihoods: Sequence[ChunkLikelihood]) -> list[ChunkLikelihood]:
    """In order of time. A chunk is split where another one fills its gap.

    Its m parts then share their common error no longer. Each gets m times its covariance, which
    is at least as wide as the shared error in every direction.
    """
    segments = sorted(
        (t, k, row) for k, c in enumerate(likelihoods) for row, t in enumerate(c.time)
    )
    runs = [(k, [row for *_, row in run]) for k, run in groupby(segments, key=lambda x: x[1])]
    parts = Counter(k for k, _ in runs)
    return [
        replace(
            likelihoods[k].select(slice(rows[0], rows[-1] + 1)),
            common_covariance=parts[k] * likelihoods[k].common_covariance,
        )
        for k, rows in runs
    ]


def around(chunks: Sequence[Cells], time: float, reach: int) -> list[Cells]:
    """The cell at `time`, and up to `reach` cells on either side."""
    firsts = np.cumsum([0, *(len(chunk.information) for chunk in chunks)])
    middle = sum(int(np.searchsorted(chunk.edges[1:], time)) for chunk in chunks)
    low, high = middle - reach, middle + reach + 1
    return [
        chunk.part(max(low - first, 0), min(high, last) - first)
        for chunk, first, last in zip(chunks, firsts, firsts[1:], strict=False)
        if first < high and last > low
    ]


def without(chunks: Sequence[Cells], time: float) -> list[Cells]:
    """With a gap in place of the cell at `time`."""

    def emptied(chunk: Cells) -> Cells:
        keep = (time < chunk.edges[:-1]) | (time >= chunk.edges[1:])
        precision, information = (
            chunk.precision * keep[:, None, None],
            chunk.information * keep[:, None],
        )
        return replace(chunk, precision=precision, information=information)

    return [emptied(c) if c.edges[0] <= time < c.edges[-1] else c for c in chunks]
