"""The bytes of a file, unpacked if it is gzipped, and within a limit."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError

_GZIP = b"\x1f\x8b"
#: Deflate cannot pack tighter than this.
_BEST_RATIO = 1032


def is_packed(path: Path) -> bool:
    """Whether the file is gzipped."""
    with _errors_named(path), path.open("rb") as handle:
        return handle.read(2) == _GZIP


def first_bytes(path: Path, count: int) -> bytes:
    """The start of the content."""
    with _content(path) as handle:
        return bytes(handle.read(count))


def read_bytes(path: Path, limit: int) -> bytes:
    """All of the content. Too much is refused before any of it is held."""
    with _content(path) as handle:
        size = path.stat().st_size
        if isinstance(handle, gzip.GzipFile) and size * _BEST_RATIO > limit:
            # The length in a gzip trailer is modulo 2³², and only of the last member: so count.
            if handle.seek(limit + 1) > limit:
                raise InputError(f"{path}: unpacked, it is above the limit of {limit:,} bytes")
            handle.seek(0)
        else:
            check_bytes(size, limit, path)
        return bytes(handle.read())


def check_bytes(size: int, limit: int, source: object) -> None:
    """Refuse more bytes than may be held in memory."""
    if size > limit:
        raise InputError(f"{source}: {size:,} bytes is above the limit of {limit:,} bytes")


@contextmanager
def _content(path: Path) -> Iterator[Any]:
    with _errors_named(path), (gzip.open if is_packed(path) else open)(path, "rb") as handle:
        yield handle


@contextmanager
def _errors_named(path: Path) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
