"""The one error that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or an option cannot be used. The message names the cause."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " (did you mean ...?)" for a mistyped word, or nothing if no name is close."""
    close = get_close_matches(word, list(known), n=1)
    return f" (did you mean '{close[0]}'?)" if close else ""


def check_format_version(found: object, supported: int, source: object) -> None:
    """Refuse a stored format that this release does not know."""
    if isinstance(found, str):
        raise InputError(f"{source}: format_version must be a whole number, not {found[:40]!r}")
    if found not in range(1, supported + 1):
        raise InputError(
            f"{source}: format version {found} is unknown to this release of bayesttl, "
            f"which reads versions up to {supported}; upgrade bayesttl"
        )
