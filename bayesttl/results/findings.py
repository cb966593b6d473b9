"""Findings that several commands share: blind directions, and the TTL that is left."""

from typing import Literal, get_args

from pydantic import Field

from .record import Record

Verdict = Literal["met", "not met", "unknown"]
Cause = Literal["coefficients", "sensing", "motion", "unexplained"]
CAUSES: tuple[Cause, ...] = get_args(Cause)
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
    """ASDs in one channel, as the equivalent noise in one link, in m/√Hz.

    The squares of the `CAUSES` add up to the mean square of what is left. A result of an earlier
    release has only `sensing`; its other causes are empty lists.
    """

    q05: list[float]
    q50: list[float]
    q95: list[float]
    #: The sensors' noise times the couplings.
    sensing: list[float]
    unsubtracted: list[float]
    #: The coefficients' error times the jitter.
    coefficients: list[float] = Field(default_factory=list)
    #: The couplings' own motion, which the model or the history does not follow.
    motion: list[float] = Field(default_factory=list)
    #: What is still coherent with the angles in a fit that the data contradict.
    unexplained: list[float] = Field(default_factory=list)


class AdvisedManoeuvre(Record):
    """The named angles turn one after the other, sinusoidally. Times are in s."""

    #: Such as ``yaw_12``, and when each starts, from the first sample. A name may come again.
    angles: list[str]
    starts: list[float]
    duration: float
    amplitude: float
    frequency: float


class AdvisedRealignment(Record):
    """Every linear coupling of these MOSAs must come below `bound`, in m/rad."""

    mosas: list[str]
    bound: float


class Remedy(Record):
    """Changes that together would meet the requirement. With none of them, nothing can help."""

    text: str
    all_channels: bool = False
    #: The whole length of the data that it takes.
    days: float | None = None
    manoeuvre: AdvisedManoeuvre | None = None
    realignment: AdvisedRealignment | None = None
    #: For a track: the factor by which the slow pointing, or the couplings' motion, must shrink.
    steadier: float | None = None
    #: The predicted 95% quantile of `Requirement.worst_ratio` afterwards; None if nothing helps.
    worst_ratio: float | None = None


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
    #: The largest cause in the worst band of the worst Michelson channel.
    limited_by: Cause | None = None
    #: Cheapest first. Only a trusted result that does not meet the requirement has any.
    remedies: list[Remedy] = Field(default_factory=list)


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
