"""The records of `calibrate`: one run, and the content of ``calibration.json``."""

from .record import Record, StoredSettings

ESTIMATORS = ("posterior", "least_squares", "instrumental_variables")


class Estimates(Record):
    """One estimator in one run, by coefficient. `rank` is the probability below the truth."""

    error: list[float]
    sd: list[float]
    rank: list[float]


class CalibrationRun(Record):
    converged: bool
    trusted: bool | None = None
    bound: list[float]
    posterior: Estimates
    least_squares: Estimates
    instrumental_variables: Estimates


class Coverage(Record):
    """One estimator over all runs. The keys of `coverage` are levels such as "0.9"."""

    coverage: dict[str, float]
    coverage_90_error: float
    coverage_90_by_coefficient: dict[str, float]
    rank_histogram: list[int]
    uniformity_p: float
    rms_error: float
    rms_width: float

    def at(self, level: float) -> float:
        return self.coverage[f"{level:g}"]


class Calibration(Record):
    format_version: int
    scenario: str
    settings: StoredSettings
    output: str
    runs: int
    failed: dict[str, str]
    not_converged: int
    #: None in a study of version 0.1.
    not_trusted: int | None = None
    calibrated: bool
    rms_bound: float
    estimators: dict[str, Coverage]

    @property
    def posterior(self) -> Coverage:
        return self.estimators[ESTIMATORS[0]]
