"""Settings of the memory allocators, for a process that is ours alone.

Only the command line calls these. Both are documented interfaces: glibc's mallopt(3), and
Python's module `gc`.
"""

import ctypes
import gc
import sys

#: The parameters of mallopt(3), as <malloc.h> numbers them.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MALLOC_SETTINGS = {
    _M_TRIM_THRESHOLD: 2**28,  # Bytes of freed memory to keep: the arrays of two threads.
    _M_MMAP_THRESHOLD: 2**25,  # Arrays up to this size, the most that glibc allows, are reused.
    _M_ARENA_MAX: 1,  # All threads reuse the same memory.
}
#: New objects between two collections, and collections between those of older generations.
_COLLECTION_THRESHOLDS = (100_000, 20, 100)


def keep_freed_memory() -> None:
    """A pass takes the same large arrays again and again, and paging them in costs a tenth."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in _MALLOC_SETTINGS.items():
            mallopt(option, value)


def collect_garbage_rarely() -> None:
    """The libraries load a million objects that never die, and walking them costs a tenth."""
    gc.set_threshold(*_COLLECTION_THRESHOLDS)
