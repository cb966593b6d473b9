"""The data of one span of time, for a task of `track`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..data.recording import Recording
from ..data.stretches import rows_of
from ..errors import InputError
from ..settings import Settings, settings_from
from ..tracking.inventory import Inventory
from .inputs import open_data

NO_FILE = "no file covers this window"
#: Tracks have always recorded these settings. A later one counts only where a user has set it, so
#: that its arrival does not outdate what is kept.
_ALWAYS_RECORDED = (
    *("model", "channels", "sampler", "noise", "sensor", "prior", "band", "mission", "layout"),
    *("dws_asd", "seed", "exclude", "cut_glitches", "condition_angles", "budget"),
)


def recorded(settings: Settings) -> dict[str, Any]:
    """The settings as plain data, as a track records them."""
    changed = settings.model_dump(exclude_defaults=True)
    return {k: v for k, v in settings.portable().items() if k in _ALWAYS_RECORDED or k in changed}


def task_arguments(
    inventory: Inventory, start: float, stop: float, options: Mapping[str, Any]
) -> dict[str, Any]:
    """What the span's result depends on, and no more."""
    exclude = [pair for pair in options["exclude"] if pair[0] < stop and pair[1] >= start]
    return {
        "files": inventory.between(start, stop),
        "start": start,
        "stop": stop,
        "options": {**options, "exclude": exclude},
    }


@contextmanager
def open_span(
    files: Mapping[str, str], start: float, stop: float, options: Mapping[str, Any]
) -> Iterator[tuple[Recording, Settings]]:
    if not files:
        raise InputError(NO_FILE)
    settings = settings_from(options)
    with open_data(list(files), settings) as whole:
        recording = whole.between(start, stop)
        yield recording, within(settings, recording)


def within(settings: Settings, recording: Recording) -> Settings:
    """Without the intervals to leave out that miss this part of the data."""
    rows = rows_of(recording, settings.exclude)
    exclude = tuple(pair for pair, (a, b) in zip(settings.exclude, rows, strict=True) if a < b)
    return settings.model_copy(update={"exclude": exclude})
