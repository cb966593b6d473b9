"""What a user should know of a linked history, and of the data behind it."""

from collections import Counter

import numpy as np

from ..campaign.runner import Record
from ..instrument.terms import Terms
from ..priors.prior import Prior
from ..settings import Settings
from .cells import as_gaussian
from .model import N
from .posterior import LinkedPosterior

#: The data are at odds with the prior if they lie so many σ beyond its bounds, or from its middle.
_BEYOND_BOUNDS, _FAR_FROM_MIDDLE = 3.0, 5.0


def link_warnings(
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
    if Terms.of(settings.model).has_products:
        found.append(
            f"--link follows the 24 linear couplings; the further terms of the {settings.model} "
            "model count as their wander."
        )
    if settings.noise != "free":
        found.append("--link weighs each segment by its own noise; --noise has no effect.")
    course = history.course
    mean = np.concatenate([course.mean[0], history.drift, course.constants])
    first_sd = np.sqrt(course.covariance[0].diagonal()[:N])
    sd = np.concatenate([first_sd, history.drift_sd, history.constants_sd])
    free = np.r_[:N, 2 * N : len(mean)] if settings.model == "static" else slice(None)
    mean, sd = mean[free], sd[free]
    beyond = (
        np.abs(np.clip(mean, prior.minimum, prior.maximum) - mean) > _BEYOND_BOUNDS * sd
    ) & ~prior.fixed
    centre, width = (x[free] for x in as_gaussian(prior))
    if (odd := beyond | (np.abs(mean - centre) > _FAR_FROM_MIDDLE * np.hypot(width, sd))).any():
        found.append(
            f"The data put {', '.join(np.array(prior.names)[odd][:6])} outside the prior. "
            "--link takes a prior as a Gaussian of its mean and width, with no bounds."
        )
    if not history.settled:
        found.append(
            "The search for steps did not come to an end: the couplings move in a way that a walk "
            "with rare steps does not describe, so the bands may be too narrow."
        )
    return found
