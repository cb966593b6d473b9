"""Our likelihood and priors as bilby's, so that any bilby sampler can drive them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..files.storage import PathLike
from ..likelihood.density import Likelihood
from ..priors.prior import load_prior

try:
    import bilby
except ImportError as error:
    raise ImportError("the bilby adapter needs bilby: install the extra 'bilby'") from error


class _BilbyLikelihood(bilby.Likelihood):
    def __init__(self, likelihood: Likelihood) -> None:
        super().__init__()
        self._likelihood = likelihood

    def log_likelihood(self, parameters: Mapping[str, float] | None = None) -> float:
        values = self.parameters if parameters is None else parameters
        return float(self._likelihood(np.array([values[name] for name in self._likelihood.names])))


def to_bilby(likelihood: Likelihood, prior: PathLike = "default") -> tuple[Any, Any]:
    """A `bilby.Likelihood` and a `PriorDict`, from `build_likelihood` and a prior."""
    priors = bilby.core.prior.PriorDict()
    for name, distribution in load_prior(
        prior, likelihood.names, likelihood.gram.terms
    ).distributions.items():
        priors[name] = getattr(bilby.core.prior, distribution.kind)(
            **distribution.arguments, name=name
        )
    return _BilbyLikelihood(likelihood), priors
