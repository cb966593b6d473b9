"""Writing the file of cleaned data."""

import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..data.opening import CLEANED, CLEANED_VERSION
from ..data.recording import Recording
from ..files.storage import new_hdf5
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..results.course import CouplingHistory
from ..results.findings import Requirement
from ..results.subtraction import Subtraction
from .mojito.orbits import OrbitFile
from .mojito.writer import write_mojito
from .plan import Plan
from .series import write_series


def write_native(path: Path, recording: Recording, plan: Plan) -> Subtraction:
    """Carry out the `plan`, and write our own format."""
    with new_hdf5(path) as file:
        return _fill(file, path, recording, plan)


def write_as_mojito(
    path: Path, recording: Recording, plan: Plan, orbits: OrbitFile | None
) -> Subtraction:
    """The same through a scratch file, into the format of the LISA consortium."""
    with (
        new_hdf5(path) as file,
        tempfile.TemporaryFile(dir=path.parent) as scratch,
        h5py.File(scratch, "w") as native,
    ):
        summary = _fill(native, path, recording, plan)
        warnings = summary.warnings + write_mojito(
            native, file, plan.mission, recording.epoch, orbits
        )
        file.attrs["warnings"] = "\n".join(warnings)
        good = int(np.count_nonzero(file["tdis/tdi_flags"][:] == 0))
    changes = {
        "channels": [channel for channel in summary.channels if channel != "zeta"],
        "unit": "Hz",
        "share_cleaned": good * recording.time.dt / recording.time.duration,
        "warnings": warnings,
    }
    return summary.model_copy(update=changes)


def _fill(file: Any, path: Path, recording: Recording, plan: Plan) -> Subtraction:
    terms, couplings, judgement = plan.source.terms, plan.source.couplings, plan.judgement
    channels, share = write_series(
        file, recording, terms, couplings, plan.conditioning, plan.set_aside
    )
    _write_requirement(file.create_group("leftover"), judgement.requirement)
    _write_couplings(file.create_group("coefficients"), terms, couplings, recording)
    in_waves = recording.unit in ("Hz", "cycles")
    file.attrs.update(
        format=CLEANED,
        format_version=CLEANED_VERSION,
        bayesttl_version=__version__,
        fs=1 / recording.time.dt,
        unit=recording.unit,
        to_metres=1 / recording.to_file_unit,
        wavelength=abs(1 / recording.to_file_unit) if in_waves else plan.mission.wavelength,
        pytdi_unit="frequency" if recording.rates else "phase",
        clock_noise_in_eta=recording.raw,
        result_id=plan.source.result_id,
        trusted=judgement.trusted,
        verdict=judgement.requirement.verdict,
        warnings="\n".join(plan.warnings),
    )
    return Subtraction(
        output=str(path),
        channels=list(channels),
        unit=recording.unit,
        share_cleaned=share,
        requirement=judgement.requirement,
        trusted=judgement.trusted,
        check=judgement.check,
        warnings=plan.warnings,
    )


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


def _write_couplings(
    group: Any, terms: Terms, couplings: Array | CouplingHistory, recording: Recording
) -> None:
    """The attributes hold the coefficients at the first sample."""
    if isinstance(couplings, CouplingHistory):
        group["course_time"], group["course"] = couplings.time, couplings.mean
        couplings = np.append(couplings(np.array([recording.time.start])), couplings.constants)
    group.attrs.update(zip(terms.names, couplings, strict=False))
