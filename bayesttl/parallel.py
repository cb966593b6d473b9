"""Threads for the passes over the data, whose kernels release the interpreter's lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


#: Each thread holds some 150 MB. A campaign sets 1, since it has a process per core.
_DEFAULT_THREADS = min(cores(), 4)
THREADS = ContextVar("threads", default=_DEFAULT_THREADS)


def ordered_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `map`, with a few results in flight. The order, and so every sum, is always the same."""
    threads = THREADS.get()
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our own threads fill the cores, and sums must not depend on how many there are."""
    with threadpool_limits(1):
        yield


@contextmanager
def meanwhile(function: Callable[[T], object], items: Iterable[T]) -> Iterator[None]:
    """While the block lasts, another thread works through `items`, to fill a cache.

    What fails there is left to fail again where it is needed.
    """
    if THREADS.get() == 1:
        yield
        return
    pool = ThreadPoolExecutor(1)
    try:
        for item in items:
            pool.submit(function, item)
        yield
    finally:
        pool.shutdown(cancel_futures=True)
