"""Drawing many figures on all cores.

This process draws, and so do a few fresh interpreters, which take jobs over a pipe and send back
the bytes of the files. They are no forks, which are unsafe beside threads, and they never import
the user's script, so it needs no main guard. What a worker fails to draw is drawn here.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple

from ..parallel import THREADS

#: A figure's files, by their format.
Files = dict[str, bytes]

_READY = b"ready to draw\n"
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_WAITING: ContextVar[Sequence["subprocess.Popen[bytes]"]] = ContextVar("workers", default=())
#: The settings of matplotlib and the filters of warnings belong to the whole process.
_LOCK = threading.RLock()


class Job(NamedTuple):
    """A function of this package that returns a figure, such as "plots.sensor", and its arguments.

    It goes by name, so that workers can start before this process has imported matplotlib.
    """

    function: str
    arguments: tuple[Any, ...]


@contextmanager
def quietly() -> Iterator[None]:
    """Keep the libraries' warnings and log lines from the user."""
    logger = logging.getLogger("matplotlib")
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)


@contextmanager
def workers() -> Iterator[Sequence["subprocess.Popen[bytes]"]]:
    """Start the workers. Around the work that comes before `draw_all`, this hides their imports."""
    if waiting := _WAITING.get():
        yield waiting
        return
    with ExitStack() as stack:
        started = []
        # In a frozen program, the executable is that program and no interpreter.
        for _ in range(THREADS.get() - 1 if sys.executable and not hasattr(sys, "frozen") else 0):
            with suppress(OSError):
                started.append(_start())
                stack.callback(_stop, started[-1])
        stack.callback(_WAITING.reset, _WAITING.set(started))
        yield started


def draw_all(jobs: Mapping[str, Job], formats: Sequence[str] = ("png",)) -> dict[str, Files]:
    """The files of each job, in the order of `jobs`. Put the slow ones first."""
    if not jobs:
        return {}
    queue, done = deque(jobs), dict[str, Files]()
    taken: dict[int, str] = {}

    def take(who: int) -> str | None:
        with lock:
            name = queue.popleft() if queue else None
            taken.update({who: name} if name else {})
            return name

    def feed(who: int, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        with suppress(Exception):  # Whatever it was, the job is done again below, in the open.
            if process.stdout.readline() == _READY:
                while name := take(who):
                    pickle.dump((jobs[name], formats), process.stdin)
                    process.stdin.flush()
                    done[name] = pickle.load(process.stdout)

    lock, name = threading.Lock(), queue.popleft()
    with workers() as processes:
        feeders = [threading.Thread(target=feed, args=pair) for pair in enumerate(processes)]
        try:
            for feeder in feeders:
                feeder.start()
            done[name] = _draw(jobs[name], formats)
            while following := take(-1):
                done[following] = _draw(jobs[following], formats)
            for who, feeder in enumerate(feeders):
                if who in taken:  # Nobody waits for a worker that is still starting.
                    feeder.join()
        finally:
            for process in processes:
                process.kill()
    return {name: done.get(name) or _draw(job, formats) for name, job in jobs.items()}


def serve() -> None:
    """The life of a worker. It ends when its parent closes the pipe, or dies."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    import_module(".plots", __package__)
    answers.write(_READY)
    while True:
        answers.flush()
        pickle.dump(_draw(*pickle.load(sys.stdin.buffer)), answers)


def _draw(job: Job, formats: Sequence[str]) -> Files:
    module, function = job.function.split(".")
    with quietly():
        from .style import figure_bytes, report_style

        with report_style():
            figure = getattr(import_module(f".{module}", __package__), function)(*job.arguments)
            return {kind: figure_bytes(figure, kind) for kind in formats}


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "MPLBACKEND": "agg"},
    )


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    with suppress(OSError), process:  # Closes the pipes, and waits.
        pass
