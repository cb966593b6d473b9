"""What the commands other than `fit` return."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, repr=False)
class Outcome:
    """`summary` holds the figures as plain data; ``str()`` gives what the command prints."""

    summary: dict[str, Any]
    _text: str

    def __repr__(self) -> str:
        return self._text
