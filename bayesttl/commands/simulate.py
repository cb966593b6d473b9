"""Writing a simulation to a file."""

import hashlib
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..files.hdf5 import open_hdf5
from ..files.storage import PathLike, check_target, new_hdf5, user_path
from ..settings import with_absolute_paths
from ..simulation.measurements import measure
from ..simulation.scenario import Scenario, load_scenario

log = logging.getLogger(__name__)


def simulate(
    scenario: PathLike,
    output: PathLike,
    *,
    changes: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Path:
    """Simulate a bundled scenario or a TOML file into the HDF5 file `output`.

    `changes` overrides keys of the scenario: ``{"seed": 3, "jitter.mosa_yaw": 0}``.
    """
    path, loaded = user_path(output), load_scenario(scenario, with_absolute_paths(changes))
    check_target(path, overwrite)
    log.info("Simulating %s: %s samples", loaded.name, f"{loaded.size:,}")
    simulation = measure(loaded)
    with new_hdf5(path) as file:
        file.attrs.update(simulation.attrs, scenario_sha256=_digest(loaded))
        for name, values in simulation.columns.items():
            file.create_dataset(name, data=values, track_times=False)
        for name, unit in simulation.units.items():
            file[name].attrs["units"] = unit
        file.create_group("truth").attrs.update(simulation.truth)
    return path


def made_from(path: Path, scenario: Scenario) -> bool:
    """Whether a file holds this scenario's simulation."""
    with open_hdf5(path) as file:
        return bool(file.attrs.get("scenario_sha256") == _digest(scenario))


def _digest(scenario: Scenario) -> str:
    return hashlib.sha256(scenario.model_dump_json(exclude={"fit", "name"}).encode()).hexdigest()
