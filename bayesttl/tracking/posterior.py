"""The posterior of the couplings at every time, given all chunks.

It is the smoother's Gaussian, mixed over a few strengths of the walk, and widened near a step by
the chance that the step lies on the other side of an instant.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..instrument.constellation import DAY, Array
from ..results.course import INSTANT, CouplingHistory
from ..results.track import Jump
from .cells import as_cells, prior_model, with_one_sensor
from .chunk import ChunkLikelihood
from .constants import MissionConstants
from .model import LINEAR, N
from .search import ModelSearch
from .smoother import smooth
from .strength import WalkPosterior


@dataclass(frozen=True)
class LinkedPosterior:
    """Times are on the data's clock, and couplings in m/rad."""

    #: The middle of each window, and the couplings at that instant, (windows, 24).
    time: Array
    mean: Array
    sd: Array
    course: CouplingHistory
    #: The drifts' means and widths in m/rad/day.
    drift: Array
    drift_sd: Array
    #: The widths of the slopes and witnesses' couplings, whose means are in the `course`.
    constants_sd: Array
    strength: WalkPosterior
    #: The couplings that wander more than the rest, with their strengths.
    own_walks: dict[str, float]
    jumps: list[Jump]
    #: Seconds of data in each window, and the spans of the segments that fitted no neighbour.
    used: Array
    outliers: list[tuple[float, float]]
    #: The chunks that share no sensor with the others.
    own_sensors: list[int]
    #: Whether the search for steps came to an end.
    settled: bool


def link(
    likelihoods: Sequence[ChunkLikelihood],
    edges: Array,
    mean: Array,
    sd: Array,
    constants: MissionConstants | None = None,
) -> LinkedPosterior:
    """For these chunks, the windows between `edges`, and a prior from `as_gaussian`."""
    origin, middles = edges[0], (edges[1:] + edges[:-1]) / 2
    constants = constants or MissionConstants()
    likelihoods, own_sensors = with_one_sensor(likelihoods)
    search = ModelSearch(
        as_cells(likelihoods, constants, origin, edges[-1]), prior_model(likelihoods, mean, sd)
    )
    chunks, steps = search.chunks, search.model.steps

    bounds = np.concatenate([[0.0], *(chunk.edges[1:] for chunk in chunks)])
    marks = [bounds, (bounds[1:] + bounds[:-1]) / 2, (middles - origin) / DAY]
    marks += [np.array([step.time - INSTANT / DAY, step.time]) for step in steps]
    days = np.unique(np.concatenate(marks))
    times, at_middles = origin + days * DAY, np.searchsorted(days, marks[2])
    window = np.clip(np.searchsorted(edges, times, side="right") - 1, 0, len(middles) - 1)
    weight = np.gradient(days)
    weight /= np.bincount(window, weight)[window]

    # The posterior is a mixture over the walk's strength.
    nodes = search.strength.nodes()
    size_y, count = likelihoods[0].information.shape[1], len(constants.names)
    means, variance = np.zeros((len(nodes), len(days), size_y)), np.zeros((len(days), size_y))
    covariance = np.zeros((len(middles), size_y, size_y))
    sizes, steady = np.zeros((2, len(nodes), len(steps), N)), np.zeros((2, len(nodes), N + count))
    followed, unseen = constants.followed_at(times)
    for j, strength in enumerate(nodes):
        k = len(days) - 1
        for cell in smooth(chunks, search.with_strength(strength)):
            while k >= 0 and days[k] >= cell.start:
                means[j, k], matrix = cell.at(days[k], constants.effect(followed[k]))
                variance[k] += matrix.diagonal() / len(nodes)
                covariance[window[k]] += weight[k] / len(nodes) * matrix
                k -= 1
            for step, *moments in cell.step_sizes():
                sizes[:, j, steps.index(step), step.members] = moments
        steady[:, j] = cell.drifts_and_constants(count)
    path = means.mean(axis=0)
    if len(nodes) > 1:
        for k, apart in enumerate((means - path).swapaxes(0, 1)):
            covariance[window[k]] += weight[k] / len(nodes) * apart.T @ apart
    (drift, values), (drift_sd, values_sd) = (np.split(x, [N]) for x in _mixed(steady))
    variance = (variance + means.var(axis=0))[:, :N]
    variance += constants.through_slopes(unseen, values**2 + values_sd**2)
    path = path[:, :N]
    walk_part = path - constants.through_slopes(followed - constants.first_values, values)

    jumps = []
    for step, size, size_sd in zip(steps, *_mixed(sizes), strict=True):
        low, time, high = origin + DAY * np.array([step.between[0], step.time, step.between[1]])
        # Near its time, the step may be on the other side of an instant.
        variance += np.outer(np.interp(times, [low, time, high], [0, 0.5, 0]), size**2)
        overlap = np.diff(np.clip(edges, low, high)) / np.diff(edges)
        covariance[overlap > 0, :N, :N] += (
            overlap[overlap > 0, None, None] / 4 * np.outer(size, size)
        )
        jumps += [
            Jump(
                coefficient=LINEAR.names[k],
                between=(low, high),
                size=size[k],
                significance=abs(size[k]) / size_sd[k],
                time=time,
                size_sd=size_sd[k],
            )
            for k in step.members
        ]

    filled = np.concatenate([chunk.precision.any(axis=(1, 2)) for chunk in chunks])
    running = np.append(0, np.cumsum(np.diff(bounds) * filled)) * DAY
    return LinkedPosterior(
        time=middles,
        mean=path[at_middles],
        sd=np.sqrt(np.maximum(variance[at_middles], 0)),
        course=CouplingHistory(times, walk_part, edges, covariance, constants.series, values),
        drift=drift,
        drift_sd=drift_sd,
        constants_sd=values_sd,
        strength=search.strength,
        own_walks={
            LINEAR.names[k]: float(search.model.walk[k]) for k in np.flatnonzero(search.own)
        },
        jumps=jumps,
        used=np.diff(np.interp(edges, origin + bounds * DAY, running)),
        outliers=sorted((origin + m.start * DAY, origin + m.stop * DAY) for m in search.outliers),
        own_sensors=own_sensors,
        settled=search.settled,
    )


def _mixed(moments: Array) -> tuple[Array, Array]:
    """The mean and width of a mixture, from its parts' means and variances, (2, parts, ...)."""
    variance = moments[1].mean(axis=0) + moments[0].var(axis=0)
    return moments[0].mean(axis=0), np.sqrt(np.maximum(variance, 0))
