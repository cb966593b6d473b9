"""Posteriors of tilt-to-length (TTL) coupling coefficients for space interferometers.

The names in ``__all__``, and `to_bilby`, are the public API; the modules behind them are not.
They load on first use, so that importing the package, and ``bayesttl --help``, cost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import InputError

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .analysis.evidence import compare
    from .analysis.forecasting import forecast
    from .analysis.subtraction import subtract
    from .bilby_adapter import to_bilby as to_bilby
    from .campaign.calibration import calibrate
    from .campaign.tracking import track
    from .fitting import build_likelihood, fit
    from .priors import load_prior
    from .reporting.page import report
    from .result import Result, load_result
    from .simulation.output import simulate
    from .workflow import run

_HOMES = {
    "Result": "result",
    "build_likelihood": "fitting",
    "calibrate": "campaign.calibration",
    "compare": "analysis.evidence",
    "fit": "fitting",
    "forecast": "analysis.forecasting",
    "load_prior": "priors",
    "load_result": "result",
    "report": "reporting.page",
    "run": "workflow",
    "simulate": "simulation.output",
    "subtract": "analysis.subtraction",
    "to_bilby": "bilby_adapter",
    "track": "campaign.tracking",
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
