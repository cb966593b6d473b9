"""The TTL that subtraction would leave if the experiment were done differently.

In each band of each Michelson channel, the PSD that is left, over the requirement's, is

    e·Q·e + c·S·c,        e ~ N(0, (F + P)⁻¹).

    e   the coefficients' error, and Q its `error_forms` from `Leftover`
    c   the linear couplings, and S their `sensing_forms`
    F   the Fisher matrix of the data; P the precision of the prior

All channels have a larger F. More data multiply it. A manoeuvre adds the information of its line.
A realignment shrinks c, and with it the sensing noise in the residual, which raises F.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import DAY, Array
from ..instrument.terms import N_ANGLES
from ..likelihood.matrices import dagger, scaled_inverse
from ..noise.covariance import noise_covariance, sensing_covariance
from ..results.findings import LIKELY, AdvisedManoeuvre, AdvisedRealignment
from ..samplers.target import Target
from ..tdi.response import Response
from .leftover import Leftover, per_link

#: Draws of the error. They give its 95% quantile to about 3%.
_DRAWS = 500
#: Only so many bands of a channel, those with the most TTL, can turn out to be its worst.
_WORST_BANDS = 6
#: At its 95% quantile, the power of an error is about this many times its mean.
_UPPER_TAIL = 3.0
#: A manoeuvre swells and fades over a tenth of its duration, which leaves this share of its energy.
_FULL_SWING = 0.875
#: The noise of the lengths counts as at least this share of its model, where the DWS's hides it.
_LEAST_NOISE = 0.25


@dataclass(frozen=True)
class Change:
    """What is done differently. The fields are those of `Remedy`."""

    all_channels: bool = False
    days: float | None = None
    manoeuvre: AdvisedManoeuvre | None = None
    realignment: AdvisedRealignment | None = None


class Outlook:
    """Predicts from one trusted fit, whose posterior is the `target`."""

    def __init__(self, data: Compressed, target: Target, leftover: Leftover) -> None:
        self.data, self.leftover = data, leftover
        is_free = target.free[: data.model.size]
        self.free = data.model.select(np.array(data.model.names)[is_free].tolist())
        self._index, size = data.terms.index(self.free.names), self.free.size
        self._linear = data.terms.coefficients[data.terms.linear]
        #: c, in the middle of the data.
        self.couplings = data.terms.linearisation(data.best.spectra.mean_tau) @ data.best.theta

        fisher = target.likelihood.quadratic(target.expand(target.mode))[1]
        self._fisher = fisher[np.ix_(target.free, target.free)][:size, :size]
        # Under a prior that an earlier result handed on, the target knows more than these data.
        self._earlier = target.fisher[:size, :size] - self._fisher
        self._prior_sd = target.prior.spread()[:size]

        rows, linear = leftover.michelson, data.terms.linear
        self._error_forms = leftover.error_forms[rows][..., self._index[:, None], self._index]
        self._sensing_forms = leftover.sensing_forms[rows][..., linear, linear]
        self._sensing = leftover.from_sensing(data.best.theta)[rows]
        # A search asks for the same times and frequencies again and again.
        self._linearisation = cache(self._linearisation_at)
        self._line = cache(lambda frequency: self._at(np.array([frequency])))
        rng = np.random.default_rng(0)
        self._normal = rng.standard_normal((_DRAWS, size))
        self._signs = rng.choice([-1.0, 1.0], (_DRAWS, len(self.couplings)))

    def worst_ratio(self, change: Change) -> float:
        """The 95% quantile of the TTL's ASD over the requirement, in the worst band."""
        precision, forms = self._precision(change), self._error_forms
        if change.manoeuvre:
            information, band, line = self._manoeuvre(change)
            precision, forms = precision + information, forms.copy()
            forms[:, band] += line
        covariance = scaled_inverse(precision)
        errors = self._normal @ _root(covariance).T
        sensing = self._sensing_draws(change.realignment)
        score = _UPPER_TAIL * np.tensordot(forms, covariance, 2) + sensing.max(axis=0)
        channels, bands = np.indices(score.shape)[0], np.argsort(-score)
        worst = channels[:, :_WORST_BANDS].ravel(), bands[:, :_WORST_BANDS].ravel()
        power = np.sum(errors @ forms[worst] * errors, axis=-1).T + sensing[:, *worst]
        return float(np.sqrt(np.quantile(power.max(axis=1), LIKELY)))

    def sensing_ratio(self, realignment: AdvisedRealignment | None = None) -> float:
        """The same if the coefficients were known exactly."""
        worst = self._sensing_draws(realignment).max(axis=(1, 2))
        return float(np.sqrt(np.quantile(worst, LIKELY)))

    def mosas_by_sensing_noise(self) -> list[str]:
        """The MOSAs that are in use, first the one that lets the most of it through."""
        shares = np.einsum("cbpp->p", self._sensing_forms) * self.couplings**2
        totals: dict[str, float] = {}
        for c, share in zip(self._linear, shares, strict=True):
            totals[c.mosa] = totals.get(c.mosa, 0.0) + share
        lost = self.data.scope.lost_arm or ""
        return [m for m in sorted(totals, key=lambda m: -totals[m]) if set(m) != set(lost)]

    def too_large(self, realignment: AdvisedRealignment | None) -> Array:
        """Which of the linear couplings the realignment changes."""
        if realignment is None:
            return np.zeros(len(self.couplings), dtype=bool)
        chosen = np.array([c.mosa in realignment.mosas for c in self._linear])
        return chosen & (np.abs(self.couplings) > realignment.bound)

    def _realigned(self, realignment: AdvisedRealignment | None, signs: Array) -> Array:
        bound = realignment.bound if realignment else 0.0
        return np.where(self.too_large(realignment), bound * signs, self.couplings)

    def _sensing_draws(self, realignment: AdvisedRealignment | None) -> Array:
        """c·S·c as (draw, channel, band). A realigned coupling may end with either sign."""
        if realignment is None:
            return self._sensing[None]
        forms, now = self._sensing_forms, self.couplings
        after = self._realigned(realignment, self._signs)
        pairs = (after[:, :, None] * after[:, None]).reshape(len(after), -1)
        others = np.maximum(self._sensing - forms @ now @ now, 0)  # Witnesses and drifts.
        return np.tensordot(pairs, forms.reshape(*others.shape, -1), (1, 2)) + others

    def _precision(self, change: Change) -> Array:
        fisher = self._fisher_of_all if change.all_channels else self._fisher
        longer = change.days * DAY / self.data.scope.time.duration if change.days else 1.0
        # Over a longer time, a drift that the prior allows moves a coupling further.
        powers = np.array([c.term.power for c in self.free.coefficients])
        prior = np.diag((self._prior_sd * longer**powers) ** -2.0)
        return fisher * longer * self._quieter(change) + self._earlier + prior

    @cached_property
    def _fisher_of_all(self) -> Array:
        return self.data.best.information.widened(self.free)

    def _quieter(self, change: Change) -> float:
        """By how much a realignment lowers the residual's power, as a mean over the bins."""
        if change.realignment is None:
            return 1.0
        spectra, errors = self.data.best.spectra, self.data.dws.errors[..., :N_ANGLES, :N_ANGLES]
        count = self._channel_count(change)
        now, after = (
            self._residual(self._fine_bands, couplings, errors)[:, :count, :count]
            for couplings in (self.couplings, self._clipped(change))
        )
        ratio = np.einsum("fcc->f", np.linalg.solve(after, now)).real / count
        return max(float(np.average(ratio, weights=spectra.counts)), 1.0)

    def _manoeuvre(self, change: Change) -> tuple[Array, int, Array]:
        """Its Fisher matrix; and the band of its own motion, with what that adds to Q there."""
        plan, scope, leftover = change.manoeuvre, self.data.scope, self.leftover
        assert plan is not None
        line, count = self._line(plan.frequency), self._channel_count(change)
        # A line stands far above the sensor's noise, so none of that noise is conditioned away.
        sensor = (self.data.dws.asd / self.data.dws.stated.scale)[..., None] ** 2 * np.eye(N_ANGLES)
        noise = self._residual(line, self._clipped(change), sensor[None])[0, :count, :count]
        ports = self.data.terms.link_port[self.data.terms.linear]
        columns = line.ports[:count, ports, 0]
        information = 2 * (dagger(columns) @ np.linalg.solve(noise, columns)).real

        band = int(np.argmin(np.abs(leftover.f - plan.frequency) / leftover.widths))
        bins = leftover.widths[band] * scope.time.duration * scope.share_used
        michelson = line.michelson[:, ports, 0]
        forms = (michelson[:, :, None] * michelson[:, None].conj()).real
        forms /= bins * scope.mission.ttl_requirement(line.f) ** 2

        energy = _FULL_SWING * plan.duration * plan.amplitude**2 / 2
        both = np.concatenate([information[None], forms]) * energy
        total = np.zeros((len(both), self.free.size, self.free.size))
        names = np.array([f"{c.angle}_{c.mosa}" for c in self._linear])
        for angle, start in zip(plan.angles, plan.starts, strict=True):
            moved = np.flatnonzero(names == angle)
            then = self._linearisation(start + plan.duration / 2)[moved]
            total += then.T @ both[:, moved[:, None], moved] @ then
        return total[0], band, total[1:]

    def _linearisation_at(self, seconds: float) -> Array:
        """From the free coefficients to the linear couplings at that time."""
        return self.data.terms.linearisation(seconds / DAY)[:, self._index]

    def _clipped(self, change: Change) -> Array:
        return self._realigned(change.realignment, np.sign(self.couplings))

    def _channel_count(self, change: Change) -> int:
        return self.data.best.spectra.channels if change.all_channels else self.data.gram.channels

    def _residual(self, at: "_Transfers", couplings: Array, errors: Array) -> Array:
        """Its cross spectra, (f, channel, channel), if the angles have these `errors`."""
        stated = self.data.dws.stated
        sensing = sensing_covariance(at.ports, couplings, stated.scale, errors)
        return np.moveaxis(at.noise + sensing * stated.shape(at.f) ** 2, -1, 0)

    def _at(self, f: Array) -> "_Transfers":
        scope = self.data.scope
        response = Response(f, scope.delays)
        sources = noise_covariance(scope.mission, scope.all_channels, response)
        noise = self._noise_over_model * np.sum(list(sources.values()), axis=0)
        michelson = per_link(response.ports(self.leftover.channels))[self.leftover.michelson]
        return _Transfers(f, response.ports(scope.all_channels), michelson, noise)

    @cached_property
    def _fine_bands(self) -> "_Transfers":
        return self._at(self.data.best.spectra.f)

    @cached_property
    def _noise_over_model(self) -> float:
        """The power of the lengths' own noise over its model, as the median over the bands."""
        best = self.data.best
        used = best.spectra.counts > 0
        measured, sensing, model = (
            np.einsum("bcc->b", x).real[used]
            for x in (
                best.power_at(best.theta),
                best.spectra.shares["dws"],
                np.sum(list(best.spectra.shares.values()), axis=0),
            )
        )
        return max(float(np.median((measured - sensing) / (model - sensing))), _LEAST_NOISE)


@dataclass(frozen=True)
class _Transfers:
    """What the lengths are like at the frequencies `f`, which are each array's last axis."""

    f: Array
    #: From the ports to all channels of the fit, and to the Michelson channels `per_link`.
    ports: Array
    michelson: Array
    #: The cross spectra of the lengths' own noise in all channels.
    noise: Array


def _root(covariance: Array) -> Array:
    """R, with R·Rᵀ the covariance, whose rows may differ widely in scale."""
    sd = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    return sd[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
