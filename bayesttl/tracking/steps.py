"""Finding what a walk does not explain: sharp steps, and single cells that fit no neighbour.

The smoother gives the slope g and curvature H of ln Z in the size δ of a further step, at any time.
With a normal prior of δ, that step has χ² = g·(H + 1/STEP_SD²)⁻¹·g, and its time has the density
exp(χ²/2) / √det(H + 1/STEP_SD²). An outlier is tested in the same way, as an offset in one cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ..analysis.wander import LOOSE_PRECISION, NOISE_SLACK
from ..instrument.constellation import Array
from .cells import around
from .model import STEP_SD, Cells, CouplingStep, N, WalkModel
from .smoother import smooth

#: A step in one coupling must reach so many σ. Chance then gives one in about a thousand years.
STEP_SIGMAS = 6.0
#: The χ² of a step in one coupling, of an equally rare one in all, and of a further member (4σ).
_CHI2_ONE, _CHI2_ALL, _CHI2_MEMBER = STEP_SIGMAS**2, NOISE_SLACK * float(chdtri(N, 1e-9)), 16.0
#: Members are also added until the other couplings' χ² is no rarer than this.
_RARE_REST = 1e-3
#: A step is located from so many cells on either side, which is about a day.
_REACH = 48
#: The shares of a cell at which a step is first sought, and then timed.
_COARSE, _FINE = np.array([0.0, 0.25, 0.5, 0.75]), np.arange(0.5, 40) / 40
#: A cell weighs its instants by their jitter, and so evenly only to about this share of its length.
_TIMING_SLACK = 0.05
_STEP_PRECISION = np.eye(N) / STEP_SD**2


@dataclass(frozen=True)
class Outlier:
    """The cell between these times agrees with neither side."""

    start: float
    stop: float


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
    best = np.linalg.solve(curvature + _STEP_PRECISION[:size, :size], slope[..., None])[..., 0]
    return np.sum(slope * best, axis=-1)


def _surprise(slope: Array, curvature: Array) -> Array:
    """By how much the χ² of one coupling, or of all, exceeds its threshold."""
    single = slope**2 / (np.einsum("...ii->...i", curvature) + _STEP_PRECISION[0, 0])
    return np.maximum(single.max(axis=-1) - _CHI2_ONE, _chi2(slope, curvature) - _CHI2_ALL)


def scan(chunks: Sequence[Cells], model: WalkModel) -> tuple[list[float], Array]:
    """The times near which something is unexplained, the worst first; and the walks' power."""
    times, heights, walk_power = [], [], np.zeros((2, N))
    for cell in smooth(chunks, model):
        slope, curvature = cell.scores()
        steps = _step_terms(slope, curvature, _COARSE[::2])
        both = np.vstack([steps[0], slope[1:]]), np.vstack([steps[1], curvature[1:, :, 1]])
        times.append((cell.start + cell.stop) / 2)
        heights.append(_surprise(*both).max())
        walk_power += cell.walk_power()
    suspects, left = [], np.array(heights)
    while left[peak := int(np.argmax(left))] > 0:
        suspects.append(times[peak])
        left[max(peak - _REACH // 2, 0) : peak + _REACH // 2 + 1] = 0
    return suspects, walk_power


def locate(chunks: Sequence[Cells], model: WalkModel, near: float) -> CouplingStep | Outlier | None:
    """What best explains the cells about the time `near`, if anything is needed."""
    local = around(chunks, near, _REACH)
    if local[0].edges[0] > chunks[0].edges[0]:  # The prior holds at the start only.
        precision, information = model.precision.copy(), model.information.copy()
        precision[:N, :N], information[:N] = LOOSE_PRECISION, 0
        model = replace(model, precision=precision, information=information)
    found = [(cell.start, cell.stop, *cell.scores()) for cell in smooth(local, model)][::-1]
    starts, stops, slopes, curvatures = map(np.array, zip(*found, strict=True))

    coarse = _step_terms(slopes, curvatures, _COARSE)
    surprise = _surprise(*coarse)
    alone = _surprise(slopes[:, 1], curvatures[:, 1, :, 1])
    # At an end of the data the two are the same but for rounding. Later data will tell.
    if alone.max() > max(surprise.max() * (1 - 1e-3), 0):
        k = int(np.argmax(alone))
        return Outlier(float(starts[k]), float(stops[k]))
    if surprise.max() <= 0:
        return None

    cell, place = np.unravel_index(np.argmax(surprise), surprise.shape)
    slope, curvature = (x[cell, place] for x in coarse)
    times = starts[:, None] + np.outer(stops - starts, _FINE)
    lengths = (stops - starts)[:, None] / len(_FINE)
    for _ in range(2):  # The members give the time, and the time gives better members.
        members = _members(slope, curvature)
        part = _step_terms(slopes[..., members], curvatures[:, :, members][..., members], _FINE)
        loose = _STEP_PRECISION[: len(members), : len(members)]
        density = (_chi2(*part) - np.linalg.slogdet(part[1] + loose)[1]) / 2
        mass = np.exp(density - density.max()) * lengths
        ranks = np.searchsorted(np.cumsum(mass) / mass.sum(), [0.01, 0.5, 0.99])
        cell, place = np.unravel_index(ranks[1], mass.shape)
        terms = _step_terms(slopes[cell], curvatures[cell], _FINE[place : place + 1])
        slope, curvature = (x[0] for x in terms)
    members, rough_size = _members(slope, curvature), np.zeros(N)
    rough_size[members] = np.linalg.solve(
        (curvature + _STEP_PRECISION)[np.ix_(members, members)], slope[members]
    )
    low, time, high = times.ravel()[ranks]
    slack = _TIMING_SLACK * float(np.median(stops - starts))
    ends = np.broadcast_to(lengths / 2, mass.shape).ravel()[ranks] + slack
    return CouplingStep(
        float(time), members, (float(low - ends[0]), float(high + ends[2])), rough_size
    )


def _members(slope: Array, curvature: Array) -> Array:
    """The couplings that step: added while one gains enough, then dropped while one does not."""

    def gain(members: list[int]) -> float:
        return float(_chi2(slope[members], curvature[np.ix_(members, members)]))

    of_all = gain(list(range(N)))
    chosen: list[int] = []
    while rest := [k for k in range(N) if k not in chosen]:
        best = max(rest, key=lambda k: gain([*chosen, k]))
        hidden = of_all - gain(chosen) > NOISE_SLACK * chdtri(len(rest), _RARE_REST)
        if chosen and not hidden and gain([*chosen, best]) - gain(chosen) < _CHI2_MEMBER:
            break
        chosen.append(best)
    while len(chosen) > 1:
        fewer = max(([k for k in chosen if k != j] for j in chosen), key=gain)
        needed = of_all - gain(fewer) > NOISE_SLACK * chdtri(N - len(fewer), _RARE_REST)
        if needed or gain(chosen) - gain(fewer) >= _CHI2_MEMBER:
            break
        chosen = fewer
    return np.array(sorted(chosen))
