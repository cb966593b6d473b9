"""The changes to a scenario that a forecast's scan makes."""

from collections.abc import Sequence
from typing import Any

from ..instrument.constellation import LEFT
from .scenario import Scenario, nested

_SHORTHANDS = {"mosa_yaw": "jitter.mosa_yaw", "band": "fit.band"}


def scan_step(scenario: Scenario, key: str, value: Any, band: Sequence[float]) -> dict[str, Any]:
    """The changes for one `value` of the scanned `key`."""
    if key != "manoeuvre":
        return nested(_SHORTHANDS.get(key, key), value)
    # Without one in the scenario: one MOSA of each spacecraft yaws for ten minutes, at the start,
    # middle and end, each at a frequency of its own.
    length = min(600.0, scenario.duration / 10)
    manoeuvres = [m.model_dump() for m in scenario.manoeuvres] or [
        {
            "mosas": [mosa],
            "frequency": band[0] + (band[1] - band[0]) * (0.5 + 0.1 * k),
            "start": 0.1 * scenario.duration,
            "every": 0.4 * scenario.duration - length / 2,
            "count": 3,
            "duration": length,
        }
        for k, mosa in enumerate(LEFT)
    ]
    return {"manoeuvres": [manoeuvre | {"amplitude": value} for manoeuvre in manoeuvres]}
