"""Where a result came from: its files, what it depends on, and the truth that they hold."""

import hashlib
import json
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import numpy as np

from .. import __version__
from ..compression.compressed import Compressed
from ..data.opening import checksum, read_truth
from ..files.storage import readable
from ..files.text import read_text
from ..instrument.constellation import DAY
from ..instrument.terms import Terms
from ..results.summary import Input
from ..samplers.target import Target
from ..settings import Settings

_PACKAGES = ("numpy", "scipy", "numba", "pytdi", "emcee", "dynesty", "arviz-stats")
#: Truths are the same within this share of the default prior's bound: far below any width.
_SAME = 1e-6


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def input_record(paths: list[Path], layout: str | None) -> Input:
    """The same for any order of the files."""
    names = sorted(readable(path.name) for path in paths)
    sums = sorted({checksum(path) for path in paths})
    sha256 = sums[0] if len(sums) == 1 else hashlib.sha256("".join(sums).encode()).hexdigest()
    return Input(
        name=names[0],
        sha256=sha256,
        files=names if len(names) > 1 else [],
        checksums=sums,
        layout=read_text(Path(layout)) if layout else None,
    )


def versions() -> dict[str, str]:
    """Of the packages that are installed as such."""
    found = {"bayesttl": __version__, "python": platform.python_version()}
    for name in _PACKAGES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def fingerprint_of(
    source: Input, settings: Settings, data: Compressed, target: Target
) -> dict[str, str]:
    """What a result depends on. Files count by their content, not by their names."""
    parts = {
        "prior": target.whole_prior.as_text(),
        "settings": settings.model_dump(mode="json", exclude={"prior", "mission", "layout"}),
        "mission": data.scope.mission.model_dump(mode="json", exclude={"name"}),
    }
    return {
        "data": source.sha256,
        "layout": checksum(settings.layout) if settings.layout else "",
        **{key: _digest(part) for key, part in parts.items()},
        "version of bayesttl": __version__,
    }


def common_truth(paths: list[Path], start_of: Callable[[Path], float]) -> dict[str, float]:
    """The true coefficients of the earliest file, if they hold for all the files."""
    truths = [read_truth(path) for path in paths]
    if not all(truths):
        return {}
    if len(paths) == 1:
        return truths[0]
    terms = Terms.of()
    values = np.array([[truth.get(name, 0.0) for name in terms.names] for truth in truths])
    starts = [start_of(path) for path in paths]
    first = int(np.argmin(starts))
    carried = [terms.shift_matrix((t - starts[first]) / DAY) @ values[first] for t in starts]
    return truths[first] if np.all(np.abs(values - carried) < _SAME * terms.default_bounds) else {}
