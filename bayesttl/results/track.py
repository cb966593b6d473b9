"""The records of `track`: the content of ``track.json``."""

from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from pydantic import Field

from ..errors import InputError
from ..instrument.series import RecordedSeries
from ..settings import Settings
from .findings import Interval, Requirement, Verdict
from .record import Record, StoredSettings
from .sensor import Sensor
from .stored import SUMMARY

TRACK = "track.json"
FORMAT_VERSION = 3


class Coupling(Record):
    """The 24 linear coefficients at one moment, in m/rad."""

    mean: list[float]
    sd: list[float]
    q05: list[float]
    q95: list[float]


class Span(Record):
    start: float
    stop: float


class WindowRequirement(Record):
    """The TTL that subtraction leaves in one window, at its worst, over the requirement."""

    verdict: Verdict
    probability_met: float
    worst_ratio: Interval


class FittedWindow(Span):
    time: float
    converged: bool
    warnings: list[str]
    share_used: float
    degenerate_directions: int
    first: Coupling
    middle: Coupling
    last: Coupling
    #: None in a track of version 0.1.
    trusted: bool | None = None
    #: Whether its data are at fault, rather than a model too small for the couplings' changes.
    spoilt: bool = False
    requirement: WindowRequirement | None = None


class LinkedWindow(Span):
    """`middle` holds the couplings at the instant `time`, given all windows."""

    time: float
    share_used: float
    #: Why the window is bridged, if it is.
    left_out: str | None
    #: Whether its data bore the fit out. None if it has none.
    trusted: bool | None
    middle: Coupling
    requirement: WindowRequirement | None


W = TypeVar("W", FittedWindow, LinkedWindow)


class FailedWindow(Span):
    error: str


class Jump(Record):
    coefficient: str
    between: tuple[float, float]
    size: float
    significance: float
    #: Of a linked track only.
    time: float | None = None
    size_sd: float | None = None

    @property
    def moment(self) -> float:
        return sum(self.between) / 2 if self.time is None else self.time


class Constant(Record):
    """A slope on a followed series, or a coupling of a witness."""

    mean: float
    sd: float
    unit: str


class Link(Record):
    """What links the windows. Walks are in m/rad/√day, and drifts in m/rad/day."""

    result_id: str
    mission: str
    walk: Interval
    #: The posterior of that strength: points, and the probability below each.
    walk_points: list[float]
    walk_probabilities: list[float]
    #: The couplings that wander more than the rest.
    own_walks: dict[str, float]
    drift: list[float]
    drift_sd: list[float]
    #: Whether the search for steps came to an end.
    converged: bool
    #: The followed series and the witnesses, and their coefficients by name.
    series: list[RecordedSeries] = Field(default_factory=list)
    constants: dict[str, Constant] = Field(default_factory=dict)


class InputFile(Span):
    name: str
    sha256: str


class Example(Span):
    """One window in detail: the median of those that miss the requirement, or else of all."""

    #: The TTL that is left by frequency and cause, and the remedies.
    requirement: Requirement
    #: As the data of its day show it; None if it was taken as stated.
    sensor: Sensor | None


class Track(Record):
    format_version: int
    output: str
    settings: StoredSettings
    names: list[str]
    unreadable: list[str]
    jumps: list[Jump]
    windows: list[FittedWindow | LinkedWindow | FailedWindow]
    link: Link | None = None
    #: These three are missing in a track of version 0.2 or older.
    mission: str | None = None
    inputs: list[InputFile] = Field(default_factory=list)
    example: Example | None = None
    #: The content of the layout file, so that `subtract` needs it no longer.
    layout_text: str | None = None
    warnings: list[str] = Field(default_factory=list)

    @property
    def converged(self) -> bool:
        if self.link:
            return self.link.converged
        return all(w.converged for w in self.windows if isinstance(w, FittedWindow))


def example_among(windows: Iterable[W]) -> W | None:
    """The window to show as `Example`."""
    judged = [(w.requirement, w) for w in windows if w.trusted and w.requirement]
    missed = [(left, w) for left, w in judged if left.verdict != "met"]
    ranked = sorted(missed or judged, key=lambda pair: pair[0].worst_ratio.q50)
    return ranked[len(ranked) // 2][1] if ranked else None


def version_for(settings: Settings, link: bool) -> int:
    """The oldest format that holds such a track, so that earlier releases can read it."""
    return FORMAT_VERSION if settings.follow or settings.witness else 2 if link else 1


def is_track(folder: Path) -> bool:
    found = (folder / TRACK).is_file()
    if found and (folder / SUMMARY).exists():
        raise InputError(f"{folder} holds both a track and a result; remove {TRACK} or {SUMMARY}")
    return found


def read_track(folder: Path) -> Track:
    return Track.read(folder / TRACK, FORMAT_VERSION)
