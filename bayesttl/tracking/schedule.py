"""Which data a run of `track` must read, and which it has kept.

Time is cut into *spans*: the windows of a track that is not linked, and chunks of up to a day for
one that is. A task turns the files of one span into a record, which is kept as a `Piece`. When a
span's files change, it is read again as a whole. If some of them can no longer be read, its pieces
stay, and a further piece takes what the new files hold beside them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from ..campaign.runner import Record, digest, finished_path, read_finished
from ..errors import InputError
from ..instrument.constellation import DAY, Array
from ..settings import Settings
from .chunk import kept_likelihood
from .inventory import INVENTORY, DataFile, Inventory, Piece, Span, StoredInventory, listed
from .spans import NOT_KEPT, recorded

MAX_WINDOWS = 100_000
#: Times that differ by less than this, in s, are the same but for rounding.
ROUNDING = 1e-3
#: Segments meet within a few percent of their length. A shorter hole in s is such a seam.
_SEAM = 120.0


class Reading(NamedTuple):
    """What the data of one span gave: a task's record, or {"error": message}."""

    start: float
    stop: float
    record: Record
    source: Path
    #: Times that the user has excluded since the record was made, whose files are gone.
    excluded_later: Sequence[Span] = ()


@dataclass
class _Job:
    """One span, its files, the pieces that stay, and the piece that a task is to add."""

    start: float
    stop: float
    files: list[DataFile]
    kept: list[Piece] = field(default_factory=list)
    new: Piece | None = None
    #: What stays if that task fails.
    fallback: list[Piece] = field(default_factory=list)


class Schedule:
    """Run the `tasks`, and hand their records to `finish`."""

    def __init__(self, inventory: Inventory, window: float, settings: Settings, link: bool) -> None:
        self.inventory, self.warnings = inventory, list[str]()
        self._folder, self._link, self._window = inventory.folder, link, window
        self._exclude = settings.exclude
        #: New files of spans that cannot be read again as a whole.
        self._beside_kept: list[str] = []
        self._options = {
            key: value
            for key, value in recorded(settings).items()
            if not link or key not in NOT_KEPT
        }
        self._extent()
        self._length = _chunk_length(window) if link else window

        stored = inventory.stored
        pieces = self._first_version_pieces() if stored.format_version == 1 else stored.pieces
        self._pieces = [p for p in pieces if finished_path(self._folder, p.key).exists()]
        self._forget_unused_files()
        first, end = self._extent()
        self._stored_origin = stored.origin
        if stored.format_version == 1:
            self._stored_origin = min((file.start for file in stored.files), default=None)
        # The spans count from the first sample, unless that would mean reading files that are gone.
        movable = all(file.checksum in inventory.places for file in inventory.in_use)
        self._origin = first if movable or self._stored_origin is None else self._stored_origin

        spans = _grid(self._origin, self._length, first, end)
        #: The windows of the history.
        self.edges = _grid(first, window, first, end) if link else spans
        if link:
            self.edges[-1] = min(
                self.edges[-1], max(f.stop + f.dt / 2 for f in inventory.with_lengths)
            )
        by_start = defaultdict(list)
        for piece in self._pieces:
            place = (piece.start - self._origin) / self._length
            if abs(place - round(place)) * self._length < ROUNDING:
                by_start[self._origin + round(place) * self._length].append(piece)
        self._jobs = [
            self._job(start, stop, by_start[start])
            for start, stop in pairwise(spans)
            if inventory.has_lengths(start, stop)
        ]
        if self._beside_kept:
            self.warnings.append(
                f"{listed(list(dict.fromkeys(self._beside_kept)))}: other files of the same "
                f"{'days' if link else 'windows'} are gone, and no copy is held. What was kept of "
                "those stays as it is, and the new data count only at other times."
            )

    @property
    def tasks(self) -> dict[str, dict[str, Any]]:
        """The arguments of each task that is to be run, by the key of its record."""
        places = self.inventory.places
        return {
            piece.key: self._arguments(piece, {str(places[key]): key for key in piece.files})
            for job in self._jobs
            if (piece := job.new)
        }

    @property
    def count_kept(self) -> int:
        return sum(job.new is None for job in self._jobs)

    @property
    def content(self) -> list[Any]:
        """What the records depend on."""
        spans = [(job.start, sorted(file.checksum for file in job.files)) for job in self._jobs]
        return [spans, self._options]

    def begin(self) -> None:
        """Note the files, so that a run that is killed need not read them for their checksums."""
        self._save(self._stored_origin, self._pieces)

    def finish(self, records: dict[str, Record]) -> list[Reading]:
        """All spans' records in order of time. What they replace is deleted, last of all."""
        readings, used, unfinished = [], [], set()
        for job in self._jobs:
            pieces, failure = job.kept, None
            if job.new and "error" in records[job.new.key]:
                pieces, failure = pieces + job.fallback, records[job.new.key]
            elif job.new:
                covered = self._covered(job.new, records[job.new.key])
                pieces = [*pieces, job.new.model_copy(update={"covered": covered})]
            readings += [self._reading(p, records.get(p.key)) for p in pieces]
            if failure and pieces:
                self.warnings.append(
                    f"From t = {job.start:.15g} to {job.stop:.15g} s the history is as it was, "
                    f"since the new data there could not be used: {failure['error']}"
                )
            elif failure:
                readings.append(Reading(job.start, job.stop, failure, self._folder))
            if failure or not all(p.covered for p in pieces) or not _whole(job):
                unfinished |= {file.checksum for file in job.files}
            used += pieces

        keys, aside = (
            {p.key for p in used},
            {f.checksum for f in self.inventory.files if f.set_aside},
        )
        others = [p for p in self._pieces if p.key not in keys]
        spare = [p for p in others if aside.intersection(p.files)]
        self.inventory.hold(unfinished)
        self._save(self._origin, spare + used)
        for key in {p.key for p in others} - {p.key for p in spare}:
            finished_path(self._folder, key).unlink(missing_ok=True)
        return readings

    def _extent(self) -> Span:
        """From the first sample to just before the last, which alone opens no window."""
        files = self.inventory.with_lengths
        if not files:
            raise InputError(self.inventory.unreadable[0])
        first, end = min(f.start for f in files), max(f.stop - f.dt for f in files)
        count = math.ceil((end - first) / self._window) if self._window > 0 else 0
        if not 1 <= count <= MAX_WINDOWS:
            raise InputError(
                f"a window of {self._window:g} s gives {count:,} windows; "
                f"the limit is 1 to {MAX_WINDOWS:,}"
            )
        return first, end

    def _forget_unused_files(self) -> None:
        """Those that went before anything was kept of them."""
        inventory = self.inventory
        usable = {key for piece in self._pieces for key in piece.files} | set(inventory.places)
        if lost := [f.path for f in inventory.in_use if f.checksum not in usable]:
            inventory.unreadable.append(f"{listed(lost)}: gone, and nothing was kept of it")
        inventory.files = [file for file in inventory.files if file.checksum in usable]

    def _job(self, start: float, stop: float, pieces: list[Piece]) -> _Job:
        job = _Job(start, stop, self.inventory.between(start, stop))
        wanted = {file.checksum for file in job.files}
        readable = [file for file in job.files if file.checksum in self.inventory.places]
        gone = wanted - {file.checksum for file in readable}
        exclude = self._excluded(start, stop)
        for piece in pieces:
            if set(piece.files) == wanted and piece.exclude == exclude:
                job.kept = [piece]
                return job

        job.kept = _disjoint(piece for piece in reversed(pieces) if gone.intersection(piece.files))
        taken = [span for piece in job.kept for span in piece.covered]
        seen = {key for piece in job.kept for key in piece.files}
        if not (unseen := [file for file in readable if file.checksum not in seen]):
            return job
        if taken:
            self._beside_kept += [f.path for f in unseen if _lies_mostly_in(f, start, stop)]
            if not (self._link and any(file.has_lengths for file in readable)):
                return job
        files, exclude = [file.checksum for file in readable], sorted(exclude + taken)
        key = f"{start:.0f}-{digest([start, files, exclude])[:8]}"
        if done := [p for p in pieces if set(p.files) == set(files) and p.exclude == exclude]:
            job.kept.append(done[0])
            return job
        job.new = Piece(key=key, start=start, stop=stop, files=files, exclude=exclude, covered=[])
        job.fallback = [
            piece
            for piece in pieces
            if piece not in job.kept and set(piece.files) < wanted and piece.exclude == exclude
        ][-1:]
        return job

    def _excluded(self, start: float, stop: float) -> list[Span]:
        return sorted(pair for pair in self._exclude if pair[0] < stop and pair[1] >= start)

    def _arguments(self, piece: Piece, files: dict[str, str]) -> dict[str, Any]:
        options = self._options | {"exclude": piece.exclude}
        arguments = {"files": files, "start": piece.start, "stop": piece.stop, "options": options}
        return arguments | ({"window": min(self._window, self._length)} if self._link else {})

    def _covered(self, piece: Piece, record: Record) -> list[Span]:
        if not self._link:
            return [] if record.get("spoilt") else [(piece.start, piece.stop)]
        if "likelihood" not in record:
            return []
        kept = kept_likelihood(record, finished_path(self._folder, piece.key))
        return _joined(kept.time - kept.duration / 2, kept.time + kept.duration / 2)

    def _reading(self, piece: Piece, record: Record | None) -> Reading:
        later = [x for x in self._excluded(piece.start, piece.stop) if x not in piece.exclude]
        record = record or read_finished(self._folder, piece.key)[1]
        return Reading(
            piece.start, piece.stop, record, finished_path(self._folder, piece.key), later
        )

    def _save(self, origin: float | None, pieces: list[Piece]) -> None:
        stored = StoredInventory(files=self.inventory.files, origin=origin, pieces=pieces)
        stored.write(self._folder / INVENTORY)

    def _first_version_pieces(self) -> list[Piece]:
        """Version 1 listed only the files, and named each record by its place on their grid."""
        files, pieces = self.inventory.stored.files, []
        origin, end = (
            min((f.start for f in files), default=0),
            max((f.stop for f in files), default=0),
        )
        spans = _grid(origin, self._length, origin, end)
        for k, (start, stop) in enumerate(pairwise(spans)):
            key = f"chunk-{start:.0f}" if self._link else f"{k:06d}"
            if not finished_path(self._folder, key).exists():
                continue
            arguments, record = read_finished(self._folder, key)
            paths = {f.path: f.checksum for f in files if f.start < stop and f.stop > start}
            exclude = [pair for pair in self._exclude if pair[0] < stop and pair[1] >= start]
            sums = list(paths.values())
            piece = Piece(key=key, start=start, stop=stop, files=sums, exclude=exclude, covered=[])
            if arguments != digest(self._arguments(piece, paths)):
                # Its files are not known, so it serves only in place of those that are gone.
                sums, exclude = [x for x in sums if x not in self.inventory.places], []
            found = {
                "files": sums,
                "exclude": sorted(exclude),
                "covered": self._covered(piece, record),
            }
            pieces.append(piece.model_copy(update=found))
        return pieces


def _chunk_length(window: float) -> float:
    """Up to a day: whole windows, or an equal part of a longer one."""
    return window * math.floor(DAY / window + 1e-9) or window / math.ceil(window / DAY - 1e-9)


def _grid(origin: float, length: float, first: float, end: float) -> list[float]:
    """The edges `origin` + k·`length` that enclose the times from `first` to `end`."""
    low = math.floor((first - origin + ROUNDING) / length)
    high = max(math.ceil((end - origin - ROUNDING) / length), low + 1)
    return [origin + k * length for k in range(low, high + 1)]


def _joined(
    starts: Iterable[float] | Array, stops: Iterable[float] | Array, within: float = _SEAM
) -> list[Span]:
    """The union of some spans, without holes that are shorter than `within`."""
    out: list[Span] = []
    for start, stop in sorted(zip(starts, stops, strict=True)):
        if out and start <= out[-1][1] + within:
            start, stop = out[-1][0], max(stop, out.pop()[1])
        out.append((float(start), float(stop)))
    return out


def _disjoint(pieces: Iterable[Piece]) -> list[Piece]:
    """Each piece that shares no data with one before it."""
    chosen: list[Piece] = []
    for piece in pieces:
        taken = [span for other in chosen for span in other.covered]
        if not any(min(b, d) - max(a, c) > _SEAM for a, b in piece.covered for c, d in taken):
            chosen.append(piece)
    return chosen[::-1]


def _lies_mostly_in(file: DataFile, start: float, stop: float) -> bool:
    """A file without lengths also reaches a little into the spans beside its own."""
    shared = min(file.stop, stop) - max(file.start, start)
    return file.has_lengths or shared > min(file.stop - file.start, stop - start) / 2


def _whole(job: _Job) -> bool:
    """Whether each kind of series is there from the span's start to its end."""
    for kind in {kind for file in job.files for kind in file.kinds} - {"flag"} or {""}:
        files = [file for file in job.files if kind in file.kinds or not file.kinds]
        step = max(file.dt for file in files)
        spans = _joined([f.start for f in files], [f.stop for f in files], step)
        if not any(low <= job.start + step and high >= job.stop - 2 * step for low, high in spans):
            return False
    return True
