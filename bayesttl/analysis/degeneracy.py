"""Which combinations of coefficients the data cannot tell apart, in words that a person can use.

All of it comes from the likelihood's Fisher matrix, so a ridge that the prior's box happens to cut
short is still found.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from ..instrument.constellation import Array
from ..instrument.terms import Coefficient, Term, Terms
from ..results.findings import Direction
from .leftover import Leftover

#: A direction is degenerate if the posterior keeps more than this share of the prior's width.
_KEPT_SHARE = 0.5
#: It is strongly correlated if it is this many times wider than each coefficient would be alone.
_INFLATION = 5.0
#: A coefficient is named in a direction if it has this share of the largest weight.
_NAMED_SHARE = 0.1
#: Weights within this of 1 are shown as 1.
_NEARLY_ONE = 0.05
#: Of coefficients that weigh alike, the earlier one leads: the last one counts this much less.
_PREFERENCE = 0.02
#: A weak direction is new if it and those found before have a singular value above this.
_INDEPENDENT = 0.2
#: Two angles move as one if their squared coherence is above this.
_AS_ONE = 0.9
#: Two terms look alike if less than this share of one's effect is its own: each is then at least
#: ten times wider beside the other than alone.
ALIKE = 0.01
#: It does harm if one standard deviation along it leaves this share of the requirement.
_HARMFUL = 0.3


@dataclass(frozen=True)
class Circumstances:
    """What is known of the data, to explain a direction by."""

    channels: str
    lost_arm: str | None
    #: For "pitch" and "yaw", the squared coherence of the two MOSAs' angles on each spacecraft.
    coherence: dict[str, Array]
    leftover: Leftover

    @property
    def terms(self) -> Terms:
        return self.leftover.terms


def sparse_basis(vectors: Array) -> tuple[Array, Array]:
    """Rows that span the same space as the columns of `vectors`, in reduced row echelon form.

    Each row is 1 at a pivot of its own and 0 at the others'. Returns the rows and their pivots.
    """
    count = vectors.shape[1]
    if not count:
        return np.empty((0, len(vectors))), np.empty(0, dtype=int)
    preference = 1 - _PREFERENCE * np.arange(len(vectors)) / len(vectors)
    pivots = np.sort(qr(vectors.T * preference, pivoting=True, mode="r")[1][:count])
    return np.linalg.solve(vectors[pivots].T, vectors.T), pivots


def find_directions(
    names: Sequence[str], fisher: Array, prior_sd: Array, circumstances: Circumstances
) -> tuple[list[Direction], list[Direction]]:
    """The degenerate directions, and the strongly correlated ones."""
    if not len(names):
        return [], []
    information = fisher * np.outer(prior_sd, prior_sd)
    values, vectors = np.linalg.eigh(information)
    kept = 1 / np.sqrt(1 + np.maximum(values, 0))
    covariance = (vectors * kept**2) @ vectors.T * np.outer(prior_sd, prior_sd)
    blind, pivots = sparse_basis(vectors[:, kept > _KEPT_SHARE])

    # A value always correlates with its own drift, so look among the values only. Holding the
    # pivots still takes the degenerate directions out.
    rows = [circumstances.terms.by_name[name].term for name in names]
    rest = [k for k in range(len(names)) if k not in pivots]
    precision = information + np.eye(len(names))
    weak = _weak_among(precision, [k for k in rest if rows[k].kind == "linear"])
    weak = np.vstack([weak, *_look_alikes(precision, rows, rest)])

    # A series has a prior of its own size, so its weight counts by its effect on the data too.
    effect = np.sqrt(information.diagonal()) * any(row.series for row in rows)

    def describe(rows: Array, degenerate: bool) -> list[Direction]:
        found = [
            _describe(
                names,
                row,
                sorted({*_members(row), *_members(row * effect)}),
                prior_sd,
                covariance,
                circumstances,
                degenerate,
            )
            for row in rows
        ]
        return sorted(found, key=lambda direction: direction.spacecraft)

    return describe(blind, True), describe(weak, False)


def _members(row: Array) -> list[int]:
    return np.flatnonzero(np.abs(row) > _NAMED_SHARE * np.abs(row).max()).tolist()


def _look_alikes(precision: Array, rows: Sequence[Term], among: list[int]) -> list[Array]:
    """Pairs in which a recorded series all but copies another row of the table."""
    if not any(row.series for row in rows):
        return []
    constant = [k for k in among if rows[k].kind in ("linear", "witness")]
    changing = [k for k in among if rows[k].follows or rows[k].power]
    # Drifts and slopes are compared once the constant couplings have taken up their means.
    mixed = precision[np.ix_(constant, changing)]
    means = mixed.T @ np.linalg.solve(precision[np.ix_(constant, constant)], mixed)
    found = []
    for group, taken in ((constant, 0.0), (changing, means)):
        block = precision[np.ix_(group, group)] - taken
        alone = block.diagonal() ** -0.5
        overlap = block * np.outer(alone, alone)
        for i, j in np.argwhere(np.triu(overlap**2 > 1 - ALIKE, 1)):
            first, second = rows[group[i]], rows[group[j]]
            if first != second and (first.series or second.series):
                pair = np.zeros(len(precision))
                pair[[group[i], group[j]]] = alone[i], -np.sign(overlap[i, j]) * alone[j]
                found.append(pair)
    return found


def _weak_among(precision: Array, among: list[int]) -> Array:
    """The weak directions `among` some parameters, with the others held still."""
    block = precision[np.ix_(among, among)]
    alone = block.diagonal() ** -0.5
    rows = _weak_rows(block * np.outer(alone, alone))
    weak = np.zeros((len(rows), len(precision)))
    weak[:, among] = rows * alone
    return weak


def _weak_rows(information: Array) -> Array:
    """Sparse rows that span the weak directions of a matrix with a unit diagonal; pairs first."""
    values, vectors = np.linalg.eigh(information)
    general = sparse_basis(vectors[:, values < _INFLATION**-2])[0]
    unit, i, j = np.eye(len(values)), *np.triu_indices(len(values), 1)
    pairs = [
        unit[i[k]] - np.sign(information[i[k], j[k]]) * unit[j[k]]
        for k in np.argsort(-np.abs(information[i, j]))
        if 1 - abs(information[i[k], j[k]]) < _INFLATION**-2
    ]
    rows = unit[:0]
    for row in (*pairs, *general):
        candidate = np.vstack([rows, row / np.linalg.norm(row)])
        if (
            len(rows) < len(general)
            and np.linalg.svd(candidate, compute_uv=False)[-1] > _INDEPENDENT
        ):
            rows = candidate
    return rows


def _describe(
    names: Sequence[str],
    row: Array,
    members: list[int],
    prior_sd: Array,
    covariance: Array,
    circumstances: Circumstances,
    degenerate: bool,
) -> Direction:
    direction = row * prior_sd / (row * prior_sd)[members[0]]
    weights = {names[k]: float(direction[k]) for k in members}
    part, w = covariance[np.ix_(members, members)], direction[members]
    sd = float(np.sqrt(w @ part @ w))
    # One standard deviation along the direction, with the other directions held still.
    step = direction / np.sqrt(direction @ np.linalg.solve(covariance, direction))
    terms, leftover = circumstances.terms, circumstances.leftover
    harm = float(leftover.worst(leftover.from_errors(terms.embed(names, step[None])))[0])
    first = terms.by_name[names[members[0]]]
    # Coefficients in several units have no common length, so the first one measures the direction.
    one_unit = not any(terms.by_name[name].term.series for name in weights)
    one_unit |= len({terms.by_name[name].term.unit for name in weights}) == 1
    if not one_unit:
        sd = float(np.sqrt(part[0, 0]))
    text = _formula(weights) + (
        " is unconstrained" if degenerate else f" is known only to {_amount(sd, first)}"
    )
    if len(members) == 2:
        across = np.array([w[1], -w[0]]) / (1 if one_unit else w[1])
        other = "their difference" if w[1] > 0 else "their sum"
        if abs(abs(w[1]) - 1) > _NEARLY_ONE:
            other = _formula(dict(zip(weights, across, strict=True)))
        if (known := np.sqrt(across @ part @ across)) < sd / 2:
            text += f"; {other} is known to {_amount(known, first)}"
    spacecraft = sorted({int(terms.by_name[name].mosa[0]) for name in weights})
    cause, remedy = _explain(list(weights), spacecraft, circumstances, harm > _HARMFUL)
    return Direction(
        weights=weights,
        spacecraft=spacecraft,
        text=f"spacecraft {' and '.join(map(str, spacecraft))}: {text}",
        sd=sd,
        cause=cause,
        harms_michelson=harm > _HARMFUL,
        ttl_over_requirement=harm,
        remedy=remedy,
    )


def _formula(weights: dict[str, float]) -> str:
    text = ""
    for name, weight in weights.items():
        size = "" if abs(abs(weight) - 1) <= _NEARLY_ONE else f"{abs(weight):.2g}·"
        text += f" {'+' if weight > 0 else '−'} {size}{name}"
    return text.removeprefix(" + ").strip()


def _amount(value: float, like: Coefficient) -> str:
    return f"{float(f'{value * like.term.display_scale:.2g}'):g} {like.term.display_unit}"


def _explain(
    names: list[str], spacecraft: list[int], circumstances: Circumstances, harmful: bool
) -> tuple[str, str]:
    coefficients, arm = (
        [circumstances.terms.by_name[name] for name in names],
        circumstances.lost_arm,
    )
    mosas, angles = {c.mosa for c in coefficients}, {c.angle for c in coefficients}
    single = circumstances.channels
    if found := _explain_series(coefficients, single):
        return found
    if single in ("X", "Y", "Z") and str("XYZ".index(single) + 1) not in {m[0] for m in mosas}:
        remedy = f"Only data with arm {arm} working." if arm else "Fit with --channels all."
        if len(names) == 1 and str("XYZ".index(single) + 1) not in min(mosas):
            return f"Channel {single} does not use this arm.", remedy
        if len(mosas) == 1 and {c.side for c in coefficients} == {"rx", "tx"}:
            return (
                f"In {single}, a far MOSA's receive and transmit coupling arrive together.",
                remedy,
            )
    if len(spacecraft) == 1 and len(mosas) == 2 and angles in ({"yaw"}, {"pitch"}):
        angle = min(angles)
        coherence = circumstances.coherence[angle]
        if coherence[spacecraft[0] - 1] > _AS_ONE:
            # One sentence holds for all such spacecraft, so that a report need not repeat it.
            least = min(coherence[coherence > _AS_ONE].min(), 0.999999)
            cause = (
                f"On each such spacecraft, the two {angle} angles have a coherence of {least:.6f} "
                "or more: the MOSAs turn with the spacecraft, and hardly on their own."
            )
            remedy = f"A {angle} manoeuvre of one MOSA, or a ground calibration as the prior."
            if circumstances.channels == "zeta":
                remedy = (
                    "Fit with --channels all, which sees the part that reaches X, Y and Z. "
                    f"To see all of it: a{remedy[1:]}"
                )
            elif not harmful:
                cause += " What remains looks like laser noise, which TDI removes."
            return cause, remedy
    kinds = {c.kind for c in coefficients}
    if kinds & {"drift", "curve"} and "quadratic" not in kinds:
        cause = "The data are too short or too noisy to see such a change in time."
        return cause, "Longer data, or a smaller --model."
    if "quadratic" in kinds:
        cause = "The pointing varies too little for these wavefront terms to stand out."
        return cause, "A manoeuvre of large amplitude, or --model drift."
    if "slope" in kinds and len(mosas) == 1:
        series = min(c.term.follows for c in coefficients if c.term.follows)
        return f"The series {series} hardly moves on this MOSA.", "Data in which it does."
    cause = "In this band and these channels, the jitter leaves too faint or too similar a mark."
    return cause, "A wider band, --channels all, longer data, or a manoeuvre."


def _explain_series(coefficients: list[Coefficient], channels: str) -> tuple[str, str] | None:
    """The cause and remedy, if a recorded series resembles another row of the table."""
    rows = {c.term for c in coefficients}
    followed = sorted(row.follows for row in rows if row.follows)
    witnesses = sorted(row.signals[0] for row in rows if row.kind == "witness")
    if followed and any(row.power for row in rows):
        return (
            f"In these data {followed[0]} hardly departs from a ramp in time, so its slopes cannot "
            "be told from drifts.",
            f"Data in which {followed[0]} turns round, or a prior on the drifts.",
        )
    if len(followed) > 1:
        return (
            f"In these data {' and '.join(followed)} move alike, so their slopes cannot be told "
            "apart.",
            "Follow only one of them, or take data in which they part.",
        )
    angles = sorted({c.angle for c in coefficients if c.kind == "linear"})
    if witnesses and len(witnesses) + len(angles) > 1:
        others = [*witnesses[1:], *(f"the {angle} angle" for angle in angles)]
        return (
            f"In this band the witness {witnesses[0]} copies {' and '.join(others)}, so their "
            "couplings cannot be told apart.",
            f"Data in which {witnesses[0]} moves on its own, or a prior on its couplings.",
        )
    mosas = sorted({c.mosa for c in coefficients})
    if witnesses and len(mosas) == 2 and mosas[0][0] == mosas[1][0]:
        return (
            f"The witness {witnesses[0]} is nearly the same on both MOSAs of the spacecraft.",
            "Fit with --channels all, which sees the part that reaches X, Y and Z."
            if channels == "zeta"
            else "A series for each MOSA, or a prior on these couplings.",
        )
    return None
