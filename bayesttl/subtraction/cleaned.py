"""Writing the file of cleaned data."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..data.opening import CLEANED
from ..data.recording import Recording
from ..files.storage import new_hdf5
from ..instrument.coefficients import NAMES
from ..instrument.constellation import Array
from ..results.course import CouplingHistory
from ..results.findings import Requirement
from ..results.subtraction import Subtraction
from .mojito import write_mojito
from .plan import Plan
from .series import write_series

FORMAT_VERSION = 1


def write_cleaned(path: Path, format: str, recording: Recording, plan: Plan) -> Subtraction:
    """Carry out the `plan`, and write the file in the `format` "native" or "mojito"."""
    couplings, judgement = plan.source.couplings, plan.judgement
    in_waves = recording.unit in ("Hz", "cycles")
    with _native_file(path, format) as file:
        channels, share = write_series(file, recording, couplings, plan.conditioning)
        _write_requirement(file.create_group("leftover"), judgement.requirement)
        _write_couplings(file.create_group("coefficients"), couplings, recording)
        file.attrs.update(
            format=CLEANED,
            format_version=FORMAT_VERSION,
            fs=1 / recording.time.dt,
            unit=recording.unit,
            to_metres=1 / recording.to_file_unit,
            wavelength=abs(1 / recording.to_file_unit) if in_waves else plan.wavelength,
            pytdi_unit="frequency" if recording.rates else "phase",
            clock_noise_in_eta=recording.raw,
            result_id=plan.source.result_id,
            trusted=judgement.trusted,
        )
    return Subtraction(
        output=str(path),
        channels=[c for c in channels if c != "zeta" or format == "native"],
        unit=recording.unit if format == "native" else "Hz",
        share_cleaned=share,
        requirement=judgement.requirement,
        trusted=judgement.trusted,
        check=judgement.check,
        warnings=plan.warnings,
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


def _write_couplings(group: Any, couplings: Array | CouplingHistory, recording: Recording) -> None:
    """The attributes hold the coefficients at the first sample."""
    if isinstance(couplings, CouplingHistory):
        group["course_time"], group["course"] = couplings.time, couplings.mean
        couplings = couplings(np.array([recording.time.start]))[:, 0]
    group.attrs.update(zip(NAMES, couplings, strict=False))
