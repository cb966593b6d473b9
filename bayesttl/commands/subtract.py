"""Removing the fitted TTL from the six η, and writing clean TDI channels."""

import logging
from collections.abc import Callable
from functools import partial

from ..data.opening import checksum
from ..data.recording import Recording
from ..errors import InputError
from ..files.storage import PathLike, check_target, readable, user_path
from ..parallel import one_blas_thread
from ..reporting.outcomes import subtraction_text
from ..results.subtraction import Subtraction
from ..results.track import Track, is_track, read_track
from ..settings import Settings
from ..subtraction.cleaned import write_cleaned
from ..subtraction.plan import plan_subtraction
from ..subtraction.sources import FitSource, HistorySource, Source
from .inputs import open_data
from .outcome import Outcome
from .result import Result, load_result

log = logging.getLogger(__name__)


def subtract(
    data: PathLike,
    result: PathLike | Result | Outcome[Track],
    output: PathLike,
    *,
    overwrite: bool = False,
    format: str = "native",
    layout: PathLike | None = None,
) -> Outcome[Subtraction]:
    """Subtract the TTL of a result or a track from a data file, and write the HDF5 file `output`.

    The data need not be those of the fit: drifts go on from the fit's first sample. A track's
    history must span them. The outcome's summary says what TTL remains, and whether these data bear
    the fit out. `format` is "native" or "mojito". `layout` replaces the layout file of the fit.
    """
    if format not in ("native", "mojito"):
        raise InputError(f"format must be 'native' or 'mojito', not {format!r}")
    data, path = user_path(data), user_path(output)
    if isinstance(result, Outcome):
        result = result.record.output
    source: Callable[[Recording, Settings], Source]
    if not isinstance(result, Result) and is_track(folder := user_path(result)):
        track = read_track(folder)
        source = partial(HistorySource, track, folder)
        settings = track.settings.model_copy(update={"model": "drift", "channels": "zeta"})
    else:
        fitted = load_result(result)
        own_data = checksum(data) == fitted.record.input.sha256
        source, settings = partial(FitSource, fitted, own_data=own_data), fitted.record.settings
    if layout is not None:
        settings = settings.model_copy(update={"layout": str(user_path(layout))})
    check_target(path, overwrite)
    if path.exists() and data.exists() and path.samefile(data):
        raise InputError(f"{path} is the input; write the cleaned data to another file")
    with one_blas_thread(), open_data([data], settings) as recording:
        plan = plan_subtraction(source(recording, settings), recording)
        log.info("Subtracting TTL from %s", readable(data))
        summary = write_cleaned(path, format, recording, plan)
    return Outcome(summary, subtraction_text(summary))
