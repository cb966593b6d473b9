"""Removing the fitted TTL from the six η, and writing clean TDI channels."""

import logging
from pathlib import Path
from typing import Any

from ..analysis.leftover import Leftover
from ..compression.pipeline import compress
from ..compression.subtraction import write_series
from ..data.opening import CLEANED, checksum
from ..data.recording import Recording
from ..errors import InputError
from ..files.storage import PathLike, check_target, new_hdf5
from ..instrument.coefficients import COEFFICIENTS, MODELS, NAMES
from ..instrument.constellation import DAY, Array
from ..parallel import one_blas_thread
from ..reporting.outcomes import subtraction_text
from ..results.findings import Requirement
from ..results.subtraction import Subtraction
from ..settings import settings_from
from .inputs import open_data
from .outcome import Outcome
from .result import Result, load_result

log = logging.getLogger(__name__)

FORMAT_VERSION = 1


def subtract(
    data: PathLike, result: PathLike | Result, output: PathLike, *, overwrite: bool = False
) -> Outcome[Subtraction]:
    """Subtract a result's mean coefficients from a data file, and write the HDF5 file `output`.

    The data need not be those of the fit: drifts go on from the fit's first sample. The outcome's
    summary says what TTL remains, and how likely it is that the requirement is met.
    """
    fitted, path = load_result(result), Path(output)
    check_target(path, overwrite)
    if path.exists() and Path(data).exists() and path.samefile(data):
        raise InputError(f"{path} is the input; write the cleaned data to another file")
    with one_blas_thread(), open_data([data], fitted.record.settings) as recording:
        same = checksum(data) == fitted.record.input.sha256
        draws = _from_own_start(fitted, recording)
        requirement, warnings = fitted.record.requirement, fitted.warnings
        if not same:
            requirement = _assess_other_data(fitted, recording, draws, warnings)
        log.info("Subtracting TTL from %s", data)
        with new_hdf5(path) as file:
            channels, share = write_series(file, recording, draws.mean(axis=0))
            _write_requirement(file.create_group("leftover"), requirement)
            file.create_group("coefficients").attrs.update(
                zip(NAMES, draws.mean(axis=0), strict=False)
            )
            file.attrs.update(
                format=CLEANED,
                format_version=FORMAT_VERSION,
                fs=1 / recording.time.dt,
                unit=recording.unit,
                pytdi_unit="frequency" if recording.rates else "phase",
                clock_noise_in_eta=recording.raw,
                result_id=fitted.record.result_id,
            )
    summary = Subtraction(
        output=str(path),
        channels=list(channels),
        unit=recording.unit,
        share_cleaned=share,
        requirement=requirement,
        warnings=warnings,
    )
    return Outcome(summary, subtraction_text(summary))


def _from_own_start(result: Result, recording: Recording) -> Array:
    """The draws, with τ counted from this recording's first sample."""
    offset = (recording.time.start - result.record.data.start) / DAY
    draws = result.samples
    shifted = draws.copy()
    for k, c in enumerate(COEFFICIENTS[: draws.shape[1]]):
        value = (
            NAMES.index(f"{c.side}_{c.angle}_{c.mosa}") if c.kind in ("drift", "curve") else None
        )
        if value is not None:
            shifted[:, value] += draws[:, k] * offset ** (1 if c.kind == "drift" else 2)
            if c.kind == "curve":
                shifted[:, value + MODELS["static"]] += 2 * offset * draws[:, k]
    return shifted


def _assess_other_data(
    result: Result, recording: Recording, draws: Array, warnings: list[str]
) -> Requirement:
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
    warnings.append(
        "These are not the data of the fit"
        + (
            f", and reach {max(early, late) / DAY:.2g} days beyond them"
            if max(early, late) > 1
            else ""
        )
        + ". The verdict takes the coefficients to follow the fitted model."
    )
    options = result.record.settings.model_dump(include={"dws_asd", "condition_angles"})
    settings = settings_from(options | {"band": known.band, "cut_glitches": False})
    return Leftover.of(compress(recording, settings, known.mission)).assess(
        draws.mean(axis=0), draws
    )


def _write_requirement(group: Any, requirement: Requirement) -> None:
    group.attrs.update(probability_met=requirement.probability_met, units="m/Hz^0.5 in one link")
    for name in ("frequency", "ttl_requirement", "total_requirement"):
        group[name] = getattr(requirement, name)
    for channel, curves in requirement.channels.items():
        for name, values in curves:
            group[f"{channel}/{name}"] = values
