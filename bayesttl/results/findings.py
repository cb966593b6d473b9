"""Findings that several commands share: blind directions, and the TTL that is left."""

from typing import Literal

from .record import Record

Verdict = Literal["met", "not met", "unknown"]
#: The probabilities from which we say that a requirement is met, and that it is not. They are the
#: ends of the 90% intervals that we quote.
LIKELY, UNLIKELY = 0.95, 0.05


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

    #: Measured against the data. A forecast, and a result of version 0.1, have "unknown".
    verdict: Verdict = "unknown"
    probability_met: float
    worst_ratio: Interval
    frequency: list[float]
    ttl_requirement: list[float]
    total_requirement: list[float]
    channels: dict[str, LeftoverCurves]


class Check(Record):
    """What the data say of a fit: the test behind `trusted`."""

    #: The channels whose residual was tested.
    channels: list[str]
    #: The residual's coherence with the angles, beyond what the posterior predicts.
    chi2: float
    dof: float
    p_value: float
    #: The ASD of that coherent part over the TTL requirement, in the worst band.
    coherent_over_requirement: float
    #: The residual's ASD over the noise model's, as the median over the bands.
    residual_over_model: float
    #: The usual mistake that explains a contradiction, in words, if one does.
    likely_cause: str | None
