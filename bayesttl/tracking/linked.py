"""`track --link`: one posterior from all the chunks that are kept, and its windows."""

import logging
from bisect import bisect_left
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter
from scipy.special import ndtri

from ..analysis.remedies_for_tracks import remedies_for_track
from ..campaign.arrays import unpacked
from ..campaign.runner import Record, digest
from ..errors import InputError
from ..instrument.constellation import Array
from ..instrument.series import RecordedSeries
from ..instrument.terms import Terms
from ..parallel import one_blas_thread
from ..priors.prior import Prior, load_prior
from ..provenance.earlier import check_same_units
from ..results.course import CouplingHistory
from ..results.findings import Interval
from ..results.track import Constant, Coupling, Example, Link, LinkedWindow, example_among
from ..settings import Settings
from .cells import as_gaussian
from .chunk import SENSOR_MODEL, kept_likelihood
from .constants import FollowedSamples, MissionConstants
from .inventory import Inventory
from .link_warnings import link_warnings
from .model import N
from .more_channels import MoreChannels
from .own_motion import OwnMotion
from .posterior import LinkedPosterior, link
from .schedule import ROUNDING, Reading, Schedule
from .spans import NO_FILE
from .verdict import Exposure

log = logging.getLogger(__name__)

#: A window with less than this share of data counts as bridged.
_LEAST_SHARE = 0.25
_SERIES = TypeAdapter(list[RecordedSeries])


def linked_prior(settings: Settings, terms: Terms) -> Prior:
    """Of the values, the drifts unless the model is static, and the constants among the `terms`.

    It must suit a Gaussian.
    """
    kinds = ["linear", "slope", "witness", *["drift"] * (settings.model != "static")]
    prior = load_prior(settings.prior, [terms.names[k] for k in terms.of_kind(*kinds)], terms)
    as_gaussian(prior)
    return prior


def link_chunks(
    readings: list[Reading], schedule: Schedule, settings: Settings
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

    constants = _constants(good)
    prior = linked_prior(settings, Terms.of(extra=[series.term for series in constants.series]))

    log.info("Linking %d windows", len(edges) - 1)
    older = sum(likelihood.sensor_model < SENSOR_MODEL for likelihood in kept)
    with one_blas_thread():
        history = link(kept, edges, *as_gaussian(prior), constants)
        del kept
        motions = {r.source: unpacked(OwnMotion, r.record["own_motion"], r.source) for r in good}
        walk = float(history.strength.median)
        doubtful = {key: motion.power(walk, history.own_walks) for key, motion in motions.items()}
        windows = _windows(history, schedule.inventory, readings, doubtful)
    warnings = _rejections(readings, windows)
    warnings += link_warnings(history, [reading.record for reading in good], prior, settings)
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
        series=list(constants.series),
        constants={
            name: Constant(mean=mean, sd=sd, unit=constants.terms.by_name[name].term.unit)
            for name, mean, sd in zip(
                constants.names, history.course.constants, history.constants_sd, strict=True
            )
        },
    )
    fields = {"windows": windows, "jumps": history.jumps, "link": found, "warnings": warnings}
    example = _example(windows, history, good, motions)
    return fields | {"mission": found.mission, "example": example}, history.course


def _constants(used: list[Reading]) -> MissionConstants:
    days = [_SERIES.validate_python(reading.record.get("series", [])) for reading in used]
    for reading, series in zip(used, days, strict=True):
        check_same_units(series, days[0], f"the day from t = {reading.start:.15g} s")
    followed = (reading for reading in used if "followed" in reading.record)
    samples = [unpacked(FollowedSamples, r.record["followed"], r.source) for r in followed]
    return MissionConstants.of_days(days, samples)


def _example(
    windows: list[LinkedWindow],
    history: LinkedPosterior,
    used: list[Reading],
    motions: dict[Path, OwnMotion],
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
    constants, covariance = history.course.constants, history.course.covariance[k]
    of_witnesses = len(covariance) - N
    couplings = np.append(history.mean[k], constants[len(constants) - of_witnesses :])
    exposure = unpacked(Exposure, day.record["exposure"], day.source)
    motion, walk = motions[day.source], float(history.strength.median)
    counted = motion.power(walk, history.own_walks)
    requirement = exposure.by_frequency(couplings, covariance, counted, day.record["limits"])

    narrowing = None
    if kept := day.record.get("more_channels"):
        narrowed = unpacked(MoreChannels, kept, day.source).narrowed(covariance, walk)
        narrowing = exposure.mean_power(narrowed) / exposure.mean_power(covariance)
        narrowing = narrowing.reshape(counted.shape)
    of_walk = motion.of_walk(walk, history.own_walks)
    remedies = remedies_for_track(requirement, history.mean[k], of_walk, narrowing)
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
