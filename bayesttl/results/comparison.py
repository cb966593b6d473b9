"""The record of `compare`."""

from pydantic import Field

from .record import Record


class Ranked(Record):
    result: str
    model: str
    #: The names of its followed series and witnesses.
    series: list[str] = Field(default_factory=list)
    log_evidence: float
    error: float
    method: str
    converged: bool
    trusted: bool | None = None
    #: None for a result that is not ranked.
    log_bayes_factor: float | None
    probability: float | None

    @property
    def label(self) -> str:
        return " + ".join([self.model, *self.series])


class Comparison(Record):
    #: None unless two results or more converged.
    best: str | None
    results: list[Ranked]
