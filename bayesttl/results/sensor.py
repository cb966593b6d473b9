"""The record of what a fit learnt about the angle sensor (DWS)."""

from .findings import Interval
from .record import Record


class Estimate(Record):
    mean: float
    sd: float


class Response(Record):
    """κ(f) over the stated noise PSD, at `Sensor.frequency`: 1 + 0i if the sensor is as stated.

    `name` says which angles it holds for: "all angles", or a mode such as "spacecraft yaw".
    """

    name: str
    real: list[float]
    real_sd: list[float]
    imag: list[float]
    imag_sd: list[float]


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
    responses: list[Response]
    #: Whether the data show a loop, and whether they contradict the stated noise.
    loop_found: bool
    noise_differs: bool
