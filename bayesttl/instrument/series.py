"""The rows that a recorded series adds to the table of terms.

A *followed* series s, such as a temperature, gives each linear coupling a slope:

    C(t) = value + slope · (s(t) − s(0)).

A *witness* w, such as a test mass's own angle, couples into the links as an angle does: ρ = C·w.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .constellation import Array
from .terms import Term


@dataclass(frozen=True)
class RecordedSeries:
    """A series that a fit uses beside the angles. Each MOSA has its own."""

    name: str
    role: Literal["followed", "witness"]
    #: As the file states it; empty if it states none.
    unit: str = ""
    #: Of the default prior of its coefficients, which suits the size of the series.
    default_bound: float = 1.0
    #: Followed: each MOSA's s(0), and the largest range of any of them.
    first_values: tuple[float, ...] = ()
    swing: float = 0.0
    #: Witness: its typical ASD in the band, and that of its noise as stated.
    asd: float = 0.0
    noise_asd: float = 0.0

    @property
    def term(self) -> Term:
        unit = self.unit or "unit"
        per = unit if unit.isalpha() else f"({unit})"
        if self.role == "followed":
            pattern = "{side}_{signal}_{mosa}_per_" + self.name
            return Term(
                "slope", "static", pattern, f"m/rad/{per}", self.default_bound, follows=self.name
            )
        pattern, signals = "{side}_{signal}_{mosa}", (self.name,)
        return Term("witness", "static", pattern, f"m/{per}", self.default_bound, signals=signals)


def first_values(series: Sequence[RecordedSeries]) -> dict[str, list[float]]:
    """s(0) of each MOSA, for those that are followed."""
    return {s.name: list(s.first_values) for s in series if s.role == "followed"}


def followed_change(then: Mapping[str, Sequence[float]], now: Sequence[RecordedSeries]) -> Array:
    """From earlier `first_values` to those of other data, (name, mosa), for `shift_matrix`."""
    return np.array([np.subtract(x, then[name]) for name, x in first_values(now).items()])
