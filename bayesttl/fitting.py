"""The main job: from a data file to a posterior."""

import hashlib
import json
import logging
import platform
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from . import __version__
from .coefficients import NAMES
from .data.opening import checksum, open_recording, read_truth
from .data.recording import Recording
from .errors import InputError
from .likelihood.compression import Compressed, compress
from .likelihood.density import Likelihood
from .priors import load_prior
from .result import SUMMARY, Result, load_result, write_result
from .result_folder import CHECKPOINT, REPORT, check_folder, staged
from .samplers.checkpoint import Checkpoint, check_unchanged
from .samplers.target import Target
from .settings import Settings, settings_from
from .storage import PathLike

if TYPE_CHECKING:
    from .analysis.leftover import Leftover

log = logging.getLogger(__name__)

_PACKAGES = ("numpy", "scipy", "numba", "pytdi", "emcee", "dynesty", "arviz-stats")


def fit(
    data: PathLike,
    output: PathLike | None = None,
    *,
    report: bool = True,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """The posterior from a data file, written to the folder `output` if one is given.

    The `options` are those of ``bayesttl fit``: model, channels, sampler, noise, prior, band,
    mission, dws_asd, seed, exclude, cut_glitches, condition_angles and budget. Bad input raises
    `InputError`. A run that does not converge returns, with `Result.converged` false.
    """
    settings = settings_from(options)
    folder = None if output is None else Path(output)
    if resume and folder is None:
        raise InputError("resuming needs the output folder of the broken run")
    if folder:
        check_folder(folder, overwrite or resume)
    load_prior(settings.prior, NAMES)  # A mistake in it should not wait for the data.
    with one_blas_thread(), ThreadPoolExecutor(1) as background, open_recording(data) as recording:
        digest = background.submit(checksum, data)
        log.info(
            "Read %s: %s samples at %g Hz", data, f"{recording.time.size:,}", 1 / recording.time.dt
        )
        compressed = compress(recording, settings)
        target = target_for(compressed, settings)
        fingerprint = _fingerprint(digest.result(), settings, compressed, target)
        checkpoint = None
        if folder:
            if (
                resume
                and (folder / SUMMARY).exists()
                and not (overwrite or (folder / CHECKPOINT).exists())
            ):
                return _finished(folder, fingerprint, report)
            checkpoint = Checkpoint(folder / CHECKPOINT, fingerprint, resume)
        result, leftover = infer(compressed, settings, target, checkpoint)
        add_truth(result, leftover, lambda: read_truth(data))
        result.summary.update(
            input={"name": Path(data).name, "sha256": digest.result()},
            fingerprint=fingerprint,
            versions={"bayesttl": __version__, "python": platform.python_version()}
            | {name: metadata.version(name) for name in _PACKAGES},
        )
    if folder and checkpoint:
        with staged(folder) as stage:
            write_result(result, stage)
            if report:
                from .reporting.page import write_report

                write_report(result, stage)
        checkpoint.remove()
    return result


def build_likelihood(data: PathLike, **options: Any) -> Likelihood:
    """The likelihood of a data file, for a sampler of one's own. It takes the options of `fit`.

    Call it with an array whose last axis follows its `names`.
    """
    settings = settings_from(options)
    with one_blas_thread(), open_recording(data) as recording:
        compressed = compress(recording, settings)
        for warning in compressed.warnings:
            log.warning(warning)
        return compressed.likelihood(settings)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our own threads fill the cores, and sums must not depend on how many there are."""
    with threadpool_limits(1):
        yield


def target_for(data: Compressed, settings: Settings) -> Target:
    """The posterior density that the settings ask for."""
    likelihood = data.likelihood(settings)
    return Target(likelihood, load_prior(settings.prior, likelihood.names))


def infer(
    data: Compressed, settings: Settings, target: Target, checkpoint: Checkpoint | None = None
) -> tuple[Result, "Leftover"]:
    """Sample and analyse. The recording must still be open."""
    from .analysis.summary import build_result
    from .samplers.driver import run_sampler

    draws = run_sampler(target, settings.sampler, settings.seed, settings.budget, checkpoint)
    result, leftover = build_result(
        data, settings, target, draws, _against_zeta(data, settings, target)
    )
    prior = load_prior(settings.prior, target.likelihood.names)
    result.summary.update(
        settings=settings.model_dump(mode="json"), seed=settings.seed, prior=prior._text()
    )
    return result, leftover


def fit_recording(
    recording: Recording, settings: Settings, truth: Mapping[str, float] | None = None
) -> Result:
    """`fit` for a recording that is already open, or in memory."""
    with one_blas_thread():
        data = compress(recording, settings)
        result, leftover = infer(data, settings, target_for(data, settings))
        add_truth(result, leftover, lambda: truth or {})
    return result


def add_truth(
    result: Result, leftover: "Leftover", read: Callable[[], Mapping[str, float]]
) -> None:
    """Set the true coefficients beside a result. They are read only now that it is finished."""
    from .analysis.summary import truth_record

    truth = read()
    result.summary["truth"] = truth_record(result, leftover, truth) if truth else None


def _against_zeta(data: Compressed, settings: Settings, target: Target) -> list[str]:
    from .analysis.checks import michelson_against_zeta

    gram = target.likelihood._gram
    if data.channels == "zeta" or data.lost_arm:
        return []
    if data.channels == "all":
        return michelson_against_zeta(gram.for_channels(slice(1)), gram.for_channels(slice(1, 3)))
    try:
        zeta = compress(
            data.passes.analyser.recording, settings.model_copy(update={"channels": "zeta"})
        )
    except InputError:  # Gaps in the third arm may leave too little.
        return []
    return michelson_against_zeta(zeta.gram.for_model(gram.size), gram)


def _fingerprint(
    digest: str, settings: Settings, data: Compressed, target: Target
) -> dict[str, str]:
    """What a result depends on. Files count by their content, not by their names."""
    parts = {
        "prior": load_prior(settings.prior, target.likelihood.names)._text(),
        "settings": settings.model_dump(mode="json", exclude={"prior", "mission"}),
        "mission": data.mission.model_dump(mode="json", exclude={"name"}),
    }
    hashes = {
        key: hashlib.sha256(json.dumps(part).encode()).hexdigest() for key, part in parts.items()
    }
    return {"data": digest, **hashes, "version of bayesttl": __version__}


def _finished(folder: Path, fingerprint: Mapping[str, str], report: bool) -> Result:
    """The run was killed after its result was in place."""
    result = load_result(folder)
    check_unchanged(result.summary["fingerprint"], fingerprint, folder)
    if report and not (folder / REPORT).exists():
        from .reporting.page import report as build_report

        build_report(folder)
    return result
