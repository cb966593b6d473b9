"""TDI channels and clock corrections as polynomials in pytdi's operators, and their reach."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from pytdi.core import LISATDICombination
from pytdi.intervar import ETA_SET

from ..instrument.constellation import LEFT, MOSAS, adjacent, far

Operators = tuple[str, ...]
MAX_TAPS = 128


class Monomial(NamedTuple):
    """factor × operators applied to the named series."""

    series: str
    factor: float
    operators: Operators


def _shift(operators: list[str], combination: Any) -> Any:
    return operators * combination


def _eta(mosa: str) -> Any:
    return LISATDICombination({f"eta_{mosa}": [(1.0, [])]})


def _zeta() -> LISATDICombination:
    """The null channel C₃¹² as written by Wang et al. (arXiv:2410.20121), in pytdi's labels."""
    eta = {mosa: _eta(mosa) for mosa in MOSAS}
    q = ["D_23", "A_31"]
    inner = _shift(q, eta["13"] - eta["12"]) - eta["23"]
    third = eta["31"] - eta["32"]
    return (
        (_shift(["D_32"], inner) - _shift(["D_31", "A_12"], inner))
        - _shift(["D_31", "A_12"], eta["21"] - _shift([*q, "D_12"], eta["21"]))
        + (third - _shift(["D_32", *q, "D_12", "A_23"], third))
    )


def _michelson(i: str, j: str, k: str) -> LISATDICombination:
    """pytdi's X2 about spacecraft i. Its module of them takes a tenth of a second to import."""

    def arm(own: str, other: str) -> Any:
        there, away = [f"D_{i}{own}", f"D_{own}{i}"], [f"D_{i}{other}", f"D_{other}{i}"]
        beam = _eta(i + own) + _shift(there[:1], _eta(own + i))
        return (beam - _shift(away, beam)) - (
            _shift(away + there, beam) - _shift(there + away + away, beam)
        )

    return arm(k, j) - arm(j, k)


COMBINATIONS = {
    "zeta": _zeta(),
    "X": _michelson(*"123"),
    "Y": _michelson(*"231"),
    "Z": _michelson(*"312"),
}
#: Only three laser-free channels are independent, so "all" is ζ with two Michelson channels.
CHANNEL_SETS = {"zeta": ("zeta",), "all": ("zeta", "X", "Y"), "X": ("X",), "Y": ("Y",), "Z": ("Z",)}
#: Three independent channels that start with those of each set.
WITH_THE_REST = {"zeta": CHANNEL_SETS["all"], "all": CHANNEL_SETS["all"]} | {
    name: (name, "zeta", "Y" if name == "X" else "X") for name in "XYZ"
}
#: The Michelson channel that does without an arm.
SURVIVOR = {"23": "X", "31": "Y", "12": "Z"}


def _terms(combination: LISATDICombination) -> tuple[Monomial, ...]:
    return tuple(
        Monomial(series, float(factor), tuple(operators))
        for series, polynomial in combination.components.items()
        for factor, operators in polynomial
    )


@cache
def channel_terms(channel: str) -> tuple[Monomial, ...]:
    """A channel in terms of ``eta_ij``."""
    return _terms(COMBINATIONS[channel])


def mosas_of(channels: Sequence[str]) -> tuple[str, ...]:
    """The MOSAs whose links these channels use."""
    used = {term.series[-2:] for channel in channels for term in channel_terms(channel)}
    return tuple(mosa for mosa in MOSAS if mosa in used)


@cache
def port_terms(channel: str) -> tuple[tuple[Monomial, ...], ...]:
    """How each of the 12 ports reaches a channel: η_ij = ρ_rx,ij + D_ij ρ_tx,ji."""
    terms = channel_terms(channel)
    receive = [tuple(t for t in terms if t.series == f"eta_{m}") for m in MOSAS]
    transmit = [
        tuple(
            t._replace(operators=(*t.operators, f"D_{far(m)}"))
            for t in terms
            if t.series == f"eta_{far(m)}"
        )
        for m in MOSAS
    ]
    return (*receive, *transmit)


@cache
def eta_terms(mosa: str) -> tuple[Monomial, ...]:
    """η in terms of the three interferometers, by way of ξ."""
    return _terms(ETA_SET[f"eta_{mosa}"])


@cache
def sideband_terms(mosa: str) -> tuple[Monomial, ...]:
    """The differential clock jitter r_ij = D_ij q_j − q_i, times MOSA ji's modulation frequency."""

    def sideband(kind: str, of: str, factor: float, operators: Operators = ()) -> list[Monomial]:
        return [
            Monomial(f"{kind}_sb_{of}", factor, operators),
            Monomial(f"{kind}_{of}", -factor, operators),
        ]

    # The reference interferometers bring a right-hand MOSA's modulation over to the left one's.
    right, operators = (far(mosa), (f"D_{mosa}",)) if mosa in LEFT else (mosa, ())
    half = 0.5 if mosa in LEFT else -0.5
    return (
        *sideband("sci", mosa, 1.0),
        *sideband("ref", right, half, operators),
        *sideband("ref", adjacent(right), -half, operators),
    )


def _clock_through(channel: str, mosa: str) -> list[Monomial]:
    """What a channel makes of its spacecraft's clock jitter in one η, in terms of the r_ij.

    Each operator of a term telescopes: D_ij q_j = q_i + r_ij, and A_ij q_j = q_i − A_ij r_ji.
    """
    out = []
    for series, factor, operators in channel_terms(channel):
        for k, operator in enumerate(operators if series == f"eta_{mosa}" else ()):
            if operator[0] == "D":
                out.append(Monomial(f"r_{operator[2:]}", factor, operators[:k]))
            else:
                out.append(Monomial(f"r_{far(operator[2:])}", -factor, operators[: k + 1]))
    return out


@cache
def clock_terms(channel: str) -> dict[tuple[str, Operators], dict[str, float]]:
    """The clock noise of a channel (Hartwig and Bayle's algorithm; the tests compare with pytdi's).

    It is the sum, over the keys (ij, operators), of the operators applied to r_ij, times the
    value: a combination of beat frequencies.
    """
    out: dict[tuple[str, Operators], dict[str, float]] = {}

    def add(terms: Sequence[Monomial], beats: dict[str, float]) -> None:
        for term in terms:
            weights = out.setdefault((term.series[-2:], term.operators), {})
            for beat, sign in beats.items():
                weights[beat] = weights.get(beat, 0.0) + sign * term.factor

    for ij in LEFT:
        ik = adjacent(ij)
        b_jk = f"beat_ref_{adjacent(far(ij))}"
        add(_clock_through(channel, ij), {b_jk: 1, f"beat_sci_{ij}": -1})
        add(_clock_through(channel, ik), {f"beat_ref_{ij}": -1, f"beat_sci_{ik}": -1})
        add([term for term in channel_terms(channel) if term.series == f"eta_{ij}"], {b_jk: 1})
    return {key: weights for key, weights in out.items() if any(weights.values())}


@cache
def _arms(channel: str) -> list[int]:
    """By how many arm lengths each term of the TTL in a channel is delayed."""
    return [
        sum(1 if operator[0] == "D" else -1 for operator in term.operators)
        for terms in port_terms(channel)
        for term in terms
    ]


def span(channels: Sequence[str]) -> int:
    """The most arm lengths by which a channel or one of its TTL columns shifts a sample."""
    return max(abs(arms) for channel in channels for arms in _arms(channel))


def middle(channel: str) -> float:
    """The delay, in arm lengths, halfway between a channel's first and last term."""
    return (min(_arms(channel)) + max(_arms(channel))) / 2


def taps_for(highest: float) -> int:
    """Enough taps to cancel laser noise up to `highest`, in units of the sampling rate.

    The error of an n-point Lagrange interpolator falls as sinⁿ(πf), and must reach 10⁻⁸.
    """
    decay = math.log(math.sin(math.pi * min(highest, 0.49)))
    return min(max(8 * math.ceil(math.log(1e-8) / decay / 8), 16), MAX_TAPS)


def reach(channels: Sequence[str], delay: float, dt: float, taps: int, stages: int) -> int:
    """Samples lost at each end, after `stages` rounds of interpolation."""
    return math.ceil((span(channels) + stages) * delay / dt) + stages * (taps // 2 + 1)


def channels_left(lost_arm: str | None) -> tuple[str, ...]:
    """The channels that can be formed."""
    return (SURVIVOR[lost_arm],) if lost_arm else ("X", "Y", "Z", "zeta")
