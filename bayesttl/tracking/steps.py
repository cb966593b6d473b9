"""Finding what a walk does not explain: sharp steps, and single cells that fit no neighbour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ..instrument.coefficients import DEFAULT_BOUNDS
from ..instrument.constellation import Array
from .cells import around
from .smoother import STEP_SD, Chunk, Model, N, Step, smooth

#: The χ² of a step in one coupling (6σ), of an equally rare one in all, and of a further member.
_ONE, _MANY, _MEMBER = 36.0, 1.1 * float(chdtri(N, 1e-9)), 16.0
#: Cells on either side from which a step is located.
_REACH = 48
_COARSE, _FINE = np.array([0.0, 0.25, 0.5, 0.75]), np.arange(0.5, 40) / 40
_LOOSE = np.eye(N) / STEP_SD**2


@dataclass(frozen=True)
class Misfit:
    """The cell between these times agrees with neither side."""

    start: float
    stop: float


@dataclass(frozen=True)
class Scan:
    #: Times near which something is unexplained, the worst first.
    suspects: list[float]
    #: The sum of `Cell.strain`.
    strain: Array


def _step_terms(slope: Array, curvature: Array, shares: Array) -> tuple[Array, Array]:
    """Slope and curvature of ln Z in a step's size, for steps after these shares of the cells."""
    f = shares[:, None, None]
    c = curvature[..., None, :, :, :, :]
    mixed = c[..., 0, :, 1, :] + c[..., 1, :, 0, :]
    return (
        -(slope[..., None, 0, :] + shares[:, None] * slope[..., None, 1, :]),
        c[..., 0, :, 0, :] + f * mixed + f**2 * c[..., 1, :, 1, :],
    )


def _chi2(slope: Array, curvature: Array) -> Array:
    size = slope.shape[-1]
    best = np.linalg.solve(curvature + _LOOSE[:size, :size], slope[..., None])[..., 0]
    return np.sum(slope * best, axis=-1)


def _surprise(slope: Array, curvature: Array) -> Array:
    """By how much the χ² of one coupling, or of all, exceeds its threshold."""
    single = slope**2 / (np.einsum("...ii->...i", curvature) + _LOOSE[0, 0])
    return np.maximum(single.max(axis=-1) - _ONE, _chi2(slope, curvature) - _MANY)


def scan(chunks: Sequence[Chunk], model: Model) -> Scan:
    times, heights, strain = [], [], np.zeros((2, N))
    for cell in smooth(chunks, model):
        slope, curvature = cell.scores()
        steps = _step_terms(slope, curvature, _COARSE[::2])
        both = np.vstack([steps[0], slope[1:]]), np.vstack([steps[1], curvature[1:, :, 1]])
        times.append((cell.start + cell.stop) / 2)
        heights.append(_surprise(*both).max())
        strain += cell.strain()
    suspects, left = [], np.array(heights)
    while left[peak := int(np.argmax(left))] > 0:
        suspects.append(times[peak])
        left[max(peak - _REACH // 2, 0) : peak + _REACH // 2 + 1] = 0
    return Scan(suspects, strain)


def locate(chunks: Sequence[Chunk], model: Model, near: float) -> Step | Misfit | None:
    """What best explains the cells about the time `near`, if anything is needed."""
    local = around(chunks, near, _REACH)
    if local[0].edges[0] > chunks[0].edges[0]:  # The prior holds at the start only.
        precision, shift = model.precision.copy(), model.shift.copy()
        precision[:N, :N], shift[:N] = np.diag(DEFAULT_BOUNDS[:N] ** -2.0), 0
        model = replace(model, precision=precision, shift=shift)
    found = [(cell.start, cell.stop, *cell.scores()) for cell in smooth(local, model)][::-1]
    starts, stops, slopes, curvatures = map(np.array, zip(*found, strict=True))

    coarse = _step_terms(slopes, curvatures, _COARSE)
    surprise = _surprise(*coarse)
    alone = _surprise(slopes[:, 1], curvatures[:, 1, :, 1])
    # At an end of the data the two are the same, and later data will tell.
    if alone.max() > max(surprise.max() * (1 - 1e-3), 0):
        k = int(np.argmax(alone))
        return Misfit(float(starts[k]), float(stops[k]))
    if surprise.max() <= 0:
        return None

    cell, place = np.unravel_index(np.argmax(surprise), surprise.shape)
    slope, curvature = (x[cell, place] for x in coarse)
    times = starts[:, None] + np.outer(stops - starts, _FINE)
    lengths = (stops - starts)[:, None] / len(_FINE)
    for _ in range(2):
        members = _members(slope, curvature)
        part = _step_terms(slopes[..., members], curvatures[:, :, members][..., members], _FINE)
        loose = _LOOSE[: len(members), : len(members)]
        density = (_chi2(*part) - np.linalg.slogdet(part[1] + loose)[1]) / 2
        mass = np.exp(density - density.max()) * lengths
        ranks = np.searchsorted(np.cumsum(mass) / mass.sum(), [0.01, 0.5, 0.99])
        cell, place = np.unravel_index(ranks[1], mass.shape)
        terms = _step_terms(slopes[cell], curvatures[cell], _FINE[place : place + 1])
        slope, curvature = (x[0] for x in terms)
    members, guess = _members(slope, curvature), np.zeros(N)
    guess[members] = np.linalg.solve((curvature + _LOOSE)[np.ix_(members, members)], slope[members])
    low, time, high = times.ravel()[ranks]
    # A cell weighs its instants by their jitter, and so evenly only to a few percent.
    slack = 0.05 * float(np.median(stops - starts))
    ends = np.broadcast_to(lengths / 2, mass.shape).ravel()[ranks] + slack
    return Step(float(time), members, (float(low - ends[0]), float(high + ends[2])), guess)


def _members(slope: Array, curvature: Array) -> Array:
    """The couplings that step: added while one gains enough, then dropped while one does not."""

    def gain(members: list[int]) -> float:
        return float(_chi2(slope[members], curvature[np.ix_(members, members)]))

    chosen: list[int] = []
    while rest := [k for k in range(N) if k not in chosen]:
        best = max(rest, key=lambda k: gain([*chosen, k]))
        hidden = gain(list(range(N))) - gain(chosen) > 1.1 * chdtri(len(rest), 1e-3)
        if chosen and not hidden and gain([*chosen, best]) - gain(chosen) < _MEMBER:
            break
        chosen.append(best)
    while len(chosen) > 1:
        fewer = max(([k for k in chosen if k != j] for j in chosen), key=gain)
        needed = gain(list(range(N))) - gain(fewer) > 1.1 * chdtri(N - len(fewer), 1e-3)
        if needed or gain(chosen) - gain(fewer) >= _MEMBER:
            break
        chosen = fewer
    return np.array(sorted(chosen))
