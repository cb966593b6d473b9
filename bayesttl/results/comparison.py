"""The record of `compare`."""

from .record import Record


class Ranked(Record):
    result: str
    model: str
    log_evidence: float
    error: float
    method: str
    converged: bool
    log_bayes_factor: float
    probability: float


class Comparison(Record):
    best: str
    results: list[Ranked]
