"""The command line: thin shells over the public functions, and the only code that prints."""

from .commands import main

__all__ = ["main"]
