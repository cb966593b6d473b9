"""Removing the fitted TTL from the six η, and writing clean TDI channels."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..coefficients import COEFFICIENTS, MODELS, NAMES, port_series
from ..constellation import ANGLES, DAY, INDEX, MOSAS, Array, far
from ..data import stretches as rows
from ..data.opening import CLEANED, checksum, open_recording
from ..data.recording import BLOCK, Recording
from ..errors import InputError
from ..fitting import one_blas_thread
from ..likelihood.compression import compress
from ..likelihood.segments import Segment, cut, ramp
from ..noise.missions import Mission
from ..outcome import Outcome
from ..parallel import ordered_map
from ..pointing import Pointing
from ..reporting.outcomes import subtraction_text
from ..result import Result, load_result
from ..settings import settings_from
from ..storage import PathLike, check_target, new_hdf5
from ..tdi.chain import Chain
from ..tdi.combinations import MAX_TAPS, mosas_of, reach
from .leftover import Leftover, channels_left

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_PIECE, _LONGEST_PIECE = 8000.0, 2**16


def subtract(
    data: PathLike, result: PathLike | Result, output: PathLike, *, overwrite: bool = False
) -> Outcome:
    """Subtract a result's mean coefficients from a data file, and write the HDF5 file `output`.

    The data need not be those of the fit: drifts go on from the fit's first sample. The outcome's
    summary says what TTL remains, and how likely it is that the requirement is met.
    """
    fitted, path = load_result(result), Path(output)
    check_target(path, overwrite)
    if path.exists() and Path(data).exists() and path.samefile(data):
        raise InputError(f"{path} is the input; write the cleaned data to another file")
    with one_blas_thread(), open_recording(data) as recording:
        same = checksum(data) == fitted.summary["input"]["sha256"]
        draws = _from_own_start(fitted, recording)
        requirement, warnings = fitted.summary["requirement"], fitted.warnings
        if not same:
            requirement = _assess_other_data(fitted, recording, draws, warnings)
        log.info("Subtracting TTL from %s", data)
        with new_hdf5(path) as file:
            channels, share = _write_series(file, recording, draws.mean(axis=0))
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
                result_id=fitted.summary["result_id"],
            )
    summary = {
        "output": str(path),
        "channels": list(channels),
        "unit": recording.unit,
        "share_cleaned": share,
        "requirement": requirement,
        "warnings": warnings,
    }
    return Outcome(summary, subtraction_text(summary))


def _from_own_start(result: Result, recording: Recording) -> Array:
    """The draws, with τ counted from this recording's first sample."""
    offset = (recording.time.start - result.summary["data"]["start"]) / DAY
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
) -> dict[str, Any]:
    known = result.summary["data"]
    if len(result.names) > MODELS["drift"]:
        has_paa = any(name.startswith("paa") for name in recording.series)
        if recording.rates or has_paa != known["point_ahead_known"]:
            raise InputError(
                f"{recording.name}: quadratic terms carry over to other data only if both files "
                "hold angles (not rates), and both or neither hold the point-ahead angles"
            )
    early = known["start"] - recording.time.start
    late = recording.time.duration - known["duration"] - early
    warnings.append(
        "These are not the data of the fit"
        + (
            f", and reach {max(early, late) / DAY:.2g} days beyond them"
            if max(early, late) > 1
            else ""
        )
        + ". The verdict takes the coefficients to follow the fitted model."
    )
    options = {key: result.summary["settings"][key] for key in ("dws_asd", "condition_angles")}
    settings = settings_from(options | {"band": known["band"], "cut_glitches": False})
    mission = Mission.model_validate(known["mission"])
    return Leftover.of(compress(recording, settings, mission)).assess(draws.mean(axis=0), draws)


def _write_series(file: Any, recording: Recording, theta: Array) -> tuple[tuple[str, ...], float]:
    """Write pieces that fade into each other, since each smooths its delays by itself."""
    time, masks = recording.time, rows.whole_rows(recording)
    channels = channels_left(rows.lost_arm(masks))
    mosas = mosas_of(channels)
    stretches = rows.usable(recording, masks, mosas)
    delay = 1.05 * rows.mean_delays(recording, stretches)[0].max()
    margin = reach(channels, delay, time.dt, MAX_TAPS, 2)
    link_margin = MAX_TAPS // 2 + 2 + int(delay / time.dt)
    length = max(min(round(_PIECE / time.dt), _LONGEST_PIECE), 4096)
    pieces = cut(stretches, margin, length, length // 16, 1)
    pointing = Pointing(recording)

    def clean(piece: Segment) -> dict[str, Array]:
        chain = Chain(recording, piece.start, piece.stop, MAX_TAPS)
        rho = port_series(
            theta, pointing.regressors(piece.start, pointing.angles(piece.start, piece.stop))
        )
        ttl = [rho[INDEX[m]] + chain.apply((f"D_{m}",), rho[6 + INDEX[far(m)]]) for m in MOSAS]
        eta = chain.eta - ttl
        lengths = {f"eta_{m}": eta[INDEX[m]] for m in mosas}
        for channel in channels:
            clock = chain.clock_noise(channel)
            lengths[channel] = chain.channel(channel, eta) - clock
            if recording.raw:
                lengths[f"clock_correction/{channel}"] = clock
        delays = {f"d_{m}": -chain.delays.shift((f"D_{m}",)) for m in mosas}
        return {name: x * recording.to_file_unit for name, x in lengths.items()} | delays

    def dataset(name: str, unit: str) -> Any:
        if name not in file:
            file.create_dataset(name, (time.size,), float, fillvalue=np.nan).attrs["units"] = unit
        return file[name]

    for mosa in MOSAS:
        dataset(f"eta_{mosa}", recording.unit)
        dataset(f"d_{mosa}", "s")
    for start in range(0, time.size, BLOCK):
        stop = min(start + BLOCK, time.size)
        dataset("t", "s")[start:stop] = time.start + time.elapsed(np.arange(start, stop))
        for name in recording.series:
            if name.startswith((*ANGLES, "paa")):
                unit = "rad/s" if recording.rates else "rad"
                dataset(name, unit)[start:stop] = recording.read([name], start, stop)[0]
    for piece, series in zip(pieces, ordered_map(clean, pieces), strict=True):
        for name, values in series.items():
            edge = link_margin if name.startswith(("eta", "d_")) else margin
            head, tail = (edge if length == 1 else margin for length in (piece.rise, piece.fall))
            target, first = dataset(name, recording.unit), piece.start + head
            values = values[head:-tail].copy()
            if piece.rise > 1:
                old = target[first : first + piece.rise]
                values[: piece.rise] -= (values[: piece.rise] - old) * ramp(
                    np.linspace(1, 0, piece.rise)
                ) ** 2
            target[first : first + len(values)] = values
    cleaned = sum(p.stop - p.start - 2 * margin - p.rise * (p.rise > 1) for p in pieces)
    return channels, cleaned * time.dt / time.duration


def _write_requirement(group: Any, requirement: dict[str, Any]) -> None:
    group.attrs.update(probability_met=requirement["probability_met"], units="m/Hz^0.5 in one link")
    for name in ("frequency", "ttl_requirement", "total_requirement"):
        group[name] = requirement[name]
    for channel, curves in requirement["channels"].items():
        for name, values in curves.items():
            group[f"{channel}/{name}"] = values
