"""Opening the data that a command is given."""

from ..preparation.inputs import open_data

__all__ = ["open_data"]
