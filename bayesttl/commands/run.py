"""A scenario from end to end: simulate, fit, subtract, report."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..files.lock import locked
from ..files.storage import PathLike, user_path
from ..provenance.earlier import load_earlier
from ..results.folder import check_folder
from ..settings import with_absolute_paths
from ..simulation.scenario import load_scenario
from .fit import add_report, fit
from .result import Result
from .simulate import made_from, simulate
from .subtract import subtract

DATA, CLEANED = "data.h5", "cleaned.h5"


def run(
    scenario: PathLike,
    output: PathLike,
    *,
    changes: Mapping[str, Any] | None = None,
    report: bool = True,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """Write ``data.h5``, the result and ``cleaned.h5`` to the folder `output`.

    The `options` of `fit` override the scenario's ``[fit]`` table. `seed` seeds the simulation too.
    """
    folder = user_path(output)
    changes = with_absolute_paths(dict(changes or {}))
    if options.get("seed") is not None:
        changes["seed"] = options["seed"]
    loaded = load_scenario(scenario, changes, options)
    settings = loaded.fit
    load_earlier(settings.prior)
    with locked(folder):
        check_folder(folder, overwrite or resume, also=(DATA, CLEANED))
        if overwrite or not (folder / DATA).exists():
            simulate(scenario, folder / DATA, changes=changes, overwrite=overwrite)
        elif not made_from(folder / DATA, loaded):
            raise InputError(
                f"cannot resume {folder}: its scenario changed; start again with --overwrite"
            )
        result = fit(
            folder / DATA,
            folder,
            report=False,
            resume=resume,
            overwrite=overwrite,
            **settings.model_dump(),
        )
        subtract(folder / DATA, result, folder / CLEANED, overwrite=True)
        if report:
            add_report(result, folder)
    return result
