"""The couplings at every time, which `subtract` follows, and its file ``course.h5``."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..errors import InputError, check_format_version
from ..files.hdf5 import open_hdf5
from ..files.storage import new_hdf5
from ..instrument.constellation import Array
from ..instrument.series import RecordedSeries
from .track import FittedWindow, Link, Track

COURSE, FORMAT_VERSION = "course.h5", 1
#: A history takes a step within so many seconds.
INSTANT = 1e-3


@dataclass(frozen=True)
class CouplingHistory:
    """Straight lines through the points (`time`, `mean`). At a step, two lie a moment apart.

    `covariance` is that of the couplings' error at an instant, averaged over each window between
    the `edges`. All in s and m/rad.
    """

    time: Array
    mean: Array
    edges: Array
    covariance: Array
    #: The followed series and witnesses, and their coefficients in their table's order. What they
    #: add is not in `mean`, since it needs their values; `covariance` has rows for the witnesses.
    series: tuple[RecordedSeries, ...] = ()
    constants: Array = field(default_factory=lambda: np.zeros(0))

    def __call__(self, times: Array) -> Array:
        """The couplings at these times, (24, n)."""
        first, last = np.searchsorted(self.time, [np.min(times), np.max(times)])
        near = slice(max(first - 1, 0), last + 1)
        return np.array([np.interp(times, self.time[near], row) for row in self.mean[near].T])

    def covariance_at(self, times: Array) -> Array:
        window = np.searchsorted(self.edges, times, side="right") - 1
        return self.covariance[np.clip(window, 0, len(self.covariance) - 1)]


def write_course(path: Path, course: CouplingHistory, result_id: str) -> None:
    with new_hdf5(path) as file:
        file.attrs.update(format="bayesttl course", format_version=FORMAT_VERSION)
        file.attrs["result_id"] = result_id
        for name in ("time", "mean", "edges", "covariance"):
            file.create_dataset(name, data=getattr(course, name), track_times=False)


def read_course(path: Path, link: Link, start: float, stop: float) -> CouplingHistory:
    """The part that the times from `start` to `stop` need."""
    if not path.is_file():
        raise InputError(f"{path} is missing; run `bayesttl track --link` again to restore it")

    def covering(times: Array) -> slice:
        first, last = np.searchsorted(times, [start, stop])
        return slice(min(max(first - 1, 0), len(times) - 2), max(last + 1, 2))

    with open_hdf5(path) as file:
        check_format_version(file.attrs.get("format_version"), FORMAT_VERSION, path)
        if file.attrs.get("result_id") != link.result_id:
            raise InputError(f"{path} is of another history; run `bayesttl track --link` again")
        try:
            points, edges = covering(file["time"][:]), covering(file["edges"][:])
            windows = slice(edges.start, edges.stop - 1)
            return CouplingHistory(
                file["time"][points],
                file["mean"][points],
                file["edges"][edges],
                file["covariance"][windows],
                tuple(link.series),
                np.array([constant.mean for constant in link.constants.values()]),
            )
        except (KeyError, OSError) as error:
            raise InputError(f"{path}: is damaged ({error})") from None


def interpolated(track: Track) -> CouplingHistory:
    """Through the middles of a track's separate windows, with its jumps kept sharp.

    Windows that are spoilt, or hold a jump, are passed over. No correlations were kept.
    """
    usable = [
        window
        for window in track.windows
        if isinstance(window, FittedWindow)
        and not window.spoilt
        and not any(jump.between[0] < window.time < jump.between[1] for jump in track.jumps)
    ]
    if not usable:
        raise InputError("the data contradict every window of this track; see its warnings")
    first, last = usable[0], usable[-1]
    points = [
        (first.time - min(first.time - first.start, first.stop - first.time), first.first),
        *((window.time, window.middle) for window in usable),
        (last.time + min(last.time - last.start, last.stop - last.time), last.last),
    ]
    known = np.array([time for time, _ in points])
    moments = [jump.moment for jump in track.jumps]

    def steps(times: Array) -> Array:
        total = np.zeros((len(times), len(first.middle.mean)))
        for jump, moment in zip(track.jumps, moments, strict=True):
            total[times >= moment, track.names.index(jump.coefficient)] += jump.size
        return total

    def between(times: Array, values: Array) -> Array:
        return np.array([np.interp(times, known, column) for column in values.T]).T

    times = np.unique([*known, *moments, *(moment - INSTANT for moment in moments)])
    smooth = np.array([coupling.mean for _, coupling in points]) - steps(known)
    edges = np.array([track.windows[0].start, *(window.stop for window in track.windows)])
    sd = between((edges[1:] + edges[:-1]) / 2, np.array([coupling.sd for _, coupling in points]))
    return CouplingHistory(
        times,
        between(times, smooth) + steps(times),
        edges,
        sd[..., None] ** 2 * np.eye(sd.shape[1]),
    )
