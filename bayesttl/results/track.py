"""The records of `track`: the content of ``track.json``."""

from .record import Record, StoredSettings


class Coupling(Record):
    """The 24 linear coefficients at one moment, in m/rad."""

    mean: list[float]
    sd: list[float]
    q05: list[float]
    q95: list[float]


class Span(Record):
    start: float
    stop: float


class FittedWindow(Span):
    time: float
    converged: bool
    warnings: list[str]
    share_used: float
    degenerate_directions: int
    first: Coupling
    middle: Coupling
    last: Coupling


class FailedWindow(Span):
    error: str


class Jump(Record):
    coefficient: str
    between: tuple[float, float]
    size: float
    significance: float


class Track(Record):
    format_version: int
    output: str
    settings: StoredSettings
    names: list[str]
    unreadable: list[str]
    jumps: list[Jump]
    windows: list[FittedWindow | FailedWindow]

    @property
    def converged(self) -> bool:
        return all(isinstance(w, FailedWindow) or w.converged for w in self.windows)
