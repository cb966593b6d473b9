"""Whether the couplings move in a way that a fit's model, or a history, does not describe.

Each segment of data has its own likelihood of the linear couplings, with the precision F and the
slope g at the values that are claimed for it. Consecutive segments are pooled into runs, on every
time scale. A run's own couplings lie δ = (ΣF)⁻¹·Σg from the claim, and with C the covariance that
the claim allows for, its misfit is

    χ² = δ·((ΣF)⁻¹ + C)⁻¹·δ.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..compression.compressed import Compressed
from ..instrument.constellation import DAY, Array
from ..instrument.terms import Terms
from ..likelihood.by_segment import ModelThroughSegments
from .leftover import Leftover

#: The precision of a prior as wide as the default one. It only keeps blind directions finite.
LOOSE_PRECISION = np.diag(Terms.of("static").default_bounds ** -2.0)
#: The segments' estimates of their own noise may be off by this factor, however many there are.
NOISE_SLACK = 1.1
#: A time scale with fewer degrees of freedom is nearly all taken up by the model itself.
_LEAST_DOF = 12
#: TTL below this share of another ASD adds a tenth to its power at most.
_HARMLESS_TTL = 0.3


class Runs(NamedTuple):
    """The runs of one time scale: each one's first segment, its ΣF, (ΣF)⁻¹ and χ²."""

    starts: Array
    precision: Array
    covariance: Array
    chi2: Array


def misfit_of_runs(
    precision: Array, slope: Array, allowed: Array | None = None, loose: Array = LOOSE_PRECISION
) -> Iterator[Runs]:
    """From single segments to one run of all. `allowed` is C; each first axis is the segment."""
    count = len(slope)
    while count:
        starts = np.unique(np.linspace(0, len(slope), count, endpoint=False).astype(int))
        total = np.add.reduceat(precision, starts)
        covariance = np.linalg.inv(total + loose)
        pull = np.add.reduceat(slope, starts)[..., None]
        offset = covariance @ pull
        if allowed is not None:
            sizes = np.diff(starts, append=len(slope))[:, None, None]
            pull = np.linalg.solve(covariance + np.add.reduceat(allowed, starts) / sizes, offset)
        yield Runs(starts, total, covariance, np.sum(offset * pull, axis=(1, 2)))
        count //= 2


@dataclass(frozen=True)
class Wander:
    """The segments' misfit to the model, on the time scale where it stands out most."""

    chi2: float
    dof: float
    p_value: float
    #: About how far the couplings stray, as an RMS in m/rad.
    size: float

    def ttl(self, data: Compressed, leftover: Leftover) -> Array:
        """The PSD that this stray leaves, over the requirement's, (channel, band)."""
        errors = self.size * np.eye(data.terms.size)[data.terms.linear]
        return leftover.from_errors(errors).sum(axis=0)

    def is_harmless(self, data: Compressed, draws: Array, leftover: Leftover) -> bool:
        """Whether it lies within the posterior's width at an instant, and leaves little TTL.

        The test uses all channels and all couplings at once, so it can see less than that. The
        width is the median over the couplings, so that blind ones do not count. The TTL must be
        little beside the requirement, or beside the sensing noise where that is above it.
        """
        segments = data.best.by_segment
        instants = zip(segments.elapsed / DAY, segments.followed, strict=True)
        design = np.array([data.terms.linearisation(tau, None, s) for tau, s in instants])
        variance = np.mean(np.sum(design @ np.cov(draws.T) * design, axis=-1), axis=0)
        within = self.size < np.sqrt(np.quantile(variance, 0.5, method="lower"))
        left_anyway = np.maximum(leftover.from_sensing(draws.mean(axis=0)), 1)
        added = leftover.worst(self.ttl(data, leftover) / left_anyway)
        return bool(within and added < _HARMLESS_TTL)

    def sentence(self, harmless: bool) -> str:
        size = float(f"{self.size * 1e6:.2g}")
        found = f"from the model by about {size:g} µm/rad (χ² = {self.chi2:.0f} for {self.dof:.0f})"
        if harmless:
            return (
                f"The couplings stray {found}. That is less than their error and leaves little "
                "TTL, so it matters only if you need them at single instants."
            )
        return (
            f"The couplings wander: they stray {found}. Fit a richer --model, or follow them with "
            "`bayesttl track --link`."
        )


def find_wander(data: Compressed, widths: Array) -> Wander:
    """Each segment's own couplings, from all channels, against the best model through them.

    The prior is Gaussian, with these `widths` for the pilot's coefficients.
    """
    segments, model = data.best.by_segment, data.model
    precision, vector = segments.summed()
    if model.has_products:
        # Slow sensing noise moves a coupling through the wavefront terms. The widths allow for it.
        spread = _slow_noise(data, float(np.median(segments.duration)))
        spread = np.pad(spread, (0, vector.shape[1] - len(spread)))
        shrink = np.linalg.inv(np.eye(len(spread)) + precision @ spread)
        precision, vector = shrink @ precision, (shrink @ vector[..., None])[..., 0]
    widths = widths[data.terms.index(model.names)]
    fit = ModelThroughSegments.fit(segments.design(model), precision, vector, widths)
    linear = model.linear  # The couplings of witnesses are held at the model's.
    precision, slope = precision[:, linear, linear], fit.slopes[:, linear]
    carried, covariance = fit.levers[:, linear], fit.covariance

    found = [Wander(0.0, 0.0, 1.0, 0.0)]
    for runs in misfit_of_runs(precision, slope):
        lever, chi2 = np.add.reduceat(carried, runs.starts), float(runs.chi2.sum())
        explained = np.einsum("sij,sik->jk", lever, runs.covariance @ lever, optimize=True)
        seen = np.einsum("sij,sji->", runs.covariance, runs.precision)
        dof = float(seen - np.sum(covariance * explained))
        if dof > _LEAST_DOF and len(runs.starts) > 1:
            stray = np.sqrt(max(chi2 - dof, 0) / np.einsum("sii->", runs.precision))
            found.append(Wander(chi2, dof, float(chdtrc(dof, chi2 / NOISE_SLACK)), float(stray)))
    return min(found, key=lambda wander: (wander.p_value, -wander.size))


def _slow_noise(data: Compressed, duration: float) -> Array:
    """The covariance that it gives a segment's 24 couplings, with room for its slowest part."""
    f = np.geomspace(data.dws.stated.shape.lowest, data.scope.band[0], 200)
    variance = 2 * np.trapezoid((data.dws.stated.shape(f) * np.sinc(f * duration)) ** 2, f)
    units = np.eye(12).reshape(12, 6, 2) * data.dws.asd.reshape(6, 2)
    at = data.terms.linearisation
    changes = np.array([(at(0, tilt) - at(0)) @ data.best.theta for tilt in units])
    return variance * changes.T @ changes
