"""The TTL that subtraction leaves, relative to the requirement, without knowing the truth.

Subtracting Ĉ·G·â from (C + δC(t))·a leaves three parts, whose powers add:

    (C − Ĉ)·a      `coefficients`: their error, on the true jitter
    Ĉ·(a − G·â)    `sensing`: the sensors' noise, times the couplings
    δC(t)·a        `motion`: the couplings' own, which the model does not follow

The requirement is noise of the mission's `ttl_requirement` in each link, carried through the same
channel; for equal arms that is the paper's 0.3 pm curve.
"""

from collections.abc import Sequence

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.cross_spectra import FINE_PER_BAND, CrossSpectra
from ..likelihood.matrices import dagger, diagonal_blocks
from ..noise.missions import Mission
from ..noise.sensing import SensingNoise
from ..results.findings import CAUSES, Interval, LeftoverCurves, Requirement
from ..results.summary import TrueLeftover
from ..tdi.combinations import channels_left
from ..tdi.response import Response

QUANTILES = (0.05, 0.5, 0.95)
#: Enough to average over the zeros of a long arm's channels.
_POINTS_PER_BAND = 24
#: So many draws give a probability of 95% to under one point.
_DRAWS = 1000


def band_grid(edges: Array) -> Array:
    """Frequencies spread evenly within each band, (bands, points)."""
    return (
        edges[:-1, None]
        + np.outer(np.diff(edges), np.arange(0.5, _POINTS_PER_BAND)) / _POINTS_PER_BAND
    )


def per_link(ports: Array) -> Array:
    """Transfers (channel, port, f), scaled so that unit noise in each link gives unit power."""
    return ports / np.sqrt((np.abs(ports[:, :6]) ** 2).sum(axis=1, keepdims=True))


def _of_regressors(errors: Array, spectra: CrossSpectra) -> Array:
    """From the errors of the first signals to those of the regressors, under each slow factor."""
    terms, missing = spectra.terms, spectra.terms.n_signals - errors.shape[-1]
    errors = np.pad(errors, [(0, 0), (0, 0), (0, missing), (0, missing)])
    out = np.zeros((len(errors), 3, terms.n_local, terms.n_local), dtype=complex)
    modulated = out[..., terms.modulated, terms.modulated]
    modulated[:] = np.einsum("skl,bsij->bskilj", spectra.moments, errors).reshape(modulated.shape)
    return out


class Leftover:
    """Band means of PSD over requirement, as quadratic forms (channel, band, term, term).

    `regressors` holds the true regressors' cross spectra over the requirement's PSD, (band,
    spacecraft, local, local). `errors` holds the same of the true ones less the conditioned ones.
    """

    def __init__(
        self,
        terms: Terms,
        mission: Mission,
        channels: Sequence[str],
        delays: Array,
        grid: Array,
        regressors: Array,
        errors: Array,
    ) -> None:
        self.terms, self.mission, self.channels, self.grid = terms, mission, tuple(channels), grid
        self.michelson = [k for k, channel in enumerate(channels) if channel != "zeta"]
        self.f, self.widths = grid.mean(axis=1), (grid[:, 1] - grid[:, 0]) * grid.shape[1]
        self._ports = per_link(Response(grid.ravel(), delays).ports(channels))
        by_band = self._ports.reshape(len(channels), 12, *grid.shape).transpose(0, 2, 1, 3)
        transfer = by_band @ by_band.conj().swapaxes(-1, -2) / grid.shape[1]
        spacecraft, row, port = terms.spacecraft, terms.row, terms.link_port
        transfer = transfer[:, :, port[:, None], port] * (spacecraft[:, None] == spacecraft)
        #: Of the coefficients' error, and of the coefficients themselves.
        self.error_forms, self.sensing_forms = (
            (transfer * spectra[:, spacecraft[:, None], row[:, None], row]).real.copy()
            for spectra in (regressors, errors)
        )

    @classmethod
    def of(cls, data: Compressed) -> "Leftover":
        """For the jitter that the data show."""
        return cls.from_spectra(
            data.best.spectra,
            data.best.gains,
            data.dws.errors,
            data.dws.stated,
            data.scope.mission,
            data.scope.lost_arm,
            data.scope.delays,
        )

    @classmethod
    def from_spectra(
        cls,
        spectra: CrossSpectra,
        gains: Array,
        errors: Array,
        noise: SensingNoise,
        mission: Mission,
        lost_arm: str | None,
        delays: Array,
    ) -> "Leftover":
        """See `Compressed` for the arguments."""
        used = spectra.counts.reshape(-1, FINE_PER_BAND).sum(axis=1) > 0
        ratio = (noise.shape(spectra.f) / mission.ttl_requirement(spectra.f)) ** 2
        units = spectra.units

        def relative(sums: Array) -> Array:
            sums = sums * ratio[:, None, None, None] * units[..., None] * units[:, None]
            bins = spectra.bins.reshape(-1, FINE_PER_BAND).sum(axis=1)[used, None, None, None]
            return sums.reshape(-1, FINE_PER_BAND, *sums.shape[1:]).sum(axis=1)[used] / bins

        conditioned = relative(gains @ diagonal_blocks(spectra.regressors) @ dagger(gains))
        unknown = relative(_of_regressors(errors, spectra) * spectra.bins[:, None, None, None])
        grid = band_grid(spectra.edges[::FINE_PER_BAND])[used]
        channels = channels_left(lost_arm)
        return cls(spectra.terms, mission, channels, delays, grid, conditioned + unknown, unknown)

    def from_errors(self, errors: Array) -> Array:
        """The part from the coefficients' errors (n, size), as (n, channels, bands).

        Here and below, coefficients are the first of `terms`; any later ones are zero.
        """
        wrong = np.flatnonzero(errors.any(axis=0))
        p, q = (wrong[k] for k in np.triu_indices(len(wrong)))
        forms = self.error_forms[..., p, q] * (2 - (p == q))
        return np.maximum(np.tensordot(errors[:, p] * errors[:, q], forms, (1, 2)), 0)

    def from_sensing(self, estimate: Array) -> Array:
        """The part from the sensing noise, (channels, bands)."""
        size = len(estimate)
        return np.maximum(self.sensing_forms[..., :size, :size] @ estimate @ estimate, 0)

    def from_ports(self) -> Array:
        """The part from noise at the requirement's level in one port, (channels, bands, 12)."""
        power = np.abs(self._ports.reshape(len(self.channels), 12, *self.grid.shape)) ** 2
        return power.mean(axis=-1).swapaxes(1, 2)

    def worst(self, power: Array) -> Array:
        """The highest ASD ratio of any Michelson channel, from (..., channels, bands)."""
        return np.sqrt(power[..., self.michelson, :].max(axis=(-1, -2)))

    def assess(
        self,
        estimate: Array,
        draws: Array,
        measured: Array | float = 0.0,
        motion: Array | float = 0.0,
    ) -> Requirement:
        """The verdict for subtracting `estimate`, if the truth is like the `draws`.

        `measured` is further power, which the data show and the draws do not, and `motion` is that
        of the couplings' own motion. Each is by band, or by channel and band. The record's ASDs are
        of the equivalent noise in one link, in m/√Hz.
        """
        from_errors = self.from_errors(draws[:: max(len(draws) // _DRAWS, 1)] - estimate)
        parts = {
            "coefficients": from_errors.mean(axis=0),
            "sensing": self.from_sensing(estimate),
            "motion": motion,
            "unexplained": measured,
        }
        causes = np.array(np.broadcast_arrays(*(parts[cause] for cause in CAUSES)))
        power = from_errors + parts["sensing"] + motion + measured
        in_michelson = causes[:, self.michelson].reshape(len(CAUSES), -1)
        limited_by = CAUSES[np.argmax(in_michelson[:, np.argmax(in_michelson.sum(axis=0))])]

        quantiles = np.quantile(power, QUANTILES, axis=0)
        curves = dict(zip(("q05", "q50", "q95", *CAUSES), (*quantiles, *causes), strict=True))
        curves["unsubtracted"] = self.from_errors(estimate[None])[0]
        worst, unit = self.worst(power), self.mission.ttl_requirement(self.f)
        low, middle, high = np.quantile(worst, QUANTILES)
        return Requirement(
            probability_met=float(np.mean(worst < 1)),
            worst_ratio=Interval(q05=low, q50=middle, q95=high),
            frequency=self.f.tolist(),
            ttl_requirement=unit.tolist(),
            total_requirement=self.mission.total_requirement(self.f).tolist(),
            channels={
                channel: LeftoverCurves(
                    **{name: (np.sqrt(x[k]) * unit).tolist() for name, x in curves.items()}
                )
                for k, channel in enumerate(self.channels)
            },
            limited_by=limited_by,
        )

    def given_truth(self, estimate: Array, truth: Array) -> TrueLeftover:
        """The same from all true coefficients, for comparison."""
        error = truth - np.pad(estimate, (0, len(truth) - len(estimate)))
        power = self.from_errors(error[None])[0] + self.from_sensing(estimate)
        asd = np.sqrt(power) * self.mission.ttl_requirement(self.f)
        by_channel = dict(zip(self.channels, asd.tolist(), strict=True))
        return TrueLeftover(worst_ratio=float(self.worst(power)), channels=by_channel)
