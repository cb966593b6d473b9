"""The record of one fit: the content of ``summary.json``."""

from pydantic import Field

from ..instrument.series import RecordedSeries
from ..noise.missions import Mission
from .findings import Check, Direction, Requirement
from .record import Record, StoredSettings
from .sensor import Sensor


class Statistics(Record):
    """Of one parameter. Fixed and derived ones have no diagnostics."""

    mean: float
    sd: float
    q05: float
    q16: float
    q50: float
    q84: float
    q95: float
    r_hat: float | None
    ess_bulk: float | None
    ess_tail: float | None


class CoefficientStatistics(Statistics):
    least_squares: float
    unit: str


class Evidence(Record):
    log_evidence: float
    error: float


class WithoutSeries(Record):
    """ln of the Bayes factor for a fit over the same fit `without` some of its series."""

    without: list[str]
    log_bayes_factor: float
    error: float


class GlitchCut(Record):
    """Times are on the data's clock."""

    time: float
    cut: tuple[float, float]
    significance: float
    seen_in: str


class DataUsed(Record):
    start: float
    duration: float
    sampling_rate: float
    share_used: float
    #: The effective number of frequency bins. Results of version 0.2 lack it.
    bins: float | None = None
    channels: list[str]
    band: tuple[float, float]
    lost_arm: str | None
    dws_asd: list[float]
    point_ahead_known: bool
    yaw_coherence: list[float]
    noise_changes_in_time: bool
    glitches: list[GlitchCut]
    mission: Mission


class TrueLeftover(Record):
    worst_ratio: float
    channels: dict[str, list[float]]


class Truth(Record):
    """How a finished result compares with a simulator's coefficients."""

    values: dict[str, float]
    chi2_per_dof: float
    rms_error: float
    leftover: TrueLeftover


class Input(Record):
    name: str
    #: Of several files: the SHA-256 of their sorted checksums.
    sha256: str
    #: The names of all files, in order of name; empty for one file.
    files: list[str] = Field(default_factory=list)
    #: The SHA-256 of each file, sorted, and the text of the layout. Older results have neither.
    checksums: list[str] = Field(default_factory=list)
    layout: str | None = None


class Lineage(Record):
    """What a later fit needs, with the group ``information``, to take this result as its prior."""

    #: The first prior of the chain, and the time at which it holds.
    origin: float
    prior: dict[str, str]
    #: The times that this result and those before it have seen.
    spans: list[tuple[float, float]] = Field(default_factory=list)
    #: The `result_id` of each result before it, oldest first.
    results: list[str] = Field(default_factory=list)
    #: Whether any of their files held the angles as rates.
    rates: bool = False
    #: Each MOSA's value of each followed series at the `origin`.
    first_values: dict[str, list[float]] = Field(default_factory=dict)


class Summary(Record):
    format_version: int
    result_id: str
    converged: bool
    #: False if the data contradict the fit; None in a result of version 0.1, which never tested.
    trusted: bool | None = None
    check: Check | None = None
    warnings: list[str]
    #: Sentences on what would give a far better result. They are no warnings.
    advice: list[str] = Field(default_factory=list)
    #: None under ``--sensor stated``.
    sensor: Sensor | None = None
    coefficients: dict[str, CoefficientStatistics]
    #: The followed series and the witnesses, and what the evidence says of them.
    series: list[RecordedSeries] = Field(default_factory=list)
    without_series: list[WithoutSeries] = Field(default_factory=list)
    noise_parameters: dict[str, Statistics]
    wavefront: dict[str, Statistics]
    log_evidence: float | None
    log_evidence_error: float | None
    importance_evidence: Evidence
    degenerate_directions: list[Direction]
    correlated_directions: list[Direction]
    requirement: Requirement
    data: DataUsed
    likelihood_calls: int
    settings: StoredSettings
    seed: int
    prior: dict[str, str]
    lineage: Lineage | None = None
    truth: Truth | None = None
    input: Input
    fingerprint: dict[str, str] = Field(default_factory=dict)
    versions: dict[str, str] = Field(default_factory=dict)
