"""Which coefficients a plot shows."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from ..errors import InputError, suggestion
from ..instrument.constellation import ANGLES, MOSAS, Array
from ..results.stored import StoredFit


def select(result: StoredFit, patterns: Sequence[str | Sequence[str]]) -> list[str]:
    """The names that match, in order. By default, spacecraft 1's linear coefficients."""
    flat = [p for item in patterns for p in ([item] if isinstance(item, str) else item)] or [
        "?x_*_1?"
    ]
    names: list[str] = []
    for pattern in flat:
        matches = [name for name in result.names if fnmatchcase(name, pattern)]
        if not matches:
            raise InputError(
                f"no coefficient matches '{pattern}'{suggestion(pattern, result.names)}"
            )
        names += [name for name in matches if name not in names]
    return names


def sampled(result: StoredFit, names: Sequence[str]) -> list[str]:
    """Those that the prior does not fix."""
    return [name for name in names if result.record.coefficients[name].sd > 0]


def slowest(result: StoredFit, count: int) -> list[str]:
    """The sampled coefficients with the fewest effective draws."""
    entries = result.record.coefficients
    names = sampled(result, result.names) or list(result.names[:1])
    return sorted(names, key=lambda name: entries[name].ess_bulk or 0)[:count]


def block(spacecraft: int, angle: str) -> list[str]:
    """The four linear coefficients of one angle on one spacecraft."""
    mosas = MOSAS[2 * spacecraft - 2 : 2 * spacecraft]
    return [f"{side}_{angle}_{mosa}" for side in ("rx", "tx") for mosa in mosas]


def draws_of(result: StoredFit, names: Sequence[str]) -> Array:
    """(draws, names)."""
    return np.column_stack([result.chains(name).ravel() for name in names])


def widest_block(result: StoredFit) -> list[str]:
    """The `block` with the worst known combination, less what the prior fixes. It may be empty."""
    blocks = [sampled(result, block(k, angle)) for k in (1, 2, 3) for angle in ANGLES]

    def variance(names: list[str]) -> float:
        return np.linalg.eigvalsh(np.atleast_2d(np.cov(draws_of(result, names).T)))[-1]

    return max(filter(None, blocks), key=variance, default=[])
