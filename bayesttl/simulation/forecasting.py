"""What a fit of a scenario would find, from its Fisher matrix."""

from dataclasses import dataclass

import numpy as np

from ..analysis.degeneracy import find_directions
from ..instrument.coefficients import MODELS, NAMES
from ..instrument.constellation import Array
from ..priors.prior import Prior, load_prior
from ..results.forecast import BandAdvice, Expectation
from ..samplers import laplace
from ..samplers.target import Target
from .information import expected_information
from .scenario import Scenario
from .world import true_coefficients


@dataclass(frozen=True)
class Gaussian:
    """The likelihood of data without a noise realisation: it peaks at the truth."""

    peak: Array
    fisher: Array

    def __call__(self, points: Array) -> Array:
        return -0.5 * np.sum((points - self.peak) @ self.fisher * (points - self.peak), axis=-1)

    def quadratic(self, point: Array) -> tuple[Array, Array]:
        return self.fisher @ (self.peak - point), self.fisher


def _setting(scenario: Scenario) -> tuple[Array, Prior]:
    values = true_coefficients(scenario)
    names = NAMES[: MODELS[scenario.fit.model]]
    return np.array([values[name] for name in NAMES]), load_prior(scenario.fit.prior, names)


def expectation(scenario: Scenario) -> Expectation:
    """The Cramér–Rao bound, with the prior where the data are blind, and what follows from it."""
    theta, prior = _setting(scenario)
    size = len(prior.names)
    information = expected_information(scenario, theta)
    fisher = information.by_band.sum(axis=0)[:size, :size]
    target = Target(Gaussian(theta[:size], fisher), prior)
    draws = target.expand(laplace.sample(target, np.random.default_rng(0), 2, None, 0).points)
    widths = np.zeros(size)
    # Draws are needed only where the prior's bounds shape the posterior.
    exact = target.proposal.bounded == 0 and not prior.logarithmic.any()
    widths[target.free] = target.proposal.sd if exact else draws[:, target.free].std(axis=0)
    bias = np.zeros(size)
    if scenario.fit.sensor == "stated":
        bias[target.free] = target.proposal.covariance @ information.pull[:size][target.free]
    degenerate, correlated = find_directions(
        target.prior.names, target.fisher, target.prior.spread(), information.circumstances
    )
    return Expectation(
        scenario=scenario.name,
        model=scenario.fit.model,
        channels=information.circumstances.channels,
        band=(information.edges[0], information.edges[-1]),
        widths=dict(zip(prior.names, widths.tolist(), strict=True)),
        rms_width=float(np.sqrt(np.mean(widths[:24] ** 2))),
        rms_bias=float(np.sqrt(np.mean(bias[:24] ** 2))),
        degenerate_directions=degenerate,
        correlated_directions=correlated,
        requirement=information.circumstances.leftover.assess(draws.mean(axis=0), draws),
    )


def recommended_band(scenario: Scenario) -> BandAdvice | None:
    """The narrowest band within 10% of the best precision, if the jitters' spectra differ."""
    mission, jitter = scenario.instrument, scenario.instrument.jitter
    asked = scenario.fit.band or mission.band
    highest = max(
        min(mission.band[1], 0.3 * scenario.sampling_rate), asked[1] * bool(scenario.fit.band)
    )
    widest = (min(mission.band[0], asked[0]), highest)
    f = np.geomspace(*widest, 50)
    ratio = jitter.mosa_yaw(f) / np.maximum(jitter.spacecraft_yaw(f), 1e-30)
    if ratio.max() <= 2 * ratio.min():
        return None
    theta, prior = _setting(scenario)
    information, sd = expected_information(scenario, theta, widest), prior.spread()
    scaled = information.by_band[:, : len(sd), : len(sd)] * np.outer(sd, sd)
    running = np.cumsum([np.zeros_like(scaled[0]), *scaled], axis=0)

    def width(low: int, high: int) -> float:
        variance = np.linalg.inv(running[high] - running[low] + np.eye(len(sd))).diagonal() * sd**2
        return float(np.sqrt(variance[:24].mean()))

    best, count = width(0, len(scaled)), len(scaled)
    for span in range(1, count + 1):
        found, low = min((width(low, low + span), low) for low in range(count - span + 1))
        if found <= 1.1 * best:
            break
    return BandAdvice(
        band=(information.edges[low], information.edges[low + span]),
        rms_width=found,
        widest_band=widest,
        widest_rms_width=best,
        mosa_yaw_strongest_at=float(f[np.argmax(ratio)]),
    )
