"""The table of terms: what the coefficients of a fit multiply, and where they enter the links.

The path length that tilt adds at one *port* is

    ρ(t) = Σ coefficient · slow factor(t) · signal(t).

A MOSA has two ports: its receive side adds to η_ij, and its transmit side adds, delayed, to η_ji.
A *signal* is an angle, a witness (another series that couples as an angle does), or a product of
two angles. A *slow factor* is a power of τ, the time in days since the first sample, or the change
of a followed series, such as a temperature, since then. Slow factor times signal is a *regressor*.

Arrays are grouped by spacecraft. With a and b its two MOSAs, these are their axes:

    port     rx a, rx b, tx a, tx b
    signal   pitch a, yaw a, pitch b, yaw b; then a and b of each witness
    slow     1, τ, τ², ...; then a and b of each followed series
    local    every slow factor times every signal (slow · n_signals + signal); then the products
             of the angles of a, and of b

`local` holds more regressors than the coefficients use, because the gains that allow for the
sensor's noise mix all signals of a spacecraft under each slow factor.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np

from .constellation import ANGLES, INDEX, MOSAS, Array

#: Each model holds the ones before it.
MODEL_NAMES = ("static", "drift", "quadratic", "full")
SIDES = ("rx", "tx")
PRODUCTS = ("yaw_yaw", "pitch_pitch", "yaw_pitch")
#: The two factors of each product, as indices of `ANGLES`.
_FACTORS = [[ANGLES.index(angle) for angle in product.split("_")] for product in PRODUCTS]
#: The angles of one spacecraft, which are its first signals; and its ports.
N_ANGLES, N_PORTS = 4, 4
#: Each of the twelve angles couples into two ports.
N_LINEAR = 3 * N_ANGLES * len(SIDES)
#: 1, τ and τ² are always there: they also show how the jitter changes in time.
_LEAST_POWERS = 3


@dataclass(frozen=True)
class Term:
    """One row of the table. It has a coefficient for each of its sides and signals on each MOSA."""

    kind: str
    #: The smallest model that has it.
    model: str
    #: Of the coefficients' names.
    pattern: str
    unit: str
    #: The default prior is uniform within ± this.
    default_bound: float
    sides: tuple[str, ...] = SIDES
    signals: tuple[str, ...] = ANGLES
    #: The slow factor is τ to this power, unless it is the series that the term `follows`. The
    #: lower powers must be in the table too, or time could not count from another instant.
    power: int = 0
    follows: str | None = None

    @property
    def series(self) -> str | None:
        """The followed series or the witness that this row is about, if any."""
        return self.signals[0] if self.kind == "witness" else self.follows

    @property
    def display_scale(self) -> float:
        """People read µm for m, unless the coefficients are large, as the wavefront terms are."""
        return 1.0 if self.default_bound > 1 else 1e6

    @property
    def display_unit(self) -> str:
        return self.unit if self.display_scale == 1 else f"µ{self.unit}"


TABLE = (
    Term("linear", "static", "{side}_{signal}_{mosa}", "m/rad", 1e-2),
    Term("drift", "drift", "{side}_{signal}_{mosa}_drift", "m/rad/day", 1e-3, power=1),
    Term("quadratic", "quadratic", "quad_{signal}_{mosa}", "m/rad²", 2e4, ("tx",), PRODUCTS),
    Term("curve", "full", "{side}_{signal}_{mosa}_curve", "m/rad/day²", 1e-3, ("tx",), power=2),
)


@dataclass(frozen=True)
class Coefficient:
    """One TTL coefficient. Its signal `angle` is "pitch", "yaw", a product or a witness."""

    term: Term
    side: str
    angle: str
    mosa: str

    @property
    def kind(self) -> str:
        return self.term.kind

    @property
    def name(self) -> str:
        return self.term.pattern.format(side=self.side, signal=self.angle, mosa=self.mosa)


@dataclass(frozen=True)
class Terms:
    """The coefficients of one fit, and the layout of the regressors that they multiply.

    The linear couplings come first. A selection keeps the layout of what it was selected from.
    """

    coefficients: tuple[Coefficient, ...]
    #: How many slow factors are powers of τ; the series that are followed; and the witnesses.
    n_powers: int
    followed: tuple[str, ...]
    witnesses: tuple[str, ...]

    @classmethod
    def of(cls, model: str = "full", extra: Sequence[Term] = ()) -> "Terms":
        """One of the models, with the rows of followed series and witnesses as `extra`."""
        rows = (*TABLE, *extra)
        signals = dict.fromkeys(signal for term in rows for signal in term.signals)
        return cls(
            tuple(
                Coefficient(term, side, signal, mosa)
                for term in rows
                for side in term.sides
                for signal in term.signals
                for mosa in MOSAS
            ),
            n_powers=max(_LEAST_POWERS, *(term.power + 1 for term in rows)),
            followed=tuple(term.follows for term in rows if term.follows),
            witnesses=tuple(name for name in signals if name not in (*ANGLES, *PRODUCTS)),
        ).for_model(model)

    def for_model(self, model: str) -> "Terms":
        """Without the rows that only larger models have."""
        models = MODEL_NAMES[: MODEL_NAMES.index(model) + 1]
        return self.select(c.name for c in self.coefficients if c.term.model in models)

    def without(self, series: Iterable[str]) -> "Terms":
        """Without the coefficients of these followed series and witnesses."""
        dropped = set(series)
        return self.select(c.name for c in self.coefficients if c.term.series not in dropped)

    def select(self, names: Iterable[str]) -> "Terms":
        return replace(self, coefficients=tuple(self.by_name[name] for name in names))

    def index(self, names: Iterable[str]) -> Array:
        """The places of these coefficients."""
        places = {name: k for k, name in enumerate(self.names)}
        return np.array([places[name] for name in names], dtype=int)

    def embed(self, names: Sequence[str], values: Array) -> Array:
        """Values of some coefficients, (..., names), as (..., size) with the others at zero."""
        out = np.zeros((*values.shape[:-1], self.size))
        out[..., self.index(names)] = values
        return out

    def of_kind(self, *kinds: str) -> Array:
        """The places of the coefficients of these kinds."""
        return np.flatnonzero([c.kind in kinds for c in self.coefficients])

    # The coefficients.

    @property
    def size(self) -> int:
        return len(self.coefficients)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(c.name for c in self.coefficients)

    @cached_property
    def by_name(self) -> dict[str, Coefficient]:
        return dict(zip(self.names, self.coefficients, strict=True))

    @cached_property
    def default_bounds(self) -> Array:
        return np.array([c.term.default_bound for c in self.coefficients])

    @cached_property
    def linear(self) -> slice:
        """The linear couplings at the first sample."""
        return slice(0, len(self.of_kind("linear")))

    @cached_property
    def couplings(self) -> Array:
        """The places of the coefficients of plain signals: the linear ones, then the witnesses'."""
        return self.of_kind("linear", "witness")

    @cached_property
    def has_products(self) -> bool:
        return any(c.angle in PRODUCTS for c in self.coefficients)

    # The regressors of one spacecraft.

    @property
    def n_signals(self) -> int:
        return N_ANGLES + 2 * len(self.witnesses)

    @property
    def n_slow(self) -> int:
        return self.n_powers + 2 * len(self.followed)

    @property
    def modulated(self) -> slice:
        """The signals times the slow factors."""
        return slice(0, self.n_slow * self.n_signals)

    @property
    def products(self) -> slice:
        return slice(self.modulated.stop, self.modulated.stop + 2 * len(PRODUCTS))

    @property
    def n_local(self) -> int:
        return self.products.stop

    @cached_property
    def angle_rows(self) -> Array:
        """The twelve angles among the regressors of all three spacecraft."""
        return (self.n_local * np.arange(3)[:, None] + np.arange(N_ANGLES)).ravel()

    # Where each coefficient acts.

    @cached_property
    def spacecraft(self) -> Array:
        return np.array([INDEX[c.mosa] // 2 for c in self.coefficients])

    @cached_property
    def port(self) -> Array:
        """Within the spacecraft."""
        return np.array([2 * SIDES.index(c.side) + INDEX[c.mosa] % 2 for c in self.coefficients])

    @cached_property
    def row(self) -> Array:
        """Within the spacecraft."""
        return np.array([self._row_of(c) for c in self.coefficients])

    @cached_property
    def flat_port(self) -> Array:
        """Among the ports of all three spacecraft."""
        return N_PORTS * self.spacecraft + self.port

    @cached_property
    def flat_row(self) -> Array:
        """Among the regressors of all three spacecraft."""
        return self.n_local * self.spacecraft + self.row

    @cached_property
    def link_port(self) -> Array:
        """In the order that TDI takes: the receive sides of the six MOSAs, then the transmit."""
        return np.array([6 * SIDES.index(c.side) + INDEX[c.mosa] for c in self.coefficients])

    @cached_property
    def angle(self) -> Array:
        """For each linear coupling, its angle among the twelve."""
        return (N_ANGLES * self.spacecraft + self.row)[self.linear]

    def _row_of(self, c: Coefficient) -> int:
        mosa = INDEX[c.mosa] % 2
        if c.angle in PRODUCTS:
            return self.products.start + len(PRODUCTS) * mosa + PRODUCTS.index(c.angle)
        if c.angle in ANGLES:
            signal = 2 * mosa + ANGLES.index(c.angle)
        else:
            signal = N_ANGLES + 2 * self.witnesses.index(c.angle) + mosa
        slow = c.term.power
        if c.term.follows:
            slow = self.n_powers + 2 * self.followed.index(c.term.follows) + mosa
        return slow * self.n_signals + signal

    # From series to regressors, and from regressors to ports.

    def signals(self, angles: Array, witnesses: Array | None = None) -> Array:
        """(spacecraft, signal, ...) from angles (mosa, 2, ...) and witnesses (name, mosa, ...)."""
        pairs = [] if witnesses is None else [x.reshape(3, 2, *x.shape[1:]) for x in witnesses]
        return np.concatenate([angles.reshape(3, N_ANGLES, *angles.shape[2:]), *pairs], axis=1)

    def slow_factors(self, tau: Array | float, followed: Array | None = None) -> Array:
        """(spacecraft, slow, ...) from τ (...) and the followed series (name, mosa, ...)."""
        out = np.zeros((3, self.n_slow, *np.shape(tau)))
        for power in range(self.n_powers):
            out[:, power] = np.power(tau, power)
        for k, series in enumerate(() if followed is None else followed):
            first = self.n_powers + 2 * k
            out[:, first : first + 2] = series.reshape(3, 2, *series.shape[1:])
        return out

    def regressors(self, signals: Array, slow: Array, products: Array) -> Array:
        """(spacecraft · local, time), from `signals`, `slow_factors` and `angle_products`."""
        out = np.empty((3, self.n_local, signals.shape[-1]))
        for k in range(self.n_slow):
            rows = slice(k * self.n_signals, (k + 1) * self.n_signals)
            np.multiply(signals, slow[:, k, None], out=out[:, rows])
        out[:, self.products] = products
        return out.reshape(3 * self.n_local, -1)

    def units(self, levels: Array) -> Array:
        """The unit of each regressor, (spacecraft, local), from those of the signals.

        A product counts in the unit of its MOSA's pitch, times a radian.
        """
        products = np.repeat(levels[:, :N_ANGLES:2], len(PRODUCTS), axis=1)
        return np.hstack([np.tile(levels, self.n_slow), products])

    def port_weights(self, theta: Array) -> Array:
        """The coefficients as a map from regressors to ports, (spacecraft, port, local)."""
        weights = np.zeros((3, N_PORTS, self.n_local))
        weights[self.spacecraft, self.port, self.row] = theta
        return weights

    def port_series(self, theta: Array, regressors: Array) -> Array:
        """The path length ρ, (12, time) in the order of `link_port`."""
        weights = np.zeros((3 * N_PORTS, len(regressors)))
        weights[self.link_port, self.flat_row] = theta
        return weights @ regressors

    # The couplings at one instant.

    def mixing(self, tau: float, tilt: Array | None = None, followed: Array | None = None) -> Array:
        """The regressors' response to small fast signals, (spacecraft, local, signal).

        `tilt` is the slow tilt of each beam, (mosa, 2) in rad, through which the products act.
        """
        out = np.zeros((3, self.n_local, self.n_signals))
        slow = self.slow_factors(tau, followed)
        out[:, self.modulated] = np.kron(slow[..., None], np.eye(self.n_signals))
        if tilt is not None:
            unit = np.tile(np.eye(N_ANGLES).reshape(2, 2, -1), (3, 1, 1))
            out[:, self.products, :N_ANGLES] = angle_products(2 * tilt[..., None], unit)
        return out

    def to_couplings(
        self, tau: float, tilt: Array | None = None, followed: Array | None = None
    ) -> Array:
        """The matrix (coupling, size) from the coefficients to the `couplings` at one instant."""
        mixing = self.mixing(tau, tilt, followed)[self.spacecraft, self.row]
        same_port = self.flat_port[self.couplings, None] == self.flat_port
        return mixing[:, self.row[self.couplings]].T * same_port

    def linearisation(
        self, tau: float, tilt: Array | None = None, followed: Array | None = None
    ) -> Array:
        """Its rows for the linear couplings of the angles."""
        return self.to_couplings(tau, tilt, followed)[self.linear]

    def shift_matrix(self, days: float, followed: Array | None = None) -> Array:
        """M, such that M θ describes the same couplings from an instant `days` later.

        `followed`, (name, mosa), is how much the followed series have changed by then. The powers
        follow the binomial theorem: drift · τ gives the value drift · Δ, and so on. M has the
        determinant 1. For draws in rows, use ``draws @ M.T``.
        """
        matrix = np.eye(self.size)
        places = {
            (c.side, c.angle, c.mosa, c.term.power): k
            for k, c in enumerate(self.coefficients)
            if not c.term.follows
        }
        for k, c in enumerate(self.coefficients):
            for lower in range(c.term.power):
                factor = comb(c.term.power, lower) * days ** (c.term.power - lower)
                matrix[places[c.side, c.angle, c.mosa, lower], k] = factor
            if c.term.follows and followed is not None:
                change = followed[self.followed.index(c.term.follows), INDEX[c.mosa]]
                matrix[places[c.side, c.angle, c.mosa, 0], k] = change
        return matrix


def angles_of(signals: Array) -> Array:
    """(mosa, 2, time) from (spacecraft, signal, time)."""
    return signals[:, :N_ANGLES].reshape(len(MOSAS), len(ANGLES), -1)


def angle_products(first: Array, second: Array) -> Array:
    """The symmetric `PRODUCTS` of two sets of angles (mosa, 2, time), as (spacecraft, 6, time)."""
    products = [
        (first[:, i] * second[:, j] + first[:, j] * second[:, i]) / 2
        if i != j
        else first[:, i] * second[:, i]
        for i, j in _FACTORS
    ]
    return np.stack(products, axis=1).reshape(3, 2 * len(PRODUCTS), -1)
