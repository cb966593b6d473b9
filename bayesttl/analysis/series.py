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


def ramps(data: Compressed) -> list[str]:
    """Advice for a model without drifts, whose slopes on a ramp cannot show as degenerate."""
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
