"""Findings that several commands share: blind directions, and the TTL that is left."""

from .record import Record


class Direction(Record):
    """A combination of coefficients that the data see poorly or not at all."""

    weights: dict[str, float]
    spacecraft: list[int]
    text: str
    sd: float
    cause: str
    harms_michelson: bool
    ttl_over_requirement: float
    remedy: str


class Interval(Record):
    q05: float
    q50: float
    q95: float


class LeftoverCurves(Record):
    """ASDs in one channel, as the equivalent noise in one link, in m/√Hz."""

    q05: list[float]
    q50: list[float]
    q95: list[float]
    sensing: list[float]
    unsubtracted: list[float]


class Requirement(Record):
    """The TTL that subtraction leaves, against the mission's curves."""

    probability_met: float
    worst_ratio: Interval
    frequency: list[float]
    ttl_requirement: list[float]
    total_requirement: list[float]
    channels: dict[str, LeftoverCurves]
