"""Any number of data files, of which only a few are open at a time."""

import threading
from collections import OrderedDict
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from ..errors import InputError
from ..files.storage import PathLike
from ..instrument.constellation import Array
from .layout import Layout
from .opening import open_stored
from .recording import Recording, TimeAxis

_MOST_OPEN = 16


class FileSet:
    """Hands out recordings that open their file again whenever they are read."""

    def __init__(self, layout: Layout | None) -> None:
        self._layout, self._lock = layout, threading.Lock()
        self._open: OrderedDict[PathLike, tuple[Recording, ExitStack]] = OrderedDict()

    def recording(self, path: PathLike) -> Recording:
        """A file's recording as stored."""
        with self._lock:
            stored = self._opened(path)
        series = {name: partial(self._read, path, stored.time, name) for name in stored.series}
        return replace(stored, series=series)

    def close(self) -> None:
        with self._lock:
            while self._open:
                self._open.popitem()[1][1].close()

    def _opened(self, path: PathLike) -> Recording:
        if path not in self._open:
            if len(self._open) == _MOST_OPEN:
                self._open.popitem(last=False)[1][1].close()
            stack = ExitStack()
            self._open[path] = stack.enter_context(open_stored(path, self._layout)), stack
        self._open.move_to_end(path)
        return self._open[path][0]

    def _read(self, path: PathLike, time: TimeAxis, name: str, start: int, stop: int) -> Array:
        with self._lock:
            stored = self._opened(path)
            if (stored.time.size, stored.time.start) != (time.size, time.start):
                raise InputError(f"{path}: has changed while it was being read")
            try:
                return stored.series[name](start, stop)
            except OSError as error:
                raise InputError(f"{path}: '{name}' is damaged ({error})") from None
