"""Independent priors on named parameters, vectorised."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, suggestion
from ..files.storage import PathLike, bundled, bundled_names, locate, user_path
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from . import truncated_normal
from .syntax import Distribution, read_prior_file

#: Groups of noise sources whose shapes the data can tell apart, and their parameters.
NOISE_PARAMETERS = {group: f"log10_noise_{group}" for group in ("oms", "test_mass", "sideband")}


class Prior:
    """The prior of the parameters `names`. Points have these on their last axis."""

    def __init__(self, distributions: Mapping[str, Distribution]) -> None:
        self.distributions = dict(distributions)
        self.names = tuple(distributions)
        self.minimum, self.maximum, self.mu, self.sigma = (
            np.array([getattr(d, key) for d in distributions.values()], dtype=float)
            for key in ("minimum", "maximum", "mu", "sigma")
        )
        self.fixed = self.minimum == self.maximum
        self.gaussian = np.isfinite(self.sigma)
        self.logarithmic = np.array(
            [d.kind == "LogUniform" for d in distributions.values()], dtype=bool
        )
        self._flat = ~(self.fixed | self.gaussian | self.logarithmic)
        gaussian, flat, log = self.gaussian, self._flat, self.logarithmic
        self._bounds = [
            (bound[gaussian] - self.mu[gaussian]) / self.sigma[gaussian]
            for bound in (self.minimum, self.maximum)
        ]
        self._log_range = np.log(self.maximum[log] / self.minimum[log])
        self._constant = -(
            np.log(self.maximum[flat] - self.minimum[flat]).sum()
            + np.log(self._log_range).sum()
            + (np.log(self.sigma[gaussian]) + truncated_normal.LOG_SQRT_2PI).sum()
            + truncated_normal.log_mass(*self._bounds).sum()
        )

    def log_prob(self, points: Array) -> Array:
        """The normalised log density; −inf outside the bounds, or off a fixed value."""
        points = np.asarray(points, dtype=float)
        inside = ((points >= self.minimum) & (points <= self.maximum)).all(axis=-1)
        z = (points - self.mu) / self.sigma
        density = self._constant - 0.5 * (z * z).sum(axis=-1)
        if self.logarithmic.any():
            density -= np.log(np.maximum(points[..., self.logarithmic], 1e-300)).sum(axis=-1)
        return np.where(inside, density, -np.inf)[()]

    def transform(self, u: Array) -> Array:
        """From the unit cube to the prior: what nested samplers ask for."""
        u = np.asarray(u, dtype=float)
        gaussian, flat, log = self.gaussian, self._flat, self.logarithmic
        out = np.broadcast_to(self.minimum, u.shape).copy()
        out[..., flat] += u[..., flat] * (self.maximum[flat] - self.minimum[flat])
        out[..., log] *= np.exp(u[..., log] * self._log_range)
        z = truncated_normal.quantile(u[..., gaussian], *self._bounds)[0]
        out[..., gaussian] = self.mu[gaussian] + self.sigma[gaussian] * z
        return np.clip(out, self.minimum, self.maximum)

    def spread(self) -> Array:
        """Each parameter's standard deviation, by quadrature."""
        return self.transform(np.outer(np.arange(0.5, 400) / 400, np.ones(len(self.names)))).std(
            axis=0
        )

    def subset(self, mask: Array) -> "Prior":
        items = zip(self.distributions.items(), mask, strict=True)
        return Prior(dict(item for item, keep in items if keep))

    def as_text(self) -> dict[str, str]:
        return {name: str(distribution) for name, distribution in self.distributions.items()}


def is_result(prior: PathLike) -> bool:
    """Whether `prior` names a folder, rather than a bundled prior or a file."""
    named = bool(str(prior)) and str(prior) not in bundled_names("priors", ".prior")
    return named and user_path(prior).is_dir()


def load_prior(
    prior: PathLike, names: Sequence[str] | None = None, terms: Terms | None = None
) -> Prior:
    """A bundled prior or a prior file. What it leaves out has the default prior.

    `terms` are a fit's, if it has slopes or witnesses. `names` picks parameters; by default all.
    """
    if is_result(prior):
        raise InputError(
            f"{prior} is a folder; only fit, run and load_prior take a result as the prior, since "
            "it is a joint one, and holds for one time"
        )
    usual, noise = Terms.of(), tuple(NOISE_PARAMETERS.values())
    table = usual.by_name | (terms.by_name if terms else {})
    known, apart = (*usual.names, *noise), tuple(table)[usual.size :]
    names = (*table, *noise) if names is None else names
    for name in names:
        if name not in known + apart:
            raise InputError(f"unknown parameter '{name}'{suggestion(name, known + apart)}")
    bounds = {name: c.term.default_bound for name, c in table.items()}
    distributions = read_prior_file(bundled("priors") / "default.prior", known)
    distributions |= {name: Distribution("Uniform", -x, x) for name, x in bounds.items()}
    if prior != "default":
        distributions |= read_prior_file(locate(prior, "priors", ".prior"), known, apart)
    return Prior({name: distributions[name] for name in names})
