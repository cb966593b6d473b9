"""What the commands other than `fit` return."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from ..results.record import Record

R = TypeVar("R", bound=Record)


@dataclass(frozen=True, repr=False)
class Outcome(Generic[R]):
    """`summary` holds the figures as plain data; ``str()`` gives what the command prints."""

    record: R
    text: str

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.record.as_dict()

    def __repr__(self) -> str:
        return self.text
