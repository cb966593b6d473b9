"""A Kalman smoother in information form for the model of `model.py`, given its walk and steps.

The filter holds −2 ln L of the past as a quadratic form z·Q·z, where Q is called `form` and

    z = (w, d, c, s, e, 1).

Over a cell of length Δ, the walk changes by G·u, where u are standard normal numbers and
G = (σ√Δ, the widths of the cell's steps). Given its two ends, the walk is a Brownian bridge, whose
mean over the cell has the variance σ²Δ/12. The filter adds that to the cell's noise, adds the
cell's −2 ln L to the form, and integrates u out. That leaves the distribution of u given z, from
which the smoother walks back.

Nothing but the prior of z is inverted, and that once, so a walk of zero and a blind direction need
no special care.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dtrtri

from ..instrument.constellation import Array
from .model import STEP_SD, TAPER_REACH, Cells, CouplingStep, N, WalkModel

_ALL = np.arange(N)


class _Conditional(NamedTuple):
    """Variables that were integrated out. Given z, they are `gain`·z + `root`ᵀ·(unit noise)."""

    gain: Array
    root: Array

    def joined(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """The mean and covariance of (these variables, z), from those of z."""
        count, cross = len(self.root), self.gain @ covariance
        whole = np.empty((count + len(mean),) * 2)
        whole[:count, :count] = self.root.T @ self.root + cross @ self.gain.T
        whole[:count, count:], whole[count:, :count] = cross, cross.T
        whole[count:, count:] = covariance
        return np.concatenate([self.gain @ mean, mean]), whole


@dataclass(frozen=True)
class _FilteredCell:
    """What the filter leaves of one cell for the smoother. v = (u, z), with w at the cell's end."""

    start: float
    stop: float
    steps: list[CouplingStep]
    #: F and h, with the Brownian bridge's mean integrated out; and that mean's variance.
    precision: Array
    information: Array
    bridge_variance: Array
    #: G, by which u changes w; and the rows that take v to y, less the bridge's mean.
    change: Array
    observed: Array
    #: The rows of w in the form before the cell.
    past: Array
    u_given_z: _Conditional


@dataclass(frozen=True)
class CellPosterior:
    """The posterior in one cell, given all cells: v has this `mean` and `covariance`."""

    filtered: _FilteredCell
    #: The time from which the drifts count.
    origin: float
    mean: Array
    covariance: Array

    @property
    def start(self) -> float:
        return self.filtered.start

    @property
    def stop(self) -> float:
        return self.filtered.stop

    @cached_property
    def _slope(self) -> Array:
        """The rows that take v to the slope h − F·y of the cell's ln L."""
        rows = -self.filtered.precision @ self.filtered.observed
        rows[:, -1] += self.filtered.information
        return rows

    def at(self, time: float, constants_effect: Array) -> tuple[Array, Array]:
        """The mean and covariance of the couplings (x, 0) + B·c at an instant, given B there."""
        cell = self.filtered
        share, n_u = (time - cell.start) / (cell.stop - cell.start), cell.change.shape[1]
        # The bridge at this instant has the covariance σ²Δ·share·(1 − share)/2 with its own mean,
        # and twice that as its variance.
        bridge = 6 * share * (1 - share) * cell.bridge_variance
        rows = np.zeros_like(self._slope)
        rows[:N] = bridge[:, None] * self._slope[:N]
        to_come = [np.full(len(step.members), float(time < step.time)) for step in cell.steps]
        rows[:N, :n_u] -= cell.change * np.concatenate([np.full(N, 1 - share), *to_come])
        rows[_ALL, n_u + _ALL] += 1
        rows[_ALL, n_u + N + _ALL] += time - self.origin
        rows[:, n_u + 2 * N :][:, : constants_effect.shape[1]] += constants_effect
        covariance = rows @ self.covariance @ rows.T
        covariance[:N, :N] -= bridge[:, None] * cell.precision[:N, :N] * bridge
        covariance[_ALL, _ALL] += 2 * bridge
        return rows @ self.mean, covariance

    def drifts_and_constants(self, count: int) -> tuple[Array, Array]:
        """The mean and variance of d, and of the `count` constants c."""
        rows = self.filtered.change.shape[1] + N + np.arange(N + count)
        return self.mean[rows], self.covariance[rows, rows]

    def step_sizes(self) -> Iterator[tuple[CouplingStep, Array, Array]]:
        """Each step in this cell, with the mean and variance of its members' sizes."""
        first = N
        for step in self.filtered.steps:
            rows = first + np.arange(len(step.members))
            yield step, STEP_SD * self.mean[rows], STEP_SD**2 * self.covariance[rows, rows]
            first += len(rows)

    def walk_power(self) -> Array:
        """The squared mean of each walk's u, and what the model expects of it, (2, coupling)."""
        return np.array([self.mean[:N] ** 2, 1 - self.covariance.diagonal()[:N]])

    def scores(self) -> tuple[Array, Array]:
        """The slope and curvature of ln Z in two offsets of the couplings that the model lacks.

        The first offset is in all earlier cells, and the second in this one. A step of δ after the
        share f of this cell is the offsets −δ and −f·δ. The axes are (offset, coupling), twice for
        the curvature.
        """
        cell = self.filtered
        before = np.hstack([cell.past[:, :N] @ cell.change, -cell.past])
        rows = np.vstack([before, self._slope[:N]])
        curvature = -rows @ self.covariance @ rows.T
        curvature[:N, :N] += cell.past[:, :N]
        curvature[N:, N:] += cell.precision[:N, :N]
        return (rows @ self.mean).reshape(2, N), curvature.reshape(2, N, 2, N)


def log_evidence(chunks: Sequence[Cells], model: WalkModel) -> float:
    """ln Z, the integral of the likelihood over the model, up to a constant of the prior."""
    form = _prior_form(model)
    for chunk in chunks:
        form, _ = _filter_chunk(form, chunk, model, chunks[0].edges[0])
    return -float(_integrate_out(form, slice(0, len(form) - 1))[0][0, 0]) / 2


def smooth(chunks: Sequence[Cells], model: WalkModel) -> Iterator[CellPosterior]:
    """The cells, from the last to the first. Each chunk is filtered twice, to keep memory flat."""
    origin, forms = chunks[0].edges[0], [_prior_form(model)]
    for chunk in chunks:
        forms.append(_filter_chunk(forms[-1], chunk, model, origin)[0])
    size = len(model.information)
    _, at_end = _integrate_out(forms.pop(), slice(0, size))
    mean, covariance = at_end.joined(np.ones(1), np.zeros((1, 1)))
    for chunk in reversed(chunks):
        cells: list[_FilteredCell] = []
        _, common_errors = _filter_chunk(forms.pop(), chunk, model, origin, cells)
        count = len(common_errors.root)
        mean, covariance = common_errors.joined(mean, covariance)
        order = np.r_[count : count + size, :count, count + size]  # e goes to its place in z.
        mean, covariance = mean[order], covariance[np.ix_(order, order)]
        for cell in reversed(cells):
            mean, covariance = cell.u_given_z.joined(mean, covariance)
            yield CellPosterior(cell, origin, mean, covariance)
            mean, covariance = _at_start(cell.change, mean, covariance)
        without_e = np.r_[:size, -1]
        mean, covariance = mean[without_e], covariance[np.ix_(without_e, without_e)]


def _at_start(change: Array, mean: Array, covariance: Array) -> tuple[Array, Array]:
    """The moments of z at a cell's start, where w is less by G·u, from those of (u, z)."""
    n_u = change.shape[1]
    earlier, rows = mean[n_u:].copy(), covariance[n_u:].copy()
    earlier[:N] -= change @ mean[:n_u]
    rows[:N] -= change @ covariance[:n_u]
    rows[:, n_u : n_u + N] -= rows[:, :n_u] @ change.T
    return earlier, _symmetric(rows[:, n_u:])


def _filter_chunk(
    form: Array,
    chunk: Cells,
    model: WalkModel,
    origin: float,
    kept: list[_FilteredCell] | None = None,
) -> tuple[Array, _Conditional]:
    """The form after one chunk, with its e integrated out. The cells are appended to `kept`."""
    edges, size, count = chunk.edges, len(form) - 1, chunk.common_root.shape[1]
    lengths, into_y = np.diff(edges), np.eye(chunk.information.shape[1], N)
    walks = np.sqrt(lengths)[:, None] * model.walk
    bridges = walks**2 / 12
    precision, information, constant = with_noise(
        chunk.precision, chunk.information, np.sqrt(bridges)[:, None] * into_y
    )
    steps_in: dict[int, list[CouplingStep]] = {}
    for step in model.steps:
        if edges[0] < step.time <= edges[-1]:
            steps_in.setdefault(int(np.searchsorted(edges, step.time)) - 1, []).append(step)
        (low, high), reach = step.between, TAPER_REACH * lengths
        if (near := (edges[:-1] - reach < high) & (edges[1:] + reach > low)).any():
            precision[near], information[near], more = with_noise(
                precision[near], information[near], into_y @ step.rough_size[:, None]
            )
            constant += more

    order = np.r_[:size, size + 1 : size + 1 + count, size]
    form = block_diag(form, np.eye(count))[np.ix_(order, order)] if count else form.copy()
    form[-1, -1] += constant
    # y = design·z − behind·u: the cell's mean lies behind the couplings at its end.
    shared = [chunk.sensor_effect, chunk.common_root, np.zeros((len(into_y), 1))]
    for k, (start, length) in enumerate(zip(edges, lengths, strict=False)):
        middle = start + length / 2 - origin
        design = np.hstack([into_y, into_y * middle, chunk.constants_effect[k], *shared])
        change = np.diag(walks[k])
        behind = change / 2
        for step in steps_in.get(k, ()):
            columns = STEP_SD * np.eye(N)[:, step.members]
            change = np.hstack([change, columns])
            behind = np.hstack([behind, columns * (step.time - start) / length])
        behind = into_y @ behind
        past, weighted = form[:N], precision[k] @ design
        weighted[:, -1] = -information[k]
        u_precision = change.T @ past[:, :N] @ change + behind.T @ precision[k] @ behind
        u_precision.flat[:: len(u_precision) + 1] += 1
        root, log_det = _inverse_root(u_precision)
        explained = root @ (change.T @ past + behind.T @ weighted)
        if kept is not None:
            kept.append(
                _FilteredCell(
                    start=start,
                    stop=edges[k + 1],
                    steps=steps_in.get(k, []),
                    precision=precision[k],
                    information=information[k],
                    bridge_variance=bridges[k],
                    change=change,
                    observed=np.hstack([-behind, design]),
                    past=past.copy(),
                    u_given_z=_Conditional(root.T @ explained, root),
                )
            )
        added = design.T @ weighted
        added[-1] = added[:, -1]
        form = _symmetric(form + added - explained.T @ explained)
        form[-1, -1] += log_det
    return _integrate_out(form, slice(size, size + count))


def with_noise(precision: Array, information: Array, root: Array) -> tuple[Array, Array, float]:
    """From likelihoods of y + root·n, with n standard normal, to those of y.

    Also returns the constant that −2 ln L gains.
    """
    lever = root.swapaxes(-1, -2) @ np.concatenate([precision, information[..., None]], axis=-1)
    inner = np.eye(root.shape[-1]) + lever[..., :-1] @ root
    lost = lever.swapaxes(-1, -2) @ np.linalg.solve(inner, lever)
    constant = np.sum(np.linalg.slogdet(inner)[1] - lost[..., -1, -1])
    return precision - lost[..., :-1, :-1], information - lost[..., :-1, -1], float(constant)


def _prior_form(model: WalkModel) -> Array:
    form = np.pad(model.precision, (0, 1))
    form[-1, :-1] = form[:-1, -1] = -model.information
    return form


def _integrate_out(form: Array, rows: slice) -> tuple[Array, _Conditional]:
    """The form without these variables, and their distribution given the others."""
    rest = np.r_[: rows.start, rows.stop : len(form)]
    root, log_det = _inverse_root(form[rows, rows])
    explained = root @ form[rows][:, rest]
    left = form[np.ix_(rest, rest)] - explained.T @ explained
    left[-1, -1] += log_det
    return _symmetric(left), _Conditional(-root.T @ explained, root)


def _inverse_root(precision: Array) -> tuple[Array, float]:
    """R with RᵀR = precision⁻¹, and ln det precision."""
    if not len(precision):
        return precision, 0.0
    lower, failed = dpotrf(precision, lower=True)
    if failed:
        raise np.linalg.LinAlgError("a precision matrix of the smoother is not positive")
    return dtrtri(lower, lower=True)[0], 2 * float(np.log(lower.diagonal()).sum())


def _symmetric(matrix: Array) -> Array:
    """The recursions would let an antisymmetric part grow from rounding errors."""
    return (matrix + matrix.T) / 2
