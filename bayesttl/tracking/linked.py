"""`track --link`: a task for each day, and one posterior from all that they keep."""

import logging
import math
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..analysis.verdict import contradictions
from ..campaign.arrays import packed, unpacked
from ..campaign.runner import Record, digest
from ..data.recording import Recording
from ..errors import InputError, check_format_version
from ..instrument.coefficients import MODELS, NAMES
from ..instrument.constellation import DAY, Array
from ..parallel import one_blas_thread
from ..priors.prior import Prior
from ..results.course import CouplingHistory
from ..results.findings import Interval
from ..results.track import Coupling, Link, LinkedWindow
from ..settings import Settings
from .cells import as_gaussian
from .chunk import ChunkLikelihood
from .inventory import Inventory
from .own_motion import OwnMotion
from .posterior import LinkedPosterior, link
from .spans import NO_FILE, NOT_KEPT, recorded, task_arguments
from .verdict import Exposure
from .windows import compress_windows

log = logging.getLogger(__name__)

#: Of what is kept of a chunk.
FORMAT_VERSION = 1
#: A window with less than this share of data counts as bridged.
_LEAST_SHARE = 0.25
Arguments = Mapping[str, dict[str, Any]]


def linear_prior(prior: Prior, settings: Settings) -> Prior:
    """Of the values, and of the drifts unless the model is static. It must suit a Gaussian."""
    chosen = prior.subset(
        np.arange(len(prior.names)) < min(MODELS[settings.model], MODELS["drift"])
    )
    as_gaussian(chosen)
    return chosen


def chunk_arguments(inventory: Inventory, length: float, settings: Settings) -> Arguments:
    """Chunks of up to a day: whole windows, or equal parts of a longer one."""
    span = length * math.floor(DAY / length + 1e-9) or length / math.ceil(length / DAY - 1e-9)
    origin, end = inventory.files[0].start, inventory.files[-1].stop
    options = {key: value for key, value in recorded(settings).items() if key not in NOT_KEPT}
    starts = [origin + k * span for k in range(max(math.ceil((end - origin) / span - 1e-9), 1) + 1)]
    return {
        f"chunk-{start:.0f}": task_arguments(inventory, start, stop, options)
        | {"window": min(length, span)}
        for start, stop in pairwise(starts)
    }


def chunk_record(recording: Recording, settings: Settings, edges: list[float]) -> Record:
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
    kept = {
        "likelihood": windows.likelihood(),
        "exposure": Exposure.of(data),
        "own_motion": OwnMotion.of(data, windows.pointing_power()),
    }
    return out | {name: packed(vars(value)) for name, value in kept.items()}


def link_chunks(
    inventory: Inventory,
    arguments: Arguments,
    records: dict[str, Record],
    edges: Array,
    prior: Prior,
    settings: Settings,
    folder: Path,
) -> tuple[dict[str, Any], CouplingHistory]:
    """The fields of a `Track`, and its course. The `records` are emptied, to save memory."""
    sources = {key: folder / "finished" / f"{key}.json" for key in records}
    for key, record in records.items():
        if "error" not in record:
            check_format_version(record.get("format_version"), FORMAT_VERSION, sources[key])
    good = [key for key, record in records.items() if "likelihood" in record]
    if not good:
        causes = sorted(records.values(), key=lambda record: "error" in record)
        raise InputError(f"none of the {len(edges) - 1} windows could be used: {_why(causes[0])}")
    missions = {records[key]["mission"]: next(iter(arguments[key]["files"])) for key in good}
    if len(missions) > 1:
        named = " and ".join(f"{path} ({name})" for name, path in missions.items())
        raise InputError(f"{named} come from different missions")

    log.info("Linking %d windows", len(edges) - 1)
    with one_blas_thread():
        kept = [
            ChunkLikelihood.from_kept(unpacked(records[k].pop("likelihood"), sources[k]))
            for k in good
        ]
        history = link(kept, edges, *as_gaussian(prior))
        del kept
        motions = {k: OwnMotion(**unpacked(records[k]["own_motion"], sources[k])) for k in good}
        walk = float(history.strength.median)
        doubtful = {key: motion.power(walk, history.own_walks) for key, motion in motions.items()}
        windows = _windows(history, inventory, arguments, records, sources, doubtful)
    warnings = _warnings(history, [records[key] for key in good], prior, settings)
    worst = max(doubtful, key=lambda key: doubtful[key].max())
    warnings += filter(None, [motions[worst].warning(doubtful[worst])])
    warnings += [
        f"From t = {arguments[good[k]]['start']:.15g} to {arguments[good[k]]['stop']:.15g} s the "
        "angle sensor is not as at other times, so it was inferred from those data alone."
        for k in history.own_sensors
    ]
    shares = np.linspace(0.001, 0.999, 200)
    low, middle, high = history.strength.quantiles(0.05, 0.5, 0.95)
    content = [(a["start"], sorted(a["files"].values()), a["options"]) for a in arguments.values()]
    found = Link(
        result_id=digest([content, edges.tolist(), prior.as_text()])[:16],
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
    return fields, history.course


def _why(record: Record) -> str:
    return record.get("error") or " ".join(record["reasons"])


def _windows(
    history: LinkedPosterior,
    inventory: Inventory,
    arguments: Arguments,
    records: dict[str, Record],
    sources: dict[str, Path],
    doubtful: dict[str, Array],
) -> list[LinkedWindow]:
    edges, keys = history.course.edges, list(arguments)
    starts = np.array([arguments[key]["start"] for key in keys])
    spoilt = [
        (*span, "its residual is far louder or quieter than that of the data around it")
        for record in records.values()
        for span in record.get("spoilt", [])
    ]
    spoilt += [(*span, "its couplings fit neither neighbour") for span in history.outliers]
    windows, exposures = [], dict[str, Exposure]()
    for k, (start, stop) in enumerate(pairwise(edges.tolist())):
        time, share = float(history.time[k]), min(history.used[k] / (stop - start), 1.0)
        first, last = np.searchsorted(starts, [start + 1e-3, stop - 1e-3])
        chunks = sorted(keys[max(first - 1, 0) : last], key=lambda x: "exposure" not in records[x])
        record, left_out, trusted, left = records[chunks[0]], None, None, None
        if not share and not inventory.between(start, stop):
            left_out = NO_FILE
        elif "exposure" not in record:
            left_out, trusted = _why(record), None if "error" in record else False
        elif share < _LEAST_SHARE:
            cause = next((why for low, high, why in spoilt if low < stop and high > start), None)
            left_out, trusted = (cause, False) if cause else ("too little data", None)
        else:
            key, trusted = chunks[0], True
            if key not in exposures:
                exposures = {key: Exposure(**unpacked(record["exposure"], sources[key]))}
            left = exposures[key].requirement(history.course.covariance[k], doubtful[key])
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
