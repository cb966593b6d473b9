"""The main job: from a data file to a posterior."""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from ..analysis.pointers import wants_explaining, with_pointer
from ..analysis.summary import build_result, truth_record
from ..compression.compressed import Compressed
from ..compression.other_series import explaining_series
from ..compression.pipeline import compress
from ..data.recording import Recording
from ..errors import InputError
from ..files.lock import locked
from ..files.storage import PathLike, readable, user_path, user_paths
from ..likelihood.density import Likelihood
from ..parallel import one_blas_thread
from ..preparation.inputs import open_data
from ..priors.prior import load_prior
from ..provenance.earlier import Earlier, handing_on, load_earlier
from ..provenance.origin import common_truth, fingerprint_of, input_record, versions
from ..results.folder import CHECKPOINT, REPORT, check_folder, staged
from ..results.stored import SUMMARY, StoredFit, write_result
from ..samplers.carried import CarriedTarget
from ..samplers.checkpoint import Checkpoint, check_unchanged
from ..samplers.driver import run_sampler
from ..samplers.target import Target
from ..settings import Settings, settings_from
from .result import Result, load_result

log = logging.getLogger(__name__)

#: Three rounds of a sampler. The posterior of a mistaken file means nothing, and may never settle.
_BUDGET_FOR_A_MISTAKE = 100_000


def fit(
    data: PathLike | Sequence[PathLike],
    output: PathLike | None = None,
    *,
    report: bool = True,
    resume: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> Result:
    """The posterior from a data file, or several on one clock, written to the folder `output`.

    The `options` are those of ``bayesttl fit``: model, channels, sampler, noise, sensor, prior,
    band, mission, layout, dws_asd, follow, witness, witness_asd, seed, exclude, cut_glitches,
    condition_angles and budget. Bad input raises `InputError`. A run that does not converge
    returns, with `Result.converged` false.
    """
    settings, paths = settings_from(options), user_paths(data)
    if output is None:
        if resume:
            raise InputError("resuming needs the output folder of the broken run")
        return _fit(paths, settings)
    folder = user_path(output)
    with locked(folder):
        check_folder(folder, overwrite or resume)
        result = _fit(paths, settings, folder, resume, overwrite)
        if report:
            add_report(result, folder)
    return result


def _fit(
    paths: list[Path],
    settings: Settings,
    folder: Path | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Read, compress, sample, analyse, write."""
    model = settings.named_terms().for_model(settings.model)
    earlier = load_earlier(settings.prior, model)  # A bad prior should not wait for the data.
    if earlier:
        earlier.check_model(model)

    with one_blas_thread():
        with ThreadPoolExecutor(1) as background, open_data(paths, settings) as recording:
            time, rates, offers_others = recording.time, recording.rates, bool(recording.extras)
            if earlier:
                earlier.check_new(recording, settings, model)
            source = background.submit(input_record, paths, settings.layout)
            software = background.submit(versions)
            name = readable(paths[0]) if len(paths) == 1 else f"{len(paths)} files"
            log.info("Read %s: %s samples at %g Hz", name, f"{time.size:,}", 1 / time.dt)
            compressed = compress(recording, settings)

        target = target_for(compressed, settings, earlier)
        fingerprint = fingerprint_of(source.result(), settings, compressed, target)
        if folder and resume and not overwrite and _is_finished(folder):
            result = load_result(folder)  # The run was killed after its result was in place.
            check_unchanged(result.record.fingerprint, fingerprint, folder)
            return result
        origin = {"input": source.result(), "versions": software.result()}
        truth = common_truth(paths, partial(_start_of, settings=settings))
        checkpoint = Checkpoint(folder / CHECKPOINT, fingerprint, resume) if folder else None
        draws = run_sampler(
            target, settings.sampler, settings.seed, _budget(compressed, settings), checkpoint
        )

        found = build_result(compressed, settings, target, draws)
        if offers_others and wants_explaining(found.record):
            log.info("Testing whether other series explain what the fit leaves")
            with open_data(paths, settings) as recording:
                found = with_pointer(found, explaining_series(recording, settings, compressed))
        found = handing_on(found, compressed, target, earlier, rates)
        result = _completed(found, compressed, truth, fingerprint=fingerprint, **origin)

    if folder and checkpoint:
        with staged(folder) as stage:
            write_result(result, stage)
        checkpoint.remove()
    return result


def add_report(result: Result, folder: Path) -> None:
    """Draw the report of a saved result, unless it has one. A failure here is only a warning."""
    if (folder / REPORT).exists():
        return
    try:
        from ..reporting.page import write_report

        with staged(folder) as stage:
            write_report(result, stage)
    except Exception as error:  # Of whatever kind: the caller must still get the posterior.
        log.warning(
            "The result is saved, but its report failed (%s: %s). 'bayesttl report' tries again.",
            type(error).__name__,
            error,
        )


def build_likelihood(data: PathLike | Sequence[PathLike], **options: Any) -> Likelihood:
    """The likelihood of data files, for a sampler of one's own. It takes the options of `fit`.

    Call it with an array whose last axis follows its `names`.
    """
    settings = settings_from(options)
    with one_blas_thread(), open_data(user_paths(data), settings) as recording:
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
        draws = run_sampler(target, settings.sampler, settings.seed, _budget(compressed, settings))
        return _completed(build_result(compressed, settings, target, draws), compressed, truth)


def target_for(data: Compressed, settings: Settings, earlier: Earlier | None = None) -> Target:
    """The posterior density that the settings ask for. `earlier` is their prior, if a result."""
    likelihood = data.likelihood(settings)
    if earlier is None:
        return Target(likelihood, load_prior(settings.prior, likelihood.names, data.model))
    earlier.check_mission(data)
    prior = earlier.prior(likelihood.names, data.scope.time.start, data.scope.series)
    return CarriedTarget(likelihood, prior)


def _budget(data: Compressed, settings: Settings) -> int:
    return min(settings.budget, _BUDGET_FOR_A_MISTAKE) if data.mistake else settings.budget


def _completed(
    found: StoredFit, data: Compressed, truth: Mapping[str, float] | None, **origin: Any
) -> Result:
    """A finished fit, with the true coefficients and the record of its origin beside it."""
    try:
        comparison = truth_record(found, data, truth) if truth else None
    except (ValueError, ArithmeticError) as error:
        log.warning("The file's true coefficients are not shown: %s", error)
        comparison = None
    return Result(found.record.model_copy(update={"truth": comparison, **origin}), found.groups)


def _start_of(path: Path, settings: Settings) -> float:
    with open_data([path], settings) as recording:
        return recording.time.start


def _is_finished(folder: Path) -> bool:
    return (folder / SUMMARY).exists() and not (folder / CHECKPOINT).exists()
