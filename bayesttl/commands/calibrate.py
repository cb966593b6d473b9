"""Checking the honesty of the posterior on many simulations."""

from collections.abc import Mapping
from typing import Any

from .. import __version__
from ..campaign.runner import Progress, open_campaign, run_tasks
from ..errors import InputError
from ..files.lock import locked
from ..files.storage import PathLike, locate, user_path
from ..reporting.outcomes import calibration_text
from ..results.calibration import Calibration
from ..settings import with_absolute_paths
from ..simulation.calibration import drawn_world as drawn_world
from ..simulation.calibration import one_run, summarise
from ..simulation.expected import Experiment
from ..simulation.forecasting import prior_of
from ..simulation.scenario import load_scenario
from .outcome import Outcome

MAX_RUNS = 100_000
_SUMMARY, _PLOT = "calibration.json", "calibration.png"


def calibrate(
    scenario: PathLike,
    runs: int,
    output: PathLike | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Outcome[Calibration]:
    """Check the posterior's honesty on `runs` simulations; `options` are those of `fit`.

    Finished runs are kept in the folder `output`, so calling again resumes or extends the study.
    """
    from ..reporting.campaigns import calibration_figure
    from ..reporting.style import save_figure

    if not 2 <= runs <= MAX_RUNS:
        raise InputError(f"a calibration takes from 2 to {MAX_RUNS:,} runs, not {runs}")
    changes = with_absolute_paths(dict(changes or {}))
    loaded = load_scenario(scenario, changes, options)
    if loaded.jumps or loaded.wanders:
        raise InputError("a scenario with jumps or wander has no true coefficients to rank")
    prior = prior_of(Experiment(loaded, None))
    folder = user_path(output or f"calibration-{loaded.name}")
    terms = {"scenario": loaded.model_dump(mode="json"), "prior": prior.as_text()}
    path = locate(scenario, "runs", ".toml")
    shared = {
        "scenario": str(path.resolve() if path == user_path(scenario) else scenario),
        "changes": [changes, {"fit": loaded.fit.portable()}],
    }
    arguments = {f"{run:06d}": shared | {"run": run} for run in range(runs)}
    with locked(folder):
        open_campaign(folder, terms, __version__, (_SUMMARY, _PLOT), overwrite)
        records = run_tasks(one_run, arguments, folder, scheduler, workers, progress)
        summary, ranks = summarise(records, loaded, prior, folder)
        summary.write(folder / _SUMMARY)
        save_figure(calibration_figure(summary, ranks), folder / _PLOT)
    return Outcome(summary, calibration_text(summary))
