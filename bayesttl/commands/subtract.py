"""Removing the fitted TTL from the six η, and writing clean TDI channels."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..analysis.leftover import Leftover
from ..analysis.verdict import judge
from ..compression.pipeline import compress
from ..data.opening import CLEANED, checksum
from ..data.recording import Recording
from ..errors import InputError
from ..files.storage import PathLike, check_target, new_hdf5, readable, user_path
from ..instrument.coefficients import MODELS, NAMES
from ..instrument.constellation import DAY, Array
from ..instrument.epoch import shift_matrix
from ..parallel import one_blas_thread
from ..reporting.outcomes import subtraction_text
from ..results.course import Course
from ..results.findings import Requirement
from ..results.mojito import write_mojito
from ..results.subtraction import Subtraction
from ..results.track import Track, is_track, read_track
from ..settings import Settings
from ..subtraction.series import write_series
from ..subtraction.whole_spectrum import whole_conditioning
from .along import Plan, plan_along
from .inputs import open_data
from .outcome import Outcome
from .result import Result, load_result

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


def subtract(
    data: PathLike,
    result: PathLike | Result | Outcome[Track],
    output: PathLike,
    *,
    overwrite: bool = False,
    format: str = "native",
    layout: PathLike | None = None,
) -> Outcome[Subtraction]:
    """Subtract the TTL of a result or a track from a data file, and write the HDF5 file `output`.

    The data need not be those of the fit: drifts go on from the fit's first sample. A track's
    history must span them. The outcome's summary says what TTL remains, and whether these data bear
    the fit out. `format` is "native" or "mojito". `layout` replaces the layout file of the fit.
    """
    if format not in ("native", "mojito"):
        raise InputError(f"format must be 'native' or 'mojito', not {format!r}")
    data, path = user_path(data), user_path(output)
    plan_for, settings = _source(result, data)
    if layout is not None:
        settings = settings.model_copy(update={"layout": str(user_path(layout))})
    check_target(path, overwrite)
    if path.exists() and data.exists() and path.samefile(data):
        raise InputError(f"{path} is the input; write the cleaned data to another file")
    with one_blas_thread(), open_data([data], settings) as recording:
        plan = plan_for(recording, settings)
        log.info("Subtracting TTL from %s", readable(data))
        with _native_file(path, format) as file:
            channels, share = write_series(file, recording, plan.couplings, plan.conditioning)
            _write_requirement(file.create_group("leftover"), plan.requirement)
            _write_couplings(file.create_group("coefficients"), plan.couplings, recording)
            file.attrs.update(
                format=CLEANED,
                format_version=FORMAT_VERSION,
                fs=1 / recording.time.dt,
                unit=recording.unit,
                to_metres=1 / recording.to_file_unit,
                wavelength=abs(1 / recording.to_file_unit)
                if recording.unit in ("Hz", "cycles")
                else plan.wavelength,
                pytdi_unit="frequency" if recording.rates else "phase",
                clock_noise_in_eta=recording.raw,
                result_id=plan.result_id,
                trusted=plan.trusted,
            )
    summary = Subtraction(
        output=str(path),
        channels=[c for c in channels if c != "zeta" or format == "native"],
        unit=recording.unit if format == "native" else "Hz",
        share_cleaned=share,
        requirement=plan.requirement,
        trusted=plan.trusted,
        check=plan.check,
        warnings=list(dict.fromkeys(plan.warnings)),
    )
    return Outcome(summary, subtraction_text(summary))


def _source(
    result: PathLike | Result | Outcome[Track], data: Path
) -> tuple[Callable[[Recording, Settings], Plan], Settings]:
    """How to plan the subtraction, and the settings with which to read the data."""
    if isinstance(result, Outcome):
        result = result.record.output
    if not isinstance(result, Result) and is_track(folder := user_path(result)):
        track = read_track(folder)
        settings = track.settings.model_copy(update={"model": "drift", "channels": "zeta"})
        return partial(plan_along, track, folder), settings
    fitted = load_result(result)
    return partial(_plan, fitted, data), fitted.record.settings


def _plan(fitted: Result, data: Path, recording: Recording, settings: Settings) -> Plan:
    draws, same = _from_own_start(fitted, recording), checksum(data) == fitted.record.input.sha256
    notes = [] if same else _carrying_over(fitted, recording)
    compressed = compress(
        recording, _for_checking(settings, fitted, same), fitted.record.data.mission
    )
    leftover, doubted = Leftover.of(compressed), fitted.trusted is False
    judgement = judge(compressed, draws.mean(axis=0), draws, leftover, doubted=doubted)
    reasons = [] if same and doubted else judgement.reasons
    return Plan(
        couplings=draws.mean(axis=0),
        conditioning=(
            whole_conditioning(recording, compressed) if settings.condition_angles else None
        ),
        result_id=fitted.record.result_id,
        wavelength=fitted.record.data.mission.wavelength,
        trusted=judgement.trusted,
        requirement=judgement.requirement,
        check=judgement.check,
        warnings=[*reasons, *fitted.warnings, *notes],
    )


@contextmanager
def _native_file(path: Path, format: str) -> Iterator[Any]:
    """A file to fill in our own format, which becomes `path` in the format that was asked for."""
    with new_hdf5(path) as file:
        if format == "native":
            yield file
            return
        with tempfile.TemporaryFile(dir=path.parent) as scratch, h5py.File(scratch, "w") as native:
            yield native
            write_mojito(native, file, __version__)


def _from_own_start(result: Result, recording: Recording) -> Array:
    """The draws, with τ counted from this recording's first sample."""
    days = (recording.time.start - result.record.data.start) / DAY
    return result.samples @ shift_matrix(len(result.names), days).T


def _for_checking(settings: Settings, result: Result, same: bool) -> Settings:
    """The fit's settings, as far as they hold for these data."""
    known = result.record.data
    changes = {"band": known.band, "channels": settings.channels if same else "zeta"}
    return settings.model_copy(update=changes | ({} if same else {"exclude": ()}))


def _carrying_over(result: Result, recording: Recording) -> list[str]:
    """What to tell of a fit's use on other data than its own."""
    known = result.record.data
    if len(result.names) > MODELS["drift"]:
        has_paa = any(name.startswith("paa") for name in recording.series)
        if recording.rates or has_paa != known.point_ahead_known:
            raise InputError(
                f"{recording.name}: quadratic terms carry over to other data only if both files "
                "hold angles (not rates), and both or neither hold the point-ahead angles"
            )
    early = known.start - recording.time.start
    late = recording.time.duration - known.duration - early
    return [
        "These are not the data of the fit"
        + (
            f", and reach {max(early, late) / DAY:.2g} days beyond them"
            if max(early, late) > 1
            else ""
        )
        + ". The fit was tested against them."
    ]


def _write_requirement(group: Any, requirement: Requirement) -> None:
    group.attrs.update(
        verdict=requirement.verdict,
        probability_met=requirement.probability_met,
        units="m/Hz^0.5 in one link",
    )
    for name in ("frequency", "ttl_requirement", "total_requirement"):
        group[name] = getattr(requirement, name)
    for channel, curves in requirement.channels.items():
        for name, values in curves:
            group[f"{channel}/{name}"] = values


def _write_couplings(group: Any, couplings: Array | Course, recording: Recording) -> None:
    """The attributes hold the coefficients at the first sample."""
    if isinstance(couplings, Course):
        group["course_time"], group["course"] = couplings.time, couplings.mean
        couplings = couplings(np.array([recording.time.start]))[:, 0]
    group.attrs.update(zip(NAMES, couplings, strict=False))
