"""Any number of data files, of which only a few are open at a time."""

import os
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from ..errors import InputError
from ..files.storage import PathLike
from ..instrument.constellation import Array
from .layout import Layout
from .opening import open_stored
from .recording import Recording, TimeAxis, TimedSeries

#: So many files may always be open. More may be, up to half of the lowest usual limit of a process,
#: while they are small: a pass reads series by series, and would open each again and again.
_ALWAYS_OPEN, _MOST_OPEN, _MOST_BYTES = 16, 128, 2**28


class FileSet:
    """Hands out recordings that open their file again whenever they are read."""

    def __init__(self, layout: Layout | None) -> None:
        self._layout, self._lock = layout, threading.Lock()
        self._open: OrderedDict[PathLike, tuple[Recording, ExitStack, int]] = OrderedDict()

    def recordings(self, paths: Sequence[PathLike]) -> Iterator[Recording]:
        """The files' recordings as stored. Together they must hold all that a fit needs."""
        recognised = False
        for path in paths:
            part = self._recording(path, whole=len(paths) == 1)
            recognised |= bool(part.series or part.own_times)
            yield part
        if not recognised:  # The first then lists what it holds, and suggests a layout.
            self.close()
            self._recording(paths[0], whole=True)

    def _recording(self, path: PathLike, whole: bool) -> Recording:
        with self._lock:
            stored = self._opened(path, whole)

        def reopening(pieces: dict[str, list[TimedSeries]]) -> dict[str, list[TimedSeries]]:
            return {
                name: [replace(one, read=partial(self._read, path, one.time, name))]
                for name, (one,) in pieces.items()
            }

        return replace(
            stored,
            series={name: partial(self._read, path, stored.time, name) for name in stored.series},
            own_times=reopening(stored.own_times),
            extras=reopening(stored.extras),
        )

    def close(self) -> None:
        with self._lock:
            while self._open:
                self._open.popitem()[1][1].close()

    def _opened(self, path: PathLike, whole: bool = False) -> Recording:
        if path not in self._open:
            while self._is_full():
                self._open.popitem(last=False)[1][1].close()
            stack = ExitStack()
            stored = stack.enter_context(open_stored(path, self._layout, whole))
            self._open[path] = stored, stack, os.path.getsize(os.path.expanduser(path))
        self._open.move_to_end(path)
        return self._open[path][0]

    def _is_full(self) -> bool:
        count, size = len(self._open), sum(size for _, _, size in self._open.values())
        return count >= _MOST_OPEN or (count >= _ALWAYS_OPEN and size > _MOST_BYTES)

    def _read(self, path: PathLike, time: TimeAxis, name: str, start: int, stop: int) -> Array:
        with self._lock:
            stored = self._opened(path)
            now, read = stored.time, stored.series.get(name)
            for series in stored.own_times.get(name) or stored.extras.get(name, []):
                now, read = series.time, series.read
            if read is None or (now.size, now.start) != (time.size, time.start):
                raise InputError(f"{path}: has changed while it was being read")
            try:
                return read(start, stop)
            except OSError as error:
                raise InputError(f"{path}: '{name}' is damaged ({error})") from None
