"""The settings of a track: those that must not change, and those of one span of time."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..data.opening import checksum
from ..data.recording import Recording
from ..data.stretches import rows_of
from ..noise.missions import load_mission
from ..preparation.inputs import open_data
from ..priors.prior import Prior
from ..settings import Settings, settings_from
from .inventory import Inventory

#: No kept likelihood depends on these settings, so they may change from one run to the next.
NOT_KEPT = ("model", "prior", "sampler", "noise", "seed", "budget")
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


def fixed_terms(length: float, settings: Settings, prior: Prior, link: bool) -> dict[str, Any]:
    """What must not change while a folder keeps finished work."""
    mission = settings.mission and load_mission(settings.mission, 1.0).model_dump(mode="json")
    terms = {"window": length, "settings": recorded(settings), "mission": mission}
    if settings.layout:
        terms["layout"] = checksum(settings.layout)
    if not link:
        return terms | {"prior": prior.as_text()}
    free = (*NOT_KEPT, "exclude")
    kept = {key: value for key, value in recorded(settings).items() if key not in free}
    return terms | {"settings": kept, "choice of --link": True}


def data_warnings(inventory: Inventory, settings: Settings) -> list[str]:
    files = inventory.with_lengths
    missing = sum(
        not any(low < file.stop and high >= file.start for file in files)
        for low, high in settings.exclude
    )
    return inventory.warnings + [
        f"{missing} of the intervals to leave out hold no data. They must be on the clock of 't', "
        f"which starts at {min(file.start for file in files):.15g} s."
    ] * bool(missing)


def within(settings: Settings, recording: Recording) -> Settings:
    """Without the intervals to leave out that miss this part of the data."""
    rows = rows_of(recording, settings.exclude)
    exclude = tuple(pair for pair, (a, b) in zip(settings.exclude, rows, strict=True) if a < b)
    return settings.model_copy(update={"exclude": exclude})


@contextmanager
def open_span(
    files: dict[str, str], start: float, stop: float, options: dict[str, Any]
) -> Iterator[tuple[Recording, Settings]]:
    settings = settings_from(options)
    with open_data(list(files), settings) as whole:
        recording = whole.between(start, stop)
        yield recording, within(settings, recording)
