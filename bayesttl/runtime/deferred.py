"""Importing a library without a slow part of SciPy that it names, but that we never call."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


@contextmanager
def deferred(module: str, function: str) -> Iterator[None]:
    """Inside, ``from module import function`` gives one that imports `module` when it is called.

    Any other use of the module imports it at once, as usual.
    """
    stand_in = ModuleType(module)

    def withdraw() -> None:
        if sys.modules.get(module) is stand_in:
            del sys.modules[module]

    def real(name: str) -> Any:
        if name.startswith("__"):  # The import system's own questions.
            raise AttributeError(name)
        withdraw()
        return getattr(import_module(module), name)

    def forward(*arguments: Any, **keywords: Any) -> Any:
        return real(function)(*arguments, **keywords)

    vars(stand_in).update({"__getattr__": real, function: forward})
    sys.modules.setdefault(module, stand_in)
    try:
        yield
    finally:
        withdraw()
