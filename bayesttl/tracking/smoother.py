"""A Kalman smoother in information form, for a known walk and known steps.

Time is in days, and is cut into *cells*. The 24 couplings are x(t) = w(t) + d·t, where w is a
Brownian motion with steps. A cell's likelihood is that of y = x̄ + effect·s + root·e, with x̄ the
mean over the cell, s the sensor's terms, and e standard normal numbers that a chunk shares.

The filter holds −2 ln L of the past as a quadratic form in z = (w, d, s, e, 1). In each cell it
integrates out u, the standard normal numbers behind the change of w. Nothing but the prior of z
is inverted, and that once, so a walk of zero and a blind direction need no care.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf, dtrtri

from ..instrument.constellation import Array

N = 24
#: The prior width of a step, in m/rad.
STEP_SD = 3e-3
_ALL = np.arange(N)


@dataclass(frozen=True)
class Chunk:
    """Cells between `edges`, each with ln L = shift·y − ½ y·precision·y, which is zero in a gap.

    A chunk starts where the one before it ends.
    """

    edges: Array
    precision: Array
    shift: Array
    effect: Array
    root: Array

    def cells(self, first: int, last: int) -> "Chunk":
        precision, shift = self.precision[first:last], self.shift[first:last]
        return replace(self, edges=self.edges[first : last + 1], precision=precision, shift=shift)


@dataclass(frozen=True, eq=False)
class Step:
    """The couplings `members` jump at `time`.

    It is known only to lie `between` two times, so the cells there say nothing along `guess`,
    its rough size in all 24 couplings.
    """

    time: float
    members: Array
    between: tuple[float, float]
    guess: Array


@dataclass(frozen=True)
class Model:
    """A Gaussian prior of (x at the start, d, s), the 24 walks in m/rad/√day, and the steps."""

    precision: Array
    shift: Array
    walk: Array
    steps: tuple[Step, ...] = ()


@dataclass(frozen=True)
class _Passed:
    """What the filter leaves of one cell. v = (u, z), with w at the cell's end."""

    start: float
    stop: float
    steps: list[Step]
    #: The likelihood, with the Brownian bridge's mean integrated out; and that mean's variance.
    precision: Array
    shift: Array
    bridge: Array
    #: w changes by `change`·u, and y less the bridge's mean is `seen`·v.
    change: Array
    seen: Array
    #: The rows of w in the quadratic form before the cell.
    past: Array
    #: Given z, u has the mean `follows`·z and the covariance rootᵀ·root.
    follows: Array
    root: Array


@dataclass(frozen=True)
class Cell:
    """The posterior in one cell, given all cells: v has this `mean` and `covariance`."""

    passed: _Passed
    origin: float
    mean: Array
    covariance: Array

    @property
    def start(self) -> float:
        return self.passed.start

    @property
    def stop(self) -> float:
        return self.passed.stop

    @cached_property
    def _slope(self) -> Array:
        """The rows that take v to the slope of the cell's ln L."""
        rows = -self.passed.precision @ self.passed.seen
        rows[:, -1] += self.passed.shift
        return rows

    def at(self, time: float) -> tuple[Array, Array]:
        """The mean and covariance of the couplings at an instant."""
        cell = self.passed
        share, size = (time - cell.start) / (cell.stop - cell.start), cell.change.shape[1]
        bulge = 6 * share * (1 - share)
        weights = bulge * cell.bridge
        rows = weights[:, None] * self._slope
        to_come = [np.full(len(step.members), float(time < step.time)) for step in cell.steps]
        rows[:, :size] -= cell.change * np.concatenate([np.full(N, 1 - share), *to_come])
        rows[_ALL, size + _ALL] += 1
        rows[_ALL, size + N + _ALL] += time - self.origin
        covariance = rows @ self.covariance @ rows.T - weights[:, None] * cell.precision * weights
        covariance[_ALL, _ALL] += 2 * weights
        return rows @ self.mean, covariance

    def drift(self) -> tuple[Array, Array]:
        """The mean and variance of the 24 drifts."""
        rows = self.passed.change.shape[1] + N + _ALL
        return self.mean[rows], self.covariance[rows, rows]

    def sizes(self) -> Iterator[tuple[Step, Array, Array]]:
        """Each step in this cell, with the mean and variance of its members' sizes."""
        first = N
        for step in self.passed.steps:
            rows = first + np.arange(len(step.members))
            yield step, STEP_SD * self.mean[rows], STEP_SD**2 * self.covariance[rows, rows]
            first += len(rows)

    def strain(self) -> Array:
        """The squares of the walks' u, and what the model expects of them, (2, 24)."""
        return np.array([self.mean[:N] ** 2, 1 - self.covariance.diagonal()[:N]])

    def scores(self) -> tuple[Array, Array]:
        """Slope (2, 24) and curvature (2, 24, 2, 24) of ln Z for two offsets that are not modelled.

        The first is in all earlier cells, the second in this one. A step of δ after the share f of
        this cell is the offsets −δ and −f·δ.
        """
        cell = self.passed
        before = np.hstack([cell.past[:, :N] @ cell.change, -cell.past])
        rows = np.vstack([before, self._slope])
        curvature = -rows @ self.covariance @ rows.T
        curvature[:N, :N] += cell.past[:, :N]
        curvature[N:, N:] += cell.precision
        return (rows @ self.mean).reshape(2, N), curvature.reshape(2, N, 2, N)


def log_evidence(chunks: Sequence[Chunk], model: Model) -> float:
    """ln of the integral of the likelihood over the model, up to a constant of the prior."""
    form = _prior_form(model)
    for chunk in chunks:
        form = _through(form, chunk, model, chunks[0].edges[0])[0]
    return -float(_integrated(form, slice(0, len(form) - 1))[0][0, 0]) / 2


def smooth(chunks: Sequence[Chunk], model: Model) -> Iterator[Cell]:
    """The cells, from the last to the first. Each chunk is filtered twice, to keep memory flat."""
    origin, forms = chunks[0].edges[0], [_prior_form(model)]
    for chunk in chunks:
        forms.append(_through(forms[-1], chunk, model, origin)[0])
    size = len(model.shift)
    _, follows, root = _integrated(forms.pop(), slice(0, size))
    mean, covariance = np.append(follows, 1.0), np.pad(root.T @ root, (0, 1))
    for chunk in reversed(chunks):
        cells: list[_Passed] = []
        _, follows, root = _through(forms.pop(), chunk, model, origin, cells)
        count = len(root)
        mean, covariance = _extended(mean, covariance, follows, root)
        order = np.r_[count : count + size, :count, count + size]
        mean, covariance = mean[order], covariance[np.ix_(order, order)]
        for cell in reversed(cells):
            mean, covariance = _extended(mean, covariance, cell.follows, cell.root)
            yield Cell(cell, origin, mean, covariance)
            u = len(cell.root)
            change, mean, rows = cell.change @ mean[:u], mean[u:].copy(), covariance[u:].copy()
            mean[:N] -= change
            rows[:N] -= cell.change @ covariance[:u]
            covariance = rows[:, u:]
            covariance[:, :N] -= rows[:, :u] @ cell.change.T
            covariance = _symmetric(covariance)
        order = np.r_[:size, -1]
        mean, covariance = mean[order], covariance[np.ix_(order, order)]


def _symmetric(matrix: Array) -> Array:
    """The recursions would let any other part grow from rounding errors."""
    return (matrix + matrix.T) / 2


def _prior_form(model: Model) -> Array:
    form = np.pad(model.precision, (0, 1))
    form[-1, :-1] = form[:-1, -1] = -model.shift
    return form


def _inverse_root(precision: Array) -> tuple[Array, float]:
    """R with RᵀR = precision⁻¹, and ln det precision."""
    if not len(precision):
        return precision, 0.0
    lower, failed = dpotrf(precision, lower=True)
    if failed:
        raise np.linalg.LinAlgError("a precision matrix of the smoother is not positive")
    return dtrtri(lower, lower=True)[0], 2 * float(np.log(lower.diagonal()).sum())


def _integrated(form: Array, rows: slice) -> tuple[Array, Array, Array]:
    """The form without these variables; and their `follows` and `root`, given the others."""
    rest = np.r_[: rows.start, rows.stop : len(form)]
    root, log_det = _inverse_root(form[rows, rows])
    half = root @ form[rows][:, rest]
    left = form[np.ix_(rest, rest)] - half.T @ half
    left[-1, -1] += log_det
    return _symmetric(left), -root.T @ half, root


def _extended(mean: Array, covariance: Array, follows: Array, root: Array) -> tuple[Array, Array]:
    """With further variables in front."""
    count, cross = len(root), follows @ covariance
    whole = np.empty((count + len(mean),) * 2)
    whole[:count, :count] = root.T @ root + cross @ follows.T
    whole[:count, count:], whole[count:, :count], whole[count:, count:] = cross, cross.T, covariance
    return np.concatenate([follows @ mean, mean]), whole


def widened(precision: Array, shift: Array, root: Array) -> tuple[Array, Array, float]:
    """Likelihoods of y + root·n, with n standard normal, as those of y; and what −2 ln L gains."""
    lever = root.swapaxes(-1, -2) @ np.concatenate([precision, shift[..., None]], axis=-1)
    inner = np.eye(root.shape[-1]) + lever[..., :-1] @ root
    taken = lever.swapaxes(-1, -2) @ np.linalg.solve(inner, lever)
    gain = np.sum(np.linalg.slogdet(inner)[1] - taken[..., -1, -1])
    return precision - taken[..., :-1, :-1], shift - taken[..., :-1, -1], float(gain)


def _through(
    form: Array, chunk: Chunk, model: Model, origin: float, kept: list[_Passed] | None = None
) -> tuple[Array, Array, Array]:
    """Filter one chunk, and integrate its e out."""
    edges, size, count = chunk.edges, len(form) - 1, chunk.root.shape[1]
    lengths = np.diff(edges)
    walks = np.sqrt(lengths)[:, None] * model.walk
    bridges = walks**2 / 12
    precision, shift, gain = widened(
        chunk.precision, chunk.shift, np.sqrt(bridges)[..., None] * np.eye(N)
    )
    inside: dict[int, list[Step]] = {}
    for step in model.steps:
        if edges[0] < step.time <= edges[-1]:
            inside.setdefault(int(np.searchsorted(edges, step.time)) - 1, []).append(step)
        # A segment's taper reaches a sixth of its length beyond its cell.
        low, high = step.between
        near = (edges[:-1] - lengths / 6 < high) & (edges[1:] + lengths / 6 > low)
        if near.any():
            precision[near], shift[near], more = widened(
                precision[near], shift[near], step.guess[:, None]
            )
            gain += more

    order = np.r_[:size, size + 1 : size + 1 + count, size]
    form = block_diag(form, np.eye(count))[np.ix_(order, order)] if count else form.copy()
    form[-1, -1] += gain
    design = np.hstack([np.eye(N), np.eye(N), chunk.effect, chunk.root, np.zeros((N, 1))])
    for k, (start, length) in enumerate(zip(edges, lengths, strict=False)):
        design[_ALL, N + _ALL] = start + length / 2 - origin
        change = np.diag(walks[k])
        behind = change / 2  # How far the cell's mean lies behind its end.
        for step in inside.get(k, ()):
            columns = STEP_SD * np.eye(N)[:, step.members]
            change = np.hstack([change, columns])
            behind = np.hstack([behind, columns * (step.time - start) / length])
        past, pull = form[:N], precision[k] @ design
        pull[:, -1] = -shift[k]
        inner = change.T @ past[:, :N] @ change + behind.T @ precision[k] @ behind
        inner.flat[:: len(inner) + 1] += 1
        root, log_det = _inverse_root(inner)
        half = root @ (change.T @ past + behind.T @ pull)
        if kept is not None:
            kept.append(
                _Passed(
                    start,
                    edges[k + 1],
                    inside.get(k, []),
                    precision[k],
                    shift[k],
                    bridges[k],
                    change,
                    np.hstack([-behind, design]),
                    past.copy(),
                    root.T @ half,
                    root,
                )
            )
        added = design.T @ pull
        added[-1] = added[:, -1]
        form = _symmetric(form + added - half.T @ half)
        form[-1, -1] += log_det
    return _integrated(form, slice(size, size + count))
