"""What a fit of a scenario would find, from its expected cross spectra."""

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.degeneracy import Circumstances, find_directions
from ..analysis.leftover import Leftover
from ..analysis.point_estimates import column_products
from ..instrument.constellation import Array
from ..likelihood.bands import band_edges
from ..likelihood.cross_spectra import FINE_PER_BAND
from ..likelihood.matrices import block_diagonal, dagger
from ..priors.prior import Prior, load_prior
from ..results.forecast import BandAdvice, Expectation
from ..samplers import laplace
from ..samplers.target import Target
from ..sensor.information import information
from ..sensor.learning import fit_as_stated, fit_freely
from ..sensor.witnesses import with_noise_in_witnesses
from .expected import Experiment, expected_spectra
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


def _truth(experiment: Experiment) -> Array:
    """Of the pilot's terms."""
    values = true_coefficients(experiment.scenario)
    return np.array([values.get(name, 0.0) for name in experiment.terms.names])


def prior_of(experiment: Experiment) -> Prior:
    """Of the coefficients that the scenario's fit asks for."""
    return load_prior(experiment.scenario.fit.prior, experiment.model.names, experiment.model)


def _known_sensor(experiment: Experiment) -> Array:
    """The model's Fisher matrix in each band, if the sensor and the jitter were known."""
    expected = expected_spectra(experiment, _truth(experiment))
    spectra = expected.spectra.for_channels(experiment.fitted)
    transfers = spectra.weighted(np.linalg.inv(spectra.power) * spectra.counts[:, None, None])[0]
    rows = block_diagonal(expected.gains) * spectra.units.reshape(-1, 1)
    fisher = 2 * column_products(
        transfers, rows @ spectra.regressors @ dagger(rows), experiment.model
    )
    return fisher.reshape(-1, FINE_PER_BAND, *fisher.shape[1:]).sum(axis=1)


def cramer_rao_bound(scenario: Scenario) -> Array:
    """The least widths, for a known sensor, with the prior where the data are blind."""
    experiment = Experiment(scenario, None)
    return _posterior(experiment, _known_sensor(experiment).sum(axis=0))[1]


def _posterior(experiment: Experiment, fisher: Array) -> tuple[Target, Array, Array]:
    """The target, its widths, and draws."""
    prior = prior_of(experiment)
    peak = _truth(experiment)[experiment.terms.index(prior.names)]
    target, size = Target(Gaussian(peak, fisher), prior), len(peak)
    draws = target.expand(laplace.sample(target, np.random.default_rng(0), 2, None, 0).points)
    widths = np.zeros(size)
    # Draws are needed only where the prior's bounds shape the posterior.
    exact = target.proposal.bounded == 0 and not prior.logarithmic.any()
    widths[target.free] = target.proposal.sd if exact else draws[:, target.free].std(axis=0)
    return target, widths, draws


def expectation(scenario: Scenario) -> Expectation:
    """What the pilot of a fit makes of the expected cross spectra, and what follows from that."""
    experiment = Experiment(scenario, None)
    terms, model, theta = experiment.terms, experiment.model, _truth(experiment)
    expected = expected_spectra(experiment, theta)
    spectra, bias = expected.spectra, np.zeros(model.size)
    if scenario.fit.sensor == "free":
        fit = with_noise_in_witnesses(fit_freely(spectra, experiment.noise, theta))
    else:
        fit = fit_as_stated(spectra.for_channels(experiment.fitted), experiment.noise, theta)
    found = information(fit, experiment.fitted)
    if scenario.fit.sensor == "stated":  # Without the pull of the pilot's prior.
        pull = found.fisher @ (fit.theta - theta) + fit.theta / terms.default_bounds**2
        known = replace(found, extra=0 * found.extra).for_model(model)
        bias = known.covariance() @ pull[terms.index(model.names)]
    target, widths, draws = _posterior(experiment, found.widened(model))
    draws = terms.embed(model.names, draws)

    leftover = Leftover.from_spectra(
        spectra,
        fit.model.gains,
        expected.errors,
        experiment.noise,
        experiment.mission,
        scenario.lost,
        experiment.delays,
    )
    coherence = fit.posterior.matrix.pair_coherence()
    degenerate, correlated = find_directions(
        target.prior.names,
        target.fisher,
        target.prior.spread(),
        Circumstances(experiment.choice, scenario.lost, coherence, leftover),
    )
    return Expectation(
        scenario=scenario.name,
        model=scenario.fit.model,
        channels=experiment.choice,
        band=experiment.band,
        series=experiment.series,
        widths=dict(zip(model.names, widths.tolist(), strict=True)),
        rms_width=float(np.sqrt(np.mean(widths[model.linear] ** 2))),
        rms_bias=float(np.sqrt(np.mean(bias[model.linear] ** 2))),
        degenerate_directions=degenerate,
        correlated_directions=correlated,
        requirement=leftover.assess(draws.mean(axis=0), draws),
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
    experiment = Experiment(scenario, widest)
    by_band, sd = _known_sensor(experiment), prior_of(experiment).spread()
    edges = band_edges(widest, len(by_band))
    scaled = by_band * np.outer(sd, sd)
    running = np.cumsum([np.zeros_like(scaled[0]), *scaled], axis=0)

    def width(low: int, high: int) -> float:
        variance = np.linalg.inv(running[high] - running[low] + np.eye(len(sd))).diagonal() * sd**2
        return float(np.sqrt(variance[experiment.model.linear].mean()))

    best, count = width(0, len(scaled)), len(scaled)
    for span in range(1, count + 1):
        found, low = min((width(low, low + span), low) for low in range(count - span + 1))
        if found <= 1.1 * best:
            break
    return BandAdvice(
        band=(edges[low], edges[low + span]),
        rms_width=found,
        widest_band=widest,
        widest_rms_width=best,
        mosa_yaw_strongest_at=float(f[np.argmax(ratio)]),
    )
