"""The times of a scenario: seconds, or text such as "10 min"."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from ..files.units import seconds

#: Thirty years, in s: longer than any mission.
_LONGEST = 1e9
Time = Annotated[float, BeforeValidator(seconds), Field(ge=0, le=_LONGEST)]
Duration = Annotated[float, BeforeValidator(seconds), Field(gt=0, le=_LONGEST)]
