"""Removing the fitted TTL from the six η, and writing clean TDI channels."""

import logging
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial

from ..data.layout import load_layout
from ..data.recording import Recording
from ..errors import InputError
from ..files.storage import PathLike, check_target, readable, user_path, user_paths
from ..parallel import one_blas_thread
from ..preparation.inputs import open_data
from ..provenance.recall import has_seen, stored_layout
from ..reporting.outcomes import subtraction_text
from ..results.subtraction import Subtraction
from ..results.summary import Summary
from ..results.track import Track, is_track, read_track
from ..settings import Settings
from ..subtraction.cleaned import write_as_mojito, write_native
from ..subtraction.mojito.orbits import open_orbits
from ..subtraction.plan import plan_subtraction
from ..subtraction.sources import FitSource, HistorySource, Source
from .outcome import Outcome
from .result import Result, load_result

log = logging.getLogger(__name__)


def subtract(
    data: PathLike | Sequence[PathLike],
    result: PathLike | Result | Outcome[Track],
    output: PathLike,
    *,
    overwrite: bool = False,
    format: str = "native",
    layout: PathLike | None = None,
    orbits: PathLike | None = None,
) -> Outcome[Subtraction]:
    """Subtract the TTL of a result or a track from data files, and write the HDF5 file `output`.

    The data need not be those of the fit: drifts go on from the fit's first sample. A track's
    history must span them. The outcome's summary says what TTL remains, and whether these data bear
    the fit out. `layout` replaces the layout of the fit. `format` is "native" or "mojito"; the
    second takes its `orbits` from a file of LISA Orbits or from another Mojito file.
    """
    if format not in ("native", "mojito"):
        raise InputError(f"format must be 'native' or 'mojito', not {format!r}")
    if orbits is not None and format != "mojito":
        raise InputError("only a Mojito file holds orbits; add --format mojito")
    paths, path = user_paths(data), user_path(output)
    if isinstance(result, Outcome):
        result = result.record.output
    source: Callable[[Recording, Settings], Source]
    record: Track | Summary
    if not isinstance(result, Result) and is_track(folder := user_path(result)):
        record = read_track(folder)
        source = partial(HistorySource, record, folder)
        settings = record.settings.model_copy(update={"model": "drift", "channels": "zeta"})
    else:
        fitted = load_result(result)
        record, settings = fitted.record, fitted.record.settings
        source = partial(FitSource, fitted, own_data=has_seen(record.input, paths))
    near = paths if isinstance(result, Result) else [*paths, user_path(result)]
    places = stored_layout(record, near) if layout is None else load_layout(user_path(layout))
    check_target(path, overwrite)
    inputs = paths if orbits is None else [*paths, user_path(orbits)]
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"{path} is the input; write the cleaned data to another file")

    with (
        one_blas_thread(),
        nullcontext() if orbits is None else open_orbits(user_path(orbits)) as orbit_file,
        open_data(paths, settings, places) as recording,
    ):
        plan = plan_subtraction(source(recording, settings), recording)
        log.info("Subtracting TTL from %s", readable(recording.name))
        if format == "mojito":
            summary = write_as_mojito(path, recording, plan, orbit_file)
        else:
            summary = write_native(path, recording, plan)
    return Outcome(summary, subtraction_text(summary))
