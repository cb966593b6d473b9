"""Couplings that wander. They are functions of orbit time, so that files join up."""

import numpy as np

from ..instrument.constellation import DAY, Array
from .events import LINEAR
from .scenario import Scenario
from .streams import generator

#: A walk takes a step every 30 s, and is a straight line in between.
_STEPS_PER_DAY = 2880


def _walk(seed: int, days: Array) -> Array:
    """24 Brownian motions of unit variance a day: daily steps, joined by Brownian bridges."""
    days = np.maximum(days, 0)
    first, last = int(days.min()), int(days.max())
    steps = generator(seed, "walk").standard_normal((last + 1, len(LINEAR)))
    starts = np.cumsum(steps, axis=0) - steps
    grid, out = np.linspace(0, 1, _STEPS_PER_DAY + 1), np.empty((len(LINEAR), len(days)))
    for day in range(first, last + 1):
        fine = generator(seed, f"walk {day}").normal(
            0, _STEPS_PER_DAY**-0.5, (len(LINEAR), _STEPS_PER_DAY)
        )
        path = np.cumsum(np.pad(fine, ((0, 0), (1, 0))), axis=1)
        path += starts[day, :, None] + np.outer(steps[day] - path[:, -1], grid)
        inside = days.astype(int) == day
        out[:, inside] = [np.interp(days[inside] - day, grid, row) for row in path]
    return out


def wander(scenario: Scenario, t: Array) -> Array:
    """What the walk and the swings add to the 24 linear coefficients at orbit times `t`."""
    ttl = scenario.ttl
    seed = scenario.hardware_seed
    total = ttl.walk * _walk(seed, t / DAY) if ttl.walk else np.zeros((len(LINEAR), len(t)))
    for k, swing in enumerate(scenario.swings):
        rows = [LINEAR.index(name) for name in swing.coefficients]
        phases = generator(seed, f"swing {k}").uniform(0, 2 * np.pi, (len(LINEAR), 1))[rows]
        total[rows] += swing.amplitude * np.sin(2 * np.pi * t / swing.period + phases)
    return total
