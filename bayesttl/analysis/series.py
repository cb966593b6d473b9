"""What the data say of the followed series and the witnesses of a fit: do they matter?

The Bayes factor for a series is the evidence of the fit over that of the same fit without the
series' coefficients. Both come from one compression, so they share their cuts, weights and sensor.
"""

import numpy as np

from ..compression.compressed import Compressed
from ..likelihood.matrices import scaled_inverse
from ..priors.carried import CarriedPrior
from ..results.summary import Evidence, WithoutSeries
from ..samplers.laplace import importance_evidence, weighted_draws
from ..samplers.target import Target
from ..settings import Settings
from .degeneracy import ALIKE

#: Draws for each evidence. They give ln Z to about 0.03, far below what decides anything.
_DRAWS = 500
#: A coupling surely differs from zero if it is so many σ from it.
_DETECTED = 5.0


def without_series(
    data: Compressed, settings: Settings, target: Target, evidence: Evidence
) -> list[WithoutSeries]:
    """For each series by itself, and for all together. `evidence` is that of the whole `target`."""
    names, prior = [series.name for series in data.scope.series], target.whole_prior
    if isinstance(prior, CarriedPrior):  # The earlier data have their say on the series too.
        return []
    rng, found = np.random.default_rng(settings.seed), []
    for dropped in [[name] for name in names] + [names] * (len(names) > 1):
        likelihood = data.likelihood(settings, data.model.without(dropped))
        smaller = prior.subset(np.isin(prior.names, likelihood.names))
        if smaller.fixed.all():
            value, error = float(likelihood(smaller.minimum)), 0.0
        else:
            draws = weighted_draws(Target(likelihood, smaller), rng, _DRAWS)
            value, error = importance_evidence(draws[2])
        found.append(
            WithoutSeries(
                without=dropped,
                log_bayes_factor=evidence.log_evidence - value,
                error=float(np.hypot(evidence.error, error)),
            )
        )
    return found


def series_advice(data: Compressed) -> list[str]:
    """What a fit has had to assume of its series, where that matters."""
    return [*_ramps(data), *_unstated_noise(data)]


def _unstated_noise(data: Compressed) -> list[str]:
    """Noise N that is not stated shrinks a witness's couplings by the share N/P.

    P is the power that the witness has apart from the angles. The data can hardly show that bias.
    """
    terms, matrix, stated = data.terms, data.dws.matrix, data.dws.stated
    own_power = matrix.innovation_power * stated.signal_scale**2
    own_power = np.median(own_power[data.best.spectra.bins > 0], axis=0)
    significance = np.abs(data.best.theta) / np.sqrt(data.information.covariance().diagonal())
    found = []
    for series in data.scope.series:
        own = [k for k, c in enumerate(terms.coefficients) if c.angle == series.name]
        strong = [k for k in own if significance[k] > _DETECTED and not series.noise_asd]
        if strong:
            power = own_power[terms.spacecraft[strong], terms.row[strong]]
            limit = np.sqrt(np.min(power / significance[strong]))
            found.append(
                f"The witness {series.name} is taken as exact. A readout noise above about "
                f"{limit:.0e} {series.unit or 'units'}/√Hz would bias the couplings by more than "
                f"their errors; state any such noise with --witness-asd {series.name}=LEVEL."
            )
    return found


def _ramps(data: Compressed) -> list[str]:
    """For a model without drifts, whose slopes on a ramp cannot show as degenerate."""
    terms, moments, found = data.terms, data.best.spectra.moments, []
    for k, name in enumerate(() if len(data.model.of_kind("drift")) else terms.followed):
        rows = terms.n_powers + 2 * k + np.arange(2)
        square = moments[:, rows, rows]
        overlaps = moments[:, :2, rows]
        on_line = np.einsum(
            "sia,ij,sja->sa", overlaps, scaled_inverse(moments[0, :2, :2]), overlaps
        )
        ramping = square - on_line < ALIKE * (square - overlaps[:, 0] ** 2)
        if count := int(ramping.sum()):
            found.append(
                f"On {count} of the 6 MOSAs {name} hardly departs from a ramp in time, so its "
                "slopes there cannot be told from drifts, and hold any drift too. --model drift "
                "shows what is really known."
            )
    return found
