"""Writing files so that nothing is lost, and finding the files that ship with the package."""

import json
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from .lock import exclusive

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """A path that a user gave, with a leading ``~`` read as a shell would."""
    return Path(os.path.expanduser(path))


def user_paths(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """One path or several, as a list."""
    found = [user_path(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    if not found:
        raise InputError("no data files were given")
    return found


def readable(name: PathLike) -> str:
    """A file's name as text: a byte that is not UTF-8 appears as an escape."""
    return os.fsencode(name).decode(errors="backslashreplace")


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """Yield a name to write to, which replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{path.name}.partial")
    try:
        yield aside
        with aside.open("r+b") as handle:
            os.fsync(handle.fileno())
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)


@contextmanager
def new_hdf5(path: Path) -> Iterator[Any]:
    """An HDF5 file that takes the place of `path` once it is whole."""
    import h5py

    # Through a Python file, a full disk is a plain OSError rather than a failure inside HDF5.
    with (
        exclusive(path.with_name(f".{path.name}.lock"), path),
        written_aside(path) as aside,
        aside.open("w+b") as handle,
        h5py.File(handle, "w") as file,
    ):
        yield file


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if held:
        signal.raise_signal(signal.SIGINT)


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file whole or not at all."""
    with written_aside(path) as aside:
        # A file name that is not UTF-8 leaves escapes, which JSON reads back as that name.
        aside.write_text(text, encoding="utf-8", errors="backslashreplace")


def write_json(path: Path, content: Any) -> None:
    """Write strict JSON whole or not at all."""
    write_text(path, json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object that we wrote."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error})") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: was not written by bayesttl")
    return content


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse to replace a file unasked."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite")


def bundled(folder: str) -> Path:
    """The folder ``priors`` or ``runs``: inside an installed package, beside it in a checkout."""
    package = Path(__file__).parents[1]
    inside = package / "_bundled" / folder
    return inside if inside.is_dir() else package.parent / folder


def bundled_names(folder: str, suffix: str) -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled(folder).glob(f"*{suffix}"))}


def locate(name: PathLike, folder: str, suffix: str) -> Path:
    """Resolve the name of a bundled prior or scenario, or else the user's file."""
    files = bundled_names(folder, suffix)
    if str(name) in files:
        return files[str(name)]
    if user_path(name).is_file():
        return user_path(name)
    raise InputError(
        f"'{name}' is neither a file nor a bundled name{suggestion(str(name), files)}; "
        f"bundled: {', '.join(files)}"
    )
