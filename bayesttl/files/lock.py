"""One writer at a time. The system holds the lock, so a killed process leaves none behind."""

import errno
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

log = logging.getLogger(__name__)

LOCK = ".lock"
#: The thread that holds each lock of this process.
_holders: dict[str, int] = {}
_guard = threading.Lock()


@contextmanager
def locked(folder: Path, *, any_thread: bool = False) -> Iterator[None]:
    """Keep other runs out of `folder`. The thread that holds it, or `any_thread`, may enter again.

    A folder that was made for the lock alone is removed with it.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; the output must be a folder")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        with exclusive(folder / LOCK, folder, any_thread):
            yield
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()


@contextmanager
def exclusive(lock: Path, what: Path, any_thread: bool = False) -> Iterator[None]:
    """Hold the file `lock` on behalf of `what`, or refuse."""
    key, thread = os.path.realpath(lock), threading.get_ident()
    with _guard:
        holder = _holders.get(key)
        if holder is None:
            descriptor = _acquire(Path(key), what)
            _holders[key] = thread
        elif holder != thread and not any_thread:
            raise _busy(what)
    try:
        yield
    finally:
        if holder is None:
            with _guard:
                del _holders[key]
                with suppress(OSError):
                    os.unlink(key)
                os.close(descriptor)


def _busy(what: Path) -> InputError:
    return InputError(
        f"{what} is locked: another run is writing to it; wait for that run, or choose another name"
    )


def _acquire(lock: Path, what: Path) -> int:
    # The last holder removes the file, and perhaps its folder: then we hold a dead one, and retry.
    for _ in range(100):
        with suppress(FileNotFoundError):
            lock.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                _take(descriptor, what)
                if os.path.samestat(os.fstat(descriptor), lock.stat()):
                    return descriptor
            except BaseException:
                os.close(descriptor)
                raise
            os.close(descriptor)
    raise InputError(f"{what}: cannot be created")


def _take(descriptor: int, what: Path) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            # Unlike flock, this is not inherited by a child that may outlive a killed run.
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise _busy(what) from None
        log.warning("%s cannot be locked (%s); start no second run into it", what, error.strerror)
