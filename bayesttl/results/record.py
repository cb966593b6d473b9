"""The base of all records."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from ..errors import InputError, check_format_version
from ..files.storage import read_json, write_json
from ..settings import Settings

#: Version 0.1 had no such setting, and took the sensor as stated.
StoredSettings = Annotated[
    Settings, BeforeValidator(lambda x: {"sensor": "stated"} | x if isinstance(x, dict) else x)
]


class Record(BaseModel):
    """A frozen set of findings. Keys that a user added to a stored one are kept."""

    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)

    def as_dict(self) -> dict[str, Any]:
        """As plain data, with the keys of the JSON file."""
        return self.model_dump(mode="json")

    def write(self, path: Path) -> None:
        write_json(path, self.as_dict())

    @classmethod
    def read(cls, path: Path, newest: int) -> Self:
        """From a JSON file whose format version is `newest` or older."""
        content = read_json(path)
        check_format_version(content.get("format_version"), newest, path)
        try:
            return cls.model_validate(content)
        except ValidationError as failure:
            error = failure.errors()[0]
            key = ".".join(map(str, error["loc"]))
            raise InputError(f"{path}: is damaged ('{key}': {error['msg']})") from None
