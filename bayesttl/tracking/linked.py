"""`track --link`: a task for each day, and one posterior from all that they keep."""

import logging
from bisect import bisect_left
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..analysis.contradictions import contradictions
from ..analysis.readouts import sensor_record
from ..analysis.remedies_for_tracks import remedies_for_track
from ..campaign.arrays import packed, unpacked
from ..campaign.runner import Record, digest
from ..data.recording import Recording
from ..errors import InputError
from ..instrument.coefficients import MODELS, NAMES
from ..instrument.constellation import Array
from ..parallel import one_blas_thread
from ..priors.prior import Prior
from ..results.course import CouplingHistory
from ..results.findings import Interval
from ..results.track import Coupling, Example, Link, LinkedWindow, example_among
from ..settings import Settings
from .cells import as_gaussian
from .chunk import FORMAT_VERSION, SENSOR_MODEL, kept_likelihood
from .inventory import Inventory
from .own_motion import OwnMotion
from .posterior import LinkedPosterior, link
from .schedule import ROUNDING, Reading, Schedule
from .spans import NO_FILE, open_span
from .verdict import Exposure, limits_of
from .windows import compress_windows

log = logging.getLogger(__name__)

#: A window with less than this share of data counts as bridged.
_LEAST_SHARE = 0.25


def linear_prior(prior: Prior, settings: Settings) -> Prior:
    """Of the values, and of the drifts unless the model is static. It must suit a Gaussian."""
    chosen = prior.subset(
        np.arange(len(prior.names)) < min(MODELS[settings.model], MODELS["drift"])
    )
    as_gaussian(chosen)
    return chosen


def one_chunk(
    files: dict[str, str], start: float, stop: float, options: dict[str, Any], window: float
) -> Record:
    """The task of a day that is to be linked."""
    edges = np.linspace(start, stop, round((stop - start) / window) + 1).tolist()
    with open_span(files, start, stop, options) as (recording, settings):
        return _chunk_record(recording, settings, edges)


def _chunk_record(recording: Recording, settings: Settings, edges: list[float]) -> Record:
    """The likelihood of each segment, and whether the data can be trusted."""
    windows = compress_windows(recording, settings, edges)
    data = windows.compressed()
    out = {
        "format_version": FORMAT_VERSION,
        "mission": data.scope.mission.name,
        "reasons": contradictions(data).reasons,
        "warnings": data.warnings,
        "spoilt": windows.spoilt,
    }
    if out["reasons"]:
        return out
    sensor = sensor_record(data)
    out |= {"limits": limits_of(data), "sensor": sensor and sensor.as_dict()}
    kept = {
        "likelihood": windows.likelihood(),
        "exposure": Exposure.of(data),
        "own_motion": OwnMotion.of(data, windows.pointing_power()),
    }
    return out | {name: packed(vars(value)) for name, value in kept.items()}


def link_chunks(
    readings: list[Reading], schedule: Schedule, prior: Prior, settings: Settings
) -> tuple[dict[str, Any], CouplingHistory]:
    """The fields of a `Track`, and its history. The records lose their likelihoods, for memory."""
    edges, good, kept = np.array(schedule.edges), [], []
    for reading in readings:
        if "likelihood" in reading.record:
            likelihood = kept_likelihood(reading.record, reading.source)
            del reading.record["likelihood"]
            if len((likelihood := likelihood.without(reading.excluded_later)).time):
                good.append(reading)
                kept.append(likelihood)
    if not good:
        cause = min((reading.record for reading in readings), key=lambda record: "error" in record)
        raise InputError(f"none of the {len(edges) - 1} windows could be used: {_why(cause)}")
    missions = {reading.record["mission"]: reading for reading in good}
    if len(missions) > 1:
        named = " and ".join(
            f"{schedule.inventory.between(reading.start, reading.stop)[0].path} ({name})"
            for name, reading in missions.items()
        )
        raise InputError(f"{named} come from different missions")

    log.info("Linking %d windows", len(edges) - 1)
    older = sum(likelihood.sensor_model < SENSOR_MODEL for likelihood in kept)
    with one_blas_thread():
        history = link(kept, edges, *as_gaussian(prior))
        del kept
        motions = {r.source: unpacked(OwnMotion, r.record["own_motion"], r.source) for r in good}
        walk = float(history.strength.median)
        doubtful = {key: motion.power(walk, history.own_walks) for key, motion in motions.items()}
        windows = _windows(history, schedule.inventory, readings, doubtful)
    warnings = _rejections(readings, windows)
    warnings += _warnings(history, [reading.record for reading in good], prior, settings)
    worst = max(doubtful, key=lambda key: doubtful[key].max())
    warnings += filter(None, [motions[worst].warning(doubtful[worst])])
    warnings += [
        f"From t = {good[k].start:.15g} to {good[k].stop:.15g} s the "
        "angle sensor is not as at other times, so it was inferred from those data alone."
        for k in history.own_sensors
    ]
    if older:
        warnings.append(
            f"{older} of the {len(good)} days were read by an earlier version, whose model of the "
            "sensor was simpler. If you still have all the files, --overwrite reads them anew."
        )
    shares = np.linspace(0.001, 0.999, 200)
    low, middle, high = history.strength.quantiles(0.05, 0.5, 0.95)
    found = Link(
        result_id=digest([schedule.content, schedule.edges, prior.as_text(), low, high])[:16],
        mission=next(iter(missions)),
        walk=Interval(q05=low, q50=middle, q95=high),
        walk_points=history.strength.quantiles(*shares).tolist(),
        walk_probabilities=shares.tolist(),
        own_walks=history.own_walks,
        drift=history.drift.tolist(),
        drift_sd=history.drift_sd.tolist(),
        converged=history.settled,
    )
    fields = {"windows": windows, "jumps": history.jumps, "link": found, "warnings": warnings}
    example = _example(windows, history, good, doubtful, settings.channels)
    return fields | {"mission": found.mission, "example": example}, history.course


def _example(
    windows: list[LinkedWindow],
    history: LinkedPosterior,
    used: list[Reading],
    own_motion: dict[Path, Array],
    channels: str,
) -> Example | None:
    """Version 0.2 kept too little of a day to show it."""
    days = [reading for reading in used if "limits" in reading.record]
    starts = [reading.start for reading in days]

    def day_of(window: LinkedWindow) -> Reading | None:
        k = bisect_left(starts, window.stop - ROUNDING) - 1
        return days[k] if k >= 0 and days[k].stop > window.start + ROUNDING else None

    if not (window := example_among(filter(day_of, windows))) or not (day := day_of(window)):
        return None
    k = windows.index(window)
    requirement = unpacked(Exposure, day.record["exposure"], day.source).by_frequency(
        history.mean[k], history.course.covariance[k], own_motion[day.source], day.record["limits"]
    )
    remedies = remedies_for_track(requirement, history.mean[k], channels)
    requirement = requirement.model_copy(update={"remedies": remedies})
    sensor = day.record["sensor"]
    return Example(start=window.start, stop=window.stop, requirement=requirement, sensor=sensor)


def _why(record: Record) -> str:
    return record.get("error") or " ".join(record["reasons"]) or "all its times are excluded"


def _rejections(readings: list[Reading], windows: list[LinkedWindow]) -> list[str]:
    """Of the chunks that were not used, where no window that is left out tells of it."""
    told = {window.left_out for window in windows}
    return [
        f"The data from t = {reading.start:.15g} to {reading.stop:.15g} s are not used: {why}"
        for reading in readings
        if "exposure" not in reading.record and (why := _why(reading.record)) not in told
    ]


def _windows(
    history: LinkedPosterior,
    inventory: Inventory,
    readings: list[Reading],
    own_motion: dict[Path, Array],
) -> list[LinkedWindow]:
    """`own_motion` holds the power of `OwnMotion` for each chunk that is used, by its source."""
    starts, stops = np.array([(reading.start, reading.stop) for reading in readings]).T
    spoilt = [
        (*span, "its residual is far louder or quieter than that of the data around it")
        for reading in readings
        for span in reading.record.get("spoilt", [])
    ]
    spoilt += [(*span, "its couplings fit neither neighbour") for span in history.outliers]
    windows, exposures = [], dict[Path, Exposure]()
    for k, (start, stop) in enumerate(pairwise(history.course.edges.tolist())):
        time, share = float(history.time[k]), min(history.used[k] / (stop - start), 1.0)
        near = readings[
            np.searchsorted(stops, start + ROUNDING) : np.searchsorted(starts, stop - ROUNDING)
        ]
        reading = min(near, key=lambda r: r.source not in own_motion, default=None)
        left_out, trusted, left = None, None, None
        if reading is None or not (share or inventory.has_lengths(start, stop)):
            left_out = NO_FILE
        elif reading.source not in own_motion:
            left_out, trusted = (
                _why(reading.record),
                False if reading.record.get("reasons") else None,
            )
        elif share < _LEAST_SHARE:
            cause = next((why for low, high, why in spoilt if low < stop and high > start), None)
            left_out, trusted = (cause, False) if cause else ("too little data", None)
        else:
            key, trusted = reading.source, True
            if key not in exposures:
                exposures = {key: unpacked(Exposure, reading.record["exposure"], key)}
            left = exposures[key].requirement(history.course.covariance[k], own_motion[key])
        mean, sd = history.mean[k], history.sd[k]
        low, high = (mean + ndtri(p) * sd for p in (0.05, 0.95))
        windows.append(
            LinkedWindow(
                start=start,
                stop=stop,
                time=time,
                share_used=round(share, 6),
                left_out=left_out,
                trusted=trusted,
                middle=Coupling(
                    mean=mean.tolist(), sd=sd.tolist(), q05=low.tolist(), q95=high.tolist()
                ),
                requirement=left,
            )
        )
    return windows


def _warnings(
    history: LinkedPosterior, records: list[Record], prior: Prior, settings: Settings
) -> list[str]:
    told = Counter(warning for record in records for warning in record["warnings"])
    found = [
        warning if count == len(records) else f"In {count} of {len(records)} days: {warning}"
        for warning, count in told.items()
    ]
    if spans := [span for record in records for span in record["spoilt"]] + history.outliers:
        found.append(
            f"{len(spans)} short segment{'s were' if len(spans) > 1 else ' was'} left out for the "
            "level of the residual, or as at odds with both neighbours; the first at "
            f"t = {min(spans)[0]:.0f} s."
        )
    if MODELS[settings.model] > MODELS["drift"]:
        found.append(
            f"--link follows the 24 linear couplings; the further terms of the {settings.model} "
            "model count as their wander."
        )
    if settings.noise != "free":
        found.append("--link weighs each segment by its own noise; --noise has no effect.")
    size = len(prior.names)
    mean = np.append(history.course.mean[0], history.drift)[:size]
    sd = np.append(np.sqrt(history.course.covariance[0].diagonal()), history.drift_sd)[:size]
    beyond = (np.abs(np.clip(mean, prior.minimum, prior.maximum) - mean) > 3 * sd) & ~prior.fixed
    centre, width = (x[:size] for x in as_gaussian(prior))
    if (odd := beyond | (np.abs(mean - centre) > 5 * np.hypot(width, sd))).any():
        found.append(
            f"The data put {', '.join(NAMES[k] for k in np.flatnonzero(odd)[:6])} outside the "
            "prior. --link takes a prior as a Gaussian of its mean and width, with no bounds."
        )
    if not history.settled:
        found.append(
            "The search for steps did not come to an end: the couplings move in a way that a walk "
            "with rare steps does not describe, so the bands may be too narrow."
        )
    return found
