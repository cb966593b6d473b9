"""Opening the data that a command is given."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from ..data.file_set import FileSet
from ..data.finishing import finished, with_wavelength
from ..data.joining import broken_at, merged, typical_delay
from ..data.layout import Layout, load_layout
from ..data.recording import Recording
from ..errors import InputError
from ..files.storage import PathLike
from ..instrument.coefficients import MODELS
from ..noise.missions import load_mission
from ..preparation.joints import jumps
from ..preparation.ranging import unwrapped, without_biases
from ..settings import Settings


@contextmanager
def open_data(
    paths: Sequence[PathLike], settings: Settings, layout: Layout | None = None
) -> Iterator[Recording]:
    """The files, in any order, as one recording with true delays, while the block lasts.

    A `layout` takes the place of the file that the settings name.
    """
    if not paths:
        raise InputError("no data files were given")
    if layout is None and settings.layout:
        layout = load_layout(settings.layout)
    with closing(FileSet(layout)) as files:
        recording, joints = merged(unwrapped(files.recording(path)) for path in paths)
        if recording.assumed_wavelength:
            mission = load_mission(settings.mission, typical_delay(recording))
            recording = with_wavelength(recording, mission.wavelength)
        recording = broken_at(recording, jumps(recording, joints))
        # Quadratic terms need the pointing itself, which a derivative would lose.
        recording = finished(recording, keep_angles=MODELS[settings.model] > MODELS["drift"])
        yield without_biases(recording, settings.exclude)
