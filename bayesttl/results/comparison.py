"""The record of `compare`."""

from .record import Record


class Ranked(Record):
    result: str
    model: str
    log_evidence: float
    error: float
    method: str
    converged: bool
    trusted: bool | None = None
    #: None for a result that is not ranked.
    log_bayes_factor: float | None
    probability: float | None


class Comparison(Record):
    #: None unless two results or more converged.
    best: str | None
    results: list[Ranked]
