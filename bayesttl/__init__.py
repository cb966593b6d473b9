"""Posteriors of tilt-to-length (TTL) coupling coefficients for space interferometers.

The names in ``__all__``, and `to_bilby`, are the public API; the modules behind them are not.
They load on first use, so that importing the package, and ``bayesttl --help``, cost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .runtime.caches import choose_caches

__version__ = "0.3.0"

choose_caches()  # Before any module of ours can import numba or matplotlib.

if TYPE_CHECKING:
    from .commands.calibrate import calibrate
    from .commands.compare import compare
    from .commands.fit import build_likelihood, fit
    from .commands.forecast import forecast
    from .commands.load_prior import load_prior
    from .commands.report import report
    from .commands.result import Result, load_result
    from .commands.run import run
    from .commands.simulate import simulate
    from .commands.subtract import subtract
    from .commands.to_bilby import to_bilby as to_bilby
    from .commands.track import track

_HOMES = {
    "Result": "commands.result",
    "build_likelihood": "commands.fit",
    "calibrate": "commands.calibrate",
    "compare": "commands.compare",
    "fit": "commands.fit",
    "forecast": "commands.forecast",
    "load_prior": "commands.load_prior",
    "load_result": "commands.result",
    "report": "commands.report",
    "run": "commands.run",
    "simulate": "commands.simulate",
    "subtract": "commands.subtract",
    "to_bilby": "commands.to_bilby",
    "track": "commands.track",
}

__all__ = [
    "InputError",
    "Result",
    "build_likelihood",
    "calibrate",
    "compare",
    "fit",
    "forecast",
    "load_prior",
    "load_result",
    "report",
    "run",
    "simulate",
    "subtract",
    "track",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesttl' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
