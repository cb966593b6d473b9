"""Opening the data that a command is given."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from ..data.opening import open_recording
from ..data.recording import Recording, joined
from ..files.storage import PathLike
from ..settings import Settings


@contextmanager
def open_data(paths: Sequence[PathLike], settings: Settings) -> Iterator[Recording]:
    """The files as one recording, while the block lasts."""
    with ExitStack() as stack:
        yield joined([stack.enter_context(open_recording(path, settings.layout)) for path in paths])
