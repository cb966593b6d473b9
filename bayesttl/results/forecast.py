"""The records of `forecast`."""

from typing import Any

from pydantic import Field

from ..instrument.series import RecordedSeries
from .findings import Direction, Requirement
from .record import Record


class Expectation(Record):
    """What a fit of one scenario would find."""

    scenario: str
    model: str
    channels: str
    band: tuple[float, float]
    series: list[RecordedSeries] = Field(default_factory=list)
    widths: dict[str, float]
    rms_width: float
    #: The RMS error that a loop, a lag or a wrong level would add under ``--sensor stated``.
    rms_bias: float = 0.0
    degenerate_directions: list[Direction]
    correlated_directions: list[Direction]
    requirement: Requirement


class BandAdvice(Record):
    band: tuple[float, float]
    rms_width: float
    widest_band: tuple[float, float]
    widest_rms_width: float
    mosa_yaw_strongest_at: float


class ScanRow(Expectation):
    value: Any


class Scan(Record):
    key: str
    rows: list[ScanRow]


class Forecast(Expectation):
    recommended_band: BandAdvice | None
    scan: Scan | None
