"""The record of `subtract`."""

from .findings import Requirement
from .record import Record


class Subtraction(Record):
    output: str
    channels: list[str]
    unit: str
    share_cleaned: float
    requirement: Requirement
    warnings: list[str]
