"""TDI in the frequency domain, for constant delays."""

from collections.abc import Sequence

import numpy as np

from ..instrument.constellation import INDEX, Array, far
from .combinations import Monomial, Operators, port_terms


class Response:
    """Transfer functions at frequencies `f` (Hz) for `delays` (6,) in s."""

    def __init__(self, f: Array, delays: Array) -> None:
        self.f = f
        self._delay = np.exp(-2j * np.pi * np.outer(delays, f))
        self._known: dict[Operators, Array] = {(): np.ones(len(f), dtype=complex)}

    def phasor(self, operators: Operators) -> Array:
        if operators not in self._known:
            kind, mosa = operators[-1].split("_")
            last = self._delay[INDEX[mosa]] if kind == "D" else self._delay[INDEX[far(mosa)]].conj()
            self._known[operators] = self.phasor(operators[:-1]) * last
        return self._known[operators]

    def polynomial(self, terms: Sequence[Monomial]) -> Array:
        total = np.zeros(len(self.f), dtype=complex)
        for term in terms:
            total += term.factor * self.phasor(term.operators)
        return total

    def ports(self, channels: Sequence[str]) -> Array:
        """From the 12 ports to the channels, (channels, 12, f). The first six are from η."""
        return np.array([[self.polynomial(terms) for terms in port_terms(c)] for c in channels])
