"""Opening the data that a command is given, and mending what can be mended before a fit."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from ..data.assembly import assembled
from ..data.extras import noting_if_unused
from ..data.file_set import FileSet
from ..data.finishing import finished
from ..data.joining import broken_at
from ..data.layout import Layout, load_layout
from ..data.recording import Recording
from ..errors import InputError
from ..files.storage import PathLike
from ..instrument.terms import Terms
from ..settings import Settings
from .ambiguity import unwrapped
from .joints import jumps
from .ranging import without_biases
from .wavelength import with_wavelength


@contextmanager
def open_data(
    paths: Sequence[PathLike], settings: Settings, layout: Layout | None = None
) -> Iterator[Recording]:
    """The files, in any order, as one recording with true delays, while the block lasts.

    Each file may hold any of the series, for any span of time. A `layout` goes before that of the
    settings.
    """
    if not paths:
        raise InputError("no data files were given")
    if layout is None and settings.layout:
        layout = load_layout(settings.layout)
    with closing(FileSet(layout)) as files:
        wanted = [*settings.follow, *settings.witness]
        recording, joints = assembled(
            noting_if_unused(unwrapped(part), wanted) for part in files.recordings(paths)
        )
        recording = with_wavelength(recording, settings.mission)
        recording = broken_at(recording, jumps(recording, joints))
        # Products of angles need the pointing itself, which a derivative would lose.
        recording = finished(recording, keep_angles=Terms.of(settings.model).has_products)
        yield without_biases(recording, settings.exclude)
