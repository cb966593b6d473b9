"""The data files of a track. What is known of each is kept, so that it is read only once."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from ..data.opening import checksum, open_recording
from ..errors import InputError, check_format_version
from ..files.storage import read_json, readable, write_json

INVENTORY, FORMAT_VERSION = "files.json", 1


class DataFile(NamedTuple):
    """`stop` lies half a step `dt` after the last sample. `stamp` changes with the file."""

    start: float
    stop: float
    dt: float
    path: str
    checksum: str
    stamp: list[int]


class Inventory(NamedTuple):
    #: In order of time.
    files: list[DataFile]
    #: Why other files could not be read.
    unreadable: list[str]
    warnings: list[str]

    def between(self, start: float, stop: float) -> dict[str, str]:
        """The checksums of the files with data there, by their paths."""
        return {f.path: f.checksum for f in self.files if f.start < stop and f.stop > start}

    def save(self, folder: Path) -> None:
        entries = [file._asdict() for file in self.files]
        write_json(folder / INVENTORY, {"format_version": FORMAT_VERSION, "files": entries})


def take_inventory(paths: Sequence[Path], layout: str | None, folder: Path | None) -> Inventory:
    """With what `folder` knows already. A file that it knows may be gone."""
    known = _known(folder / INVENTORY) if folder else {}
    files, unreadable, gone = [], [], []
    for name, path in {str(path.resolve()): path for path in paths}.items():
        old, stamp = known.pop(name, None), _stamp(path)
        if old and stamp in (old.stamp, []):
            files.append(old)
            gone += [name] * (not stamp)
            continue
        try:
            with open_recording(path, layout) as recording:
                time = recording.time
            stop = time.start + time.duration - time.dt / 2
            files.append(DataFile(time.start, stop, time.dt, name, checksum(path), stamp))
        except InputError as error:
            unreadable.append(str(error))
    if not files:
        raise InputError(unreadable[0])
    files.sort()
    for earlier, later in pairwise(files):
        if later.start < earlier.stop:
            raise InputError(
                f"{earlier.path} and {later.path} overlap in time; "
                "'t' must run on from file to file"
            )
    present = {file.checksum for file in files}
    dropped = [name for name, file in known.items() if file.checksum not in present]
    warnings = [
        readable(Path(names[0]).name) + f" and {len(names) - 1} more" * (len(names) > 1) + words
        for names, words in (
            (gone, ": no longer there, so what was kept of those data is used."),
            (dropped, ": given last time but not now, so those data are not in this history."),
        )
        if names
    ]
    return Inventory(files, unreadable, warnings)


def _stamp(path: Path) -> list[int]:
    try:
        status = path.stat()
    except OSError:
        return []
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _known(path: Path) -> dict[str, DataFile]:
    if not path.exists():
        return {}
    content: dict[str, Any] = read_json(path)
    check_format_version(content.get("format_version"), FORMAT_VERSION, path)
    try:
        return {entry["path"]: DataFile(**entry) for entry in content["files"]}
    except (KeyError, TypeError):
        raise InputError(f"{path}: is damaged; delete it, and the files are read again") from None
