"""The record of what a fit learnt about the angle sensor (DWS)."""

from pydantic import Field

from .findings import Interval
from .record import Record


class Estimate(Record):
    mean: float
    sd: float


class NoiseResponse(Record):
    """κ(f) over the stated noise PSD, at `Sensor.frequency`: 1 + 0i if the sensor is as stated.

    `name` says which angles it holds for: "all angles", or a mode such as "spacecraft yaw".
    """

    name: str
    real: list[float]
    real_sd: list[float]
    imag: list[float]
    imag_sd: list[float]


class Readout(Record):
    """One of the twelve angle readouts, such as ``yaw_12``."""

    name: str
    #: Its noise ASD in rad/√Hz. Where the data cannot tell, the interval is the prior's.
    asd: Interval
    #: How late it is, in s.
    lag: Estimate
    #: The magnitude of its response R(f) at `Sensor.frequency`; R(0) = 1.
    gain: list[float]
    gain_sd: list[float]
    #: The correlation of its noise with the readout noise of the length, which shares its diode.
    diode_correlation: Estimate
    #: The path length for each radian at 5 mHz, in m/rad, from a force that follows this angle.
    stiffness: Estimate


class GroupEffect(Record):
    """What one group of the sensor's parameters costs. A mission file can narrow it by `name`."""

    name: str
    description: str
    #: The RMS width of the group's prior, averaged over what the data allow, and its unit.
    prior_width: float
    unit: str
    #: The RMS width of the linear coefficients that are not blind if this group were known, over
    #: the present one. At 0.8, calibrating the group would narrow the result by 20%.
    width_if_known: float


class Sensor(Record):
    #: The channels that it was learnt from.
    channels: list[str]
    #: How late the angles of spacecraft 1, 2 and 3 are, in s.
    lag: list[Estimate]
    #: The noise PSD over the stated one. Where the data cannot tell, its sd is far above 1.
    level: Estimate
    #: The stated ASD, and the inferred one, in rad/√Hz.
    stated_asd: float
    asd: Interval
    frequency: list[float]
    responses: list[NoiseResponse]
    #: Whether the data show a loop, and whether they contradict the stated noise.
    loop_found: bool
    noise_differs: bool
    #: Both are empty in results from before each readout had a model of its own.
    readouts: list[Readout] = Field(default_factory=list)
    groups: list[GroupEffect] = Field(default_factory=list)
    #: Like `GroupEffect.width_if_known`, for all groups together.
    width_if_known: float | None = None
