"""The main job: from a data file to a posterior."""

import hashlib
import json
import logging
import platform
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any

from .. import __version__
from ..analysis.summary import build_result, truth_record
from ..compression.compressed import Compressed
from ..compression.pipeline import compress
from ..data.opening import checksum, read_truth
from ..data.recording import Recording
from ..errors import InputError
from ..files.storage import PathLike
from ..instrument.coefficients import NAMES
from ..likelihood.density import Likelihood
from ..parallel import one_blas_thread
from ..priors.prior import load_prior
from ..results.folder import CHECKPOINT, REPORT, check_folder, staged
from ..results.stored import SUMMARY, StoredFit, write_result
from ..results.summary import Input
from ..samplers.checkpoint import Checkpoint, check_unchanged
from ..samplers.driver import run_sampler
from ..samplers.target import Target
from ..settings import Settings, settings_from
from .inputs import open_data
from .report import report as build_report
from .result import Result, load_result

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

    with one_blas_thread():
        with ThreadPoolExecutor(1) as background, open_data([data], settings) as recording:
            digest = background.submit(checksum, data)
            time = recording.time
            log.info("Read %s: %s samples at %g Hz", data, f"{time.size:,}", 1 / time.dt)
            compressed = compress(recording, settings)

        target = target_for(compressed, settings)
        fingerprint = _fingerprint(digest.result(), settings, compressed, target)
        if folder and resume and not overwrite and _is_finished(folder):
            return _finished(folder, fingerprint, report)
        checkpoint = Checkpoint(folder / CHECKPOINT, fingerprint, resume) if folder else None
        draws = run_sampler(target, settings.sampler, settings.seed, settings.budget, checkpoint)

        found = build_result(compressed, settings, target, draws)
        result = _completed(
            found,
            compressed,
            read_truth(data),
            input=Input(name=Path(data).name, sha256=digest.result()),
            fingerprint=fingerprint,
            versions=_versions(),
        )

    if folder and checkpoint:
        with staged(folder) as stage:
            write_result(result, stage)
            if report:
                from ..reporting.page import write_report

                write_report(result, stage)
        checkpoint.remove()
    return result


def build_likelihood(data: PathLike, **options: Any) -> Likelihood:
    """The likelihood of a data file, for a sampler of one's own. It takes the options of `fit`.

    Call it with an array whose last axis follows its `names`.
    """
    settings = settings_from(options)
    with one_blas_thread(), open_data([data], settings) as recording:
        compressed = compress(recording, settings)
        for warning in compressed.warnings:
            log.warning(warning)
        return compressed.likelihood(settings)


def fit_recording(
    recording: Recording, settings: Settings, truth: Mapping[str, float] | None = None
) -> Result:
    """`fit` for a recording that is already open, or in memory."""
    with one_blas_thread():
        compressed = compress(recording, settings)
        target = target_for(compressed, settings)
        draws = run_sampler(target, settings.sampler, settings.seed, settings.budget)
        return _completed(build_result(compressed, settings, target, draws), compressed, truth)


def target_for(data: Compressed, settings: Settings) -> Target:
    """The posterior density that the settings ask for."""
    likelihood = data.likelihood(settings)
    return Target(likelihood, load_prior(settings.prior, likelihood.names))


def _completed(
    found: StoredFit, data: Compressed, truth: Mapping[str, float] | None, **origin: Any
) -> Result:
    """A finished fit, with the true coefficients and the record of its origin beside it."""
    comparison = truth_record(found, data, truth) if truth else None
    return Result(found.record.model_copy(update={"truth": comparison, **origin}), found.groups)


def _versions() -> dict[str, str]:
    ours = {"bayesttl": __version__, "python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _PACKAGES}


def _fingerprint(
    digest: str, settings: Settings, data: Compressed, target: Target
) -> dict[str, str]:
    """What a result depends on. Files count by their content, not by their names."""
    parts = {
        "prior": target.whole_prior.as_text(),
        "settings": settings.model_dump(mode="json", exclude={"prior", "mission"}),
        "mission": data.mission.model_dump(mode="json", exclude={"name"}),
    }
    hashes = {
        key: hashlib.sha256(json.dumps(part).encode()).hexdigest() for key, part in parts.items()
    }
    return {"data": digest, **hashes, "version of bayesttl": __version__}


def _is_finished(folder: Path) -> bool:
    return (folder / SUMMARY).exists() and not (folder / CHECKPOINT).exists()


def _finished(folder: Path, fingerprint: Mapping[str, str], report: bool) -> Result:
    """The run was killed after its result was in place."""
    result = load_result(folder)
    check_unchanged(result.record.fingerprint, fingerprint, folder)
    if report and not (folder / REPORT).exists():
        build_report(folder)
    return result
