"""The data files of a track, and what it has kept of them: the content of ``files.json``.

A file is known by its checksum, and is read only once. It may then be deleted: the track goes on
counting it, and holds a copy for as long as other files may still add to one of its days.
"""

import logging
import math
import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice, pairwise, zip_longest
from pathlib import Path
from typing import Annotated

from pydantic import Field, FiniteFloat

from ..data.assembly import check_agreement
from ..data.clocks import check_one_clock
from ..data.file_set import FileSet
from ..data.layout import load_layout
from ..data.opening import checksum, file_span, source_files
from ..errors import InputError
from ..files.storage import readable, written_aside
from ..results.record import Record
from ..results.track import InputFile

log = logging.getLogger(__name__)

INVENTORY, FORMAT_VERSION = "files.json", 2
#: The folder of the copies, and the most that they may take: four months of links at 1 Hz.
HELD, MOST_HELD_BYTES = "held", 2 * 10**9

Span = tuple[float, float]


class DataFile(Record):
    #: `stop` lies half a step `dt` after the last sample.
    start: FiniteFloat
    stop: FiniteFloat
    dt: Annotated[FiniteFloat, Field(gt=0)]
    path: str
    checksum: Annotated[str, Field(pattern="^[0-9a-f]+$")]
    #: The size and times of change of the file, and of each source of its virtual datasets.
    stamp: list[int]
    #: The kinds of series that it holds. Version 1 knew only files that hold all.
    kinds: tuple[str, ...] = ()
    has_lengths: bool = True
    #: Whether the user has stopped naming it while it was still there.
    set_aside: bool = False

    def reaches(self, start: float, stop: float) -> bool:
        """A last sample that only repeats the first of the next file does not count."""
        return self.start < stop and self.stop - self.dt > start

    def lies_in(self, other: "DataFile") -> bool:
        alike = not self.kinds or not other.kinds or set(self.kinds) <= set(other.kinds)
        return alike and other.start - self.dt <= self.start and self.stop <= other.stop + self.dt


class Piece(Record):
    """The record ``finished/<key>.json``, which a task made of the day or window from `start`."""

    key: Annotated[str, Field(pattern=r"^[\w-]+$")]
    start: FiniteFloat
    stop: FiniteFloat
    #: The checksums of its files, and the times that the task was told to leave out.
    files: list[str]
    exclude: list[Span]
    #: The times whose data the record holds. None of them, if it rejects its data.
    covered: list[Span]


class StoredInventory(Record):
    format_version: int = FORMAT_VERSION
    #: In the order in which they came.
    files: list[DataFile] = Field(default_factory=list)
    #: The time from which days count, and the pieces, the oldest first. Version 1 had neither.
    origin: FiniteFloat | None = None
    pieces: list[Piece] = Field(default_factory=list)


@dataclass
class Inventory:
    """The files as they are now, beside what was `stored` before."""

    folder: Path
    stored: StoredInventory
    files: list[DataFile] = field(default_factory=list)
    #: Where each file that can still be read is, by its checksum.
    places: dict[str, Path] = field(default_factory=dict)
    #: Why other files could not be read.
    unreadable: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def in_use(self) -> list[DataFile]:
        return [file for file in self.files if not file.set_aside]

    @property
    def with_lengths(self) -> list[DataFile]:
        """The files that set the history's span. Orbits, say, may reach far beyond it."""
        return [file for file in self.in_use if file.has_lengths]

    def inputs(self) -> list[InputFile]:
        return [
            InputFile(
                name=readable(Path(f.path).name), start=f.start, stop=f.stop, sha256=f.checksum
            )
            for f in self.between(-math.inf, math.inf)
        ]

    def between(self, start: float, stop: float) -> list[DataFile]:
        found = [f for f in self.files if f.reaches(start, stop) and not f.set_aside]
        return sorted(found, key=lambda file: (file.start, file.stop, file.path))

    def has_lengths(self, start: float, stop: float) -> bool:
        return any(file.has_lengths for file in self.between(start, stop))

    def hold(self, wanted: set[str]) -> None:
        """Keep copies of the files with these checksums, the newest first, and of no others."""
        room, held = MOST_HELD_BYTES, set()
        for file in reversed(self.files):
            # A copy of a virtual dataset would hold none of its data.
            if file.checksum not in wanted or len(file.stamp) != 3 or file.stamp[0] > room:
                continue
            copy = _copy_of(file, self.folder)
            if not copy.exists() and _stamp(Path(file.path)) == file.stamp:
                try:
                    with written_aside(copy) as aside:
                        shutil.copyfile(file.path, aside)
                except OSError as error:
                    log.warning("No copy of %s is held (%s)", readable(file.path), error.strerror)
            if copy.exists():
                room -= file.stamp[0]
                held.add(copy)
        for copy in set((self.folder.resolve() / HELD).glob(f"{'[0-9a-f]' * 16}-*")) - held:
            copy.unlink()


def take_inventory(
    paths: Sequence[Path], layout: str | None, folder: Path, afresh: bool
) -> Inventory:
    """Of the files `paths`, and unless `afresh`, of those that the track in `folder` knows."""
    stored = StoredInventory()
    if (folder / INVENTORY).exists() and not afresh:
        stored = StoredInventory.read(folder / INVENTORY, FORMAT_VERSION)
    inventory = Inventory(folder, stored)
    by_path = {file.path: file for file in stored.files}
    named = {str(path.resolve()): path for path in paths}
    present: dict[str, DataFile] = {}
    for name, path in named.items():
        old, stamp = by_path.get(name), _stamp(path)
        if old and _has_only_lost(old.stamp, stamp):
            continue
        try:
            file = old if old and stamp == old.stamp else _described(path, name, stamp, layout)
            present.setdefault(file.checksum, file.model_copy(update={"set_aside": False}))
        except InputError as error:
            inventory.unreadable.append(str(error))
    inventory.places = {key: Path(file.path) for key, file in present.items()}

    known = {file.checksum for file in stored.files}
    arrived = [file for key, file in present.items() if key not in known]
    gone, set_aside = [], []
    for file in stored.files:
        if file.checksum in present:
            inventory.files.append(present[file.checksum])
        elif not any(_replaces(new, file) for new in arrived):
            is_named = file.path in named
            aside = not is_named and (file.set_aside or _is_there(file))
            inventory.files.append(file.model_copy(update={"set_aside": aside}))
            if not aside and _copy_of(file, folder).exists():
                inventory.places[file.checksum] = _copy_of(file, folder)
            gone += [file.path] * (not aside)
            set_aside += [file.path] * (aside and not file.set_aside)
    inventory.files += arrived
    if not inventory.with_lengths:
        raise InputError(next(iter(inventory.unreadable), "none of the files holds lengths"))
    _check_newcomers(inventory, arrived, layout)
    incomplete = [file.path for file in present.values() if min(file.stamp[::3]) < 0]
    awaited = [str(x) for path in incomplete for x in source_files(path) if not x.exists()]
    inventory.warnings = [
        f"{listed(names)}: {words}"
        for names, words in (
            (awaited, "missing, though virtual datasets need it. Run again once it is there."),
            (gone, "no longer there, so what was kept of those data is used."),
            (set_aside, "given last time but not now, so those data are not in this history."),
        )
        if names
    ]
    return inventory


def listed(paths: Sequence[str]) -> str:
    return readable(Path(paths[0]).name) + f" and {len(paths) - 1} more" * (len(paths) > 1)


def _described(path: Path, name: str, stamp: list[int], layout: str | None) -> DataFile:
    span = file_span(path, layout)
    return DataFile(path=name, checksum=checksum(path), stamp=stamp, **span._asdict())


def _check_newcomers(inventory: Inventory, arrived: list[DataFile], layout: str | None) -> None:
    """Refuse lengths that cannot belong with the others, before they touch what is kept."""
    files = sorted(inventory.with_lengths, key=lambda file: file.start)
    for earlier, later in pairwise(files):
        if later.start > earlier.stop:
            check_one_clock(earlier.stop, later.start, f"{earlier.path} and {later.path}")
    new, places = {file.checksum for file in arrived}, inventory.places
    for k, earlier in enumerate(files):
        for later in islice(files, k + 1, None):
            if later.start > earlier.stop - earlier.dt:
                break
            pair = earlier.checksum, later.checksum
            if new.intersection(pair) and all(key in places for key in pair):
                _check_agreement([places[key] for key in pair], layout)


def _check_agreement(paths: list[Path], layout: str | None) -> None:
    """Files may overlap only where they agree."""
    with closing(FileSet(load_layout(layout) if layout else None)) as files:
        check_agreement(list(files.recordings(paths)))


def _is_there(file: DataFile) -> bool:
    """Its size tells. Its times change whenever someone touches it."""
    return _stamp(Path(file.path))[:1] == file.stamp[:1]


def _has_only_lost(then: list[int], now: list[int]) -> bool:
    """Whether a file is gone, or some of its sources are while nothing else has changed."""
    if len(now) != len(then) or now == then:
        return not now
    return all(now[k] < 0 or now[k : k + 3] == then[k : k + 3] for k in range(0, len(now), 3))


def _replaces(new: DataFile, old: DataFile) -> bool:
    """Whether a file is a corrected or longer version of one that is no longer given."""
    if new.path != old.path:
        return old.lies_in(new)
    sizes = zip_longest(old.stamp[::3], new.stamp[::3], fillvalue=0)
    lost_a_source = any(now < 0 <= then for then, now in sizes)
    return not lost_a_source and (old.lies_in(new) or new.lies_in(old))


def _copy_of(file: DataFile, folder: Path) -> Path:
    return folder.resolve() / HELD / f"{file.checksum[:16]}-{Path(file.path).name[-50:]}"


def _stamp(path: Path) -> list[int]:
    """Empty if the file is gone. A missing source has the size −1."""

    def of(one: Path) -> list[int]:
        try:
            status = one.stat()
        except OSError:
            return [-1, 0, 0]
        return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]

    if (own := of(path))[0] < 0:
        return []
    return own + [number for source in source_files(path) for number in of(source)]
