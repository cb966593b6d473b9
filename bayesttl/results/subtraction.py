"""The record of `subtract`."""

from .findings import Check, Requirement
from .record import Record


class Subtraction(Record):
    output: str
    channels: list[str]
    unit: str
    #: The share of the time in which the samples are good: their flag is zero.
    share_cleaned: float
    requirement: Requirement
    #: The test of the fit on the data that were cleaned.
    trusted: bool | None = None
    check: Check | None = None
    warnings: list[str]
