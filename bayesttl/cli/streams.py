"""Standard output and error that no terminal and no pipe can break."""

import io
import sys
from typing import Any


class _Pipe(io.FileIO):
    """Drops what is written once the reader has left, as ``| head`` does."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def make_tolerant() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if not stream.isatty():
            buffer = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            stream = io.TextIOWrapper(buffer, stream.encoding, line_buffering=True)
            setattr(sys, name, stream)
        stream.reconfigure(errors="replace")  # A terminal without Greek letters is no error.
