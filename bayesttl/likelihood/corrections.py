"""The usual mistakes in a file, found by undoing each: swapped labels, rates, a wrong unit.

A correction replaces the regressor A[r] of a coefficient by g(f)·A[r′], which the cross spectra of
one pass allow without another look at the data. Plain least squares then gives the *gain*: the
share of the pass's residual power that the corrected model takes up. No model of the angles can
gain more than the share that is coherent with them. A mistake is named only if its correction
gains nearly all of that, and the uncorrected model does not.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..instrument.constellation import ADJACENT, ANGLES, FAR, MOSAS, READOUT_NAMES, Array
from ..instrument.terms import N_ANGLES
from .coherence import LEAST_SHARE, coherence
from .cross_spectra import CrossSpectra
from .matrices import positive

_SAME = np.arange(len(READOUT_NAMES))
_GROUPS = {"angles": _SAME, "pitch angles": _SAME[::2], "yaw angles": _SAME[1::2]}
#: A correction explains the data if it gains this much of what is coherent. It cannot gain all,
#: because the cross spectra are means over bands.
_EXPLAINS = 0.8
#: If it does so only with the help of filters, it must gain this much of it by itself, or take up
#: this share of the residual beyond them. A swap that merely mimics a lag gets half as far.
_MAIN_PART, _BEYOND_FILTERS = 0.4, 0.05
#: Any correction must gain this in χ². Chance gives far less, even among 170 of them.
_LEAST_CHI2 = 100.0
#: A coupling is in another unit if it is so many times the default prior's bound, by so many σ.
WILD, _SIGMAS = 5.0, 5.0
#: A readout's lag and filter, as terms of a power series in i·f, up to this order.
_RESPONSE_ORDER = 3
#: Added to the unit diagonal of a matrix, it keeps blind directions finite.
_RIDGE = 1e-9


class Correction(NamedTuple):
    """A mistake in words; which series is really each angle; and g on it, (band, angle)."""

    words: str
    order: Array
    factor: Array

    def then(self, other: "Correction") -> "Correction":
        factor = self.factor[:, other.order] * other.factor
        return Correction(f"{self.words}, and {other.words}", self.order[other.order], factor)


class _Solution(NamedTuple):
    gain: float
    #: The linear couplings and their errors, in m/rad.
    couplings: Array
    sd: Array


def find_mistake(spectra: CrossSpectra, dt: float) -> str | None:
    """In words, for a pass that is centred on a fit with the sensor as stated."""
    problem = _LeastSquares(spectra)
    nothing = Correction("", _SAME, np.ones((len(spectra.f), len(_SAME))))
    plain = problem.solve(nothing)
    if problem.explains(plain):
        return _wrong_unit(spectra, plain)
    corrections = list(_corrections(spectra.f, dt))
    best = problem.best_of(corrections)
    corrected = problem.solve(best)
    if problem.improvement(plain, corrected) > _EXPLAINS:
        return best.words

    # The readouts' lags and filters may hide the correction's success, or be all that is amiss.
    filtered, both = (problem.solve(c, responses=True) for c in (nothing, best))
    by_itself = problem.improvement(plain, corrected) > _MAIN_PART
    beyond_filters = both.gain - filtered.gain > _BEYOND_FILTERS
    if (
        problem.explains(both)
        and problem.improvement(filtered, both)
        and (by_itself or beyond_filters)
    ):
        # Or they may stand in for a second mistake.
        further = problem.solve(problem.best_of(map(best.then, corrections)), responses=True)
        return None if problem.improvement(both, further) else best.words
    return _wrong_unit(spectra, filtered) if problem.explains(filtered) else None


def _wrong_unit(spectra: CrossSpectra, fit: _Solution) -> str | None:
    """A fit takes up any unit, but then its couplings are absurd."""
    terms = spectra.terms
    size = np.abs(fit.couplings) - _SIGMAS * fit.sd
    wild = np.unique(terms.angle[size > WILD * terms.default_bounds[terms.linear]])
    if not wild.size:
        return None
    which = READOUT_NAMES[wild[0]] if len(wild) == 1 else "the angles or the lengths"
    return f"the unit of {which} is wrong: couplings of {size.max():.2g} m/rad are far too large"


class _LeastSquares:
    """Fits to all channels, weighted by the inverse covariance of the pass's own residual."""

    def __init__(self, spectra: CrossSpectra) -> None:
        self.spectra, self.terms = spectra, spectra.terms
        every_angle = np.tile(np.eye(N_ANGLES), (len(spectra.f), 3, 1, 1))
        self.coherence = found = coherence(spectra, spectra.centre, every_angle)
        pooled = positive(np.tensordot(found.pools, spectra.power, 1)) / found.counts[:, None, None]
        size = np.einsum("bcc->b", pooled).real[:, None, None]
        inverse = np.linalg.inv(pooled + (_RIDGE * size + 1e-100) * np.eye(spectra.channels))
        weights, zero = np.tensordot(found.pools.T, inverse, 1), 0 * spectra.centre
        self.transfers, self.cross = spectra.slopes(zero, weights)
        #: The weighted power of the pass's residual, and of the data with nothing subtracted.
        self.left, self.whole = (
            np.einsum("bcd,bdc->", weights, power).real + 1e-100
            for power in (spectra.power, spectra.power_at(zero)[0])
        )

    @property
    def coherent(self) -> float:
        """The most that can be gained. Chance takes up a part of the residual, and so hides it."""
        chance = self.coherence.dof.sum() / (2 * self.left)
        return self.coherence.share / max(1 - chance, self.coherence.share, 1e-100)

    def explains(self, fit: _Solution) -> bool:
        return not self.coherence.is_real or fit.gain > _EXPLAINS * self.coherent

    def improvement(self, old: _Solution, new: _Solution) -> float:
        """The share of what the `old` fit leaves that the `new` one gains.

        It is zero if chance, or the approximations of a pass, could give that gain. Between two
        angles that move alike, a swap changes next to nothing, and may still gain so much.
        """
        more = new.gain - old.gain
        if more < LEAST_SHARE or 2 * more * self.left < _LEAST_CHI2:
            return 0.0
        return more / max(self.coherent - old.gain, more)

    def best_of(self, corrections: Iterable[Correction]) -> Correction:
        return max(corrections, key=lambda correction: self.solve(correction, static=True).gain)

    def solve(
        self, correction: Correction, *, static: bool = False, responses: bool = False
    ) -> _Solution:
        """For all terms or only the `static` ones, and perhaps the `responses` of the readouts."""
        ports, rows, factor = self._columns(correction, static, responses)
        products = self.transfers[:, ports[:, None], ports]
        products *= self.spectra.regressors[:, rows[:, None], rows]
        normal = np.einsum("bjk,bj,bk->jk", products, factor, factor.conj()).real
        scale = 1 / np.sqrt(normal.diagonal() + 1e-100)
        inverse = np.linalg.inv(normal * np.outer(scale, scale) + _RIDGE * np.eye(len(ports)))
        right = (self.cross[:, ports, rows] * factor).sum(axis=0).real * scale
        solution, linear = inverse @ right, self.terms.linear
        gain = 1 - (self.whole - solution @ right) / self.left
        sd = np.sqrt(np.abs(inverse.diagonal()) / 2)
        return _Solution(float(gain), (solution * scale)[linear], (sd * scale)[linear])

    def _columns(
        self, correction: Correction, static: bool, responses: bool
    ) -> tuple[Array, Array, Array]:
        """Each column's port and regressor, and its factor by band."""
        terms, f = self.terms, self.spectra.f
        chosen = terms.coefficients[terms.linear] if static else terms.coefficients
        ports, rows = terms.flat_port[: len(chosen)], terms.flat_row[: len(chosen)].copy()
        factor = np.ones((len(f), len(chosen)), complex)
        for k, c in enumerate(chosen):
            if c.angle in ANGLES:
                given = READOUT_NAMES.index(f"{c.angle}_{c.mosa}")
                factor[:, k] = correction.factor[:, given]
                rows[k] += terms.angle_rows[correction.order[given]] - terms.angle_rows[given]
        factor *= self.spectra.units.ravel()[rows]
        if not responses:
            return ports, rows, factor
        orders, linear = range(1, _RESPONSE_ORDER + 1), terms.linear
        return (
            np.concatenate([ports, *(ports[linear] for _ in orders)]),
            np.concatenate([rows, *(rows[linear] for _ in orders)]),
            np.hstack([factor, *(factor[:, linear] * (1j * f[:, None]) ** n for n in orders)]),
        )


def _corrections(f: Array, dt: float) -> Iterator[Correction]:
    one = np.ones((len(f), len(_SAME)), dtype=complex)
    for words, order in _swaps():
        yield Correction(f"the labels {words}", order, one)
    subjects = {f"the {what} are": group for what, group in _GROUPS.items()}
    subjects |= {
        f"the angles of MOSA {m} are": _SAME[2 * k : 2 * k + 2] for k, m in enumerate(MOSAS)
    }
    subjects |= {f"{name} holds": _SAME[k : k + 1] for k, name in enumerate(READOUT_NAMES)}
    omega = 2 * np.pi * f[:, None]
    # An exact derivative, a central difference, and a backward and a forward one.
    rates = [1j * omega, 1j * np.sin(omega * dt) / dt]
    rates += [sign * (np.exp(1j * sign * omega * dt) - 1) / dt for sign in (-1, 1)]
    for rate in rates:
        yield Correction("the lengths are rates, in m/s", _SAME, one * rate)
        for subject, group in subjects.items():
            factor = one.copy()
            factor[:, group] = 1 / rate
            yield Correction(f"{subject} rates, in rad/s", _SAME, factor)


def _swaps() -> Iterator[tuple[str, Array]]:
    for what, group in _GROUPS.items():
        for mosas, how in ((FAR, "ij ↔ ji"), (ADJACENT, "ij ↔ ik")):
            order = _SAME.copy()
            order[group] = (2 * np.repeat(mosas, 2) + _SAME % 2)[group]
            yield f"of the {what} are swapped, {how}", order
    for a, b in combinations(range(len(_SAME)), 2):
        order = _SAME.copy()
        order[[a, b]] = b, a
        yield f"{READOUT_NAMES[a]} and {READOUT_NAMES[b]} are swapped", order
    for a, b in combinations(range(len(MOSAS)), 2):
        pairs = _SAME.copy().reshape(-1, 2)
        pairs[[a, b]] = pairs[[b, a]]
        yield f"of the angles of MOSAs {MOSAS[a]} and {MOSAS[b]} are swapped", pairs.ravel()
