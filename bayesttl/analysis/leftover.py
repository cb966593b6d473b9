"""The TTL that subtraction leaves, relative to the requirement, without knowing the truth.

Subtracting Ĉ·G·â from C·a leaves (C − Ĉ)·a + Ĉ·(a − G·â): the coefficients' error on the true
jitter, and the sensing noise. The requirement is noise of the mission's `ttl_requirement` in each
link, carried through the same channel; for equal arms that is the paper's 0.3 pm curve.
"""

from collections.abc import Sequence

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES, Terms
from ..likelihood.cross_spectra import FINE_PER_BAND, CrossSpectra
from ..likelihood.matrices import dagger, diagonal_blocks
from ..noise.covariance import sensing_covariance
from ..noise.missions import Mission
from ..noise.sensing import SensingNoise
from ..results.findings import Interval, LeftoverCurves, Requirement
from ..results.summary import TrueLeftover
from ..tdi.combinations import channels_left
from ..tdi.response import Response

QUANTILES = (0.05, 0.5, 0.95)
_POINTS_PER_BAND = 24


def band_grid(edges: Array) -> Array:
    """Frequencies spread evenly within each band, (bands, points)."""
    return (
        edges[:-1, None]
        + np.outer(np.diff(edges), np.arange(0.5, _POINTS_PER_BAND)) / _POINTS_PER_BAND
    )


class Leftover:
    """Band means of PSD over requirement, as functions of the coefficients' error.

    `regressors` holds the true regressors' cross spectra over the requirement's PSD, by band and
    spacecraft, (bands, 3, local, local). `errors` holds the same of the true angles less the
    conditioned ones, (bands, 3, 4, 4), and `tau` is the time in days at which they are taken.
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
        tau: float,
    ) -> None:
        self.mission, self.channels, self.grid = mission, tuple(channels), grid
        self.terms, self.errors, self.tau = terms, errors, tau
        self.michelson = [k for k, channel in enumerate(channels) if channel != "zeta"]
        self.f = grid.mean(axis=1)
        ports = Response(grid.ravel(), delays).ports(channels)
        self._ports = ports / np.sqrt((np.abs(ports[:, :6]) ** 2).sum(axis=1, keepdims=True))
        by_band = self._ports.reshape(len(channels), 12, *grid.shape).transpose(0, 2, 1, 3)
        transfer = by_band @ by_band.conj().swapaxes(-1, -2) / grid.shape[1]
        spacecraft, row, port = terms.spacecraft, terms.row, terms.link_port
        spectra = regressors[:, spacecraft[:, None], row[:, None], row]
        spectra = spectra * (spacecraft[:, None] == spacecraft)
        self._forms = (transfer[:, :, port[:, None], port] * spectra).real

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

        def relative(sums: Array, levels: Array) -> Array:
            sums = sums * ratio[:, None, None, None] * levels[..., None] * levels[:, None]
            bins = spectra.bins.reshape(-1, FINE_PER_BAND).sum(axis=1)[used, None, None, None]
            return sums.reshape(-1, FINE_PER_BAND, *sums.shape[1:]).sum(axis=1)[used] / bins

        errors = relative(errors * spectra.bins[:, None, None, None], noise.scale)
        conditioned = gains @ diagonal_blocks(spectra.regressors) @ dagger(gains)
        regressors = relative(conditioned, spectra.units)
        regressors[:, :, :N_ANGLES, :N_ANGLES] += errors
        grid = band_grid(spectra.edges[::FINE_PER_BAND])[used]
        channels = channels_left(lost_arm)
        return cls(
            spectra.terms, mission, channels, delays, grid, regressors, errors, spectra.mean_tau
        )

    def from_errors(self, errors: Array) -> Array:
        """The part from the coefficients' errors (n, size), as (n, channels, bands).

        Here and below, coefficients are the first of `terms`; any later ones are zero.
        """
        wrong = np.flatnonzero(errors.any(axis=0))
        p, q = (wrong[k] for k in np.triu_indices(len(wrong)))
        forms = self._forms[..., p, q] * (2 - (p == q))
        return np.maximum(np.tensordot(errors[:, p] * errors[:, q], forms, (1, 2)), 0)

    def from_sensing(self, estimate: Array) -> Array:
        """The part from the sensing noise, (channels, bands)."""
        coupling = self.terms.linearisation(self.tau)[:, : len(estimate)] @ estimate
        errors = np.repeat(self.errors, self.grid.shape[1], axis=0)
        power = np.einsum(
            "ccf->cf", sensing_covariance(self._ports, coupling, np.ones((3, 4)), errors)
        )
        return power.real.reshape(-1, *self.grid.shape).mean(axis=-1)

    def from_ports(self) -> Array:
        """The part from noise at the requirement's level in one port, (channels, bands, 12)."""
        power = np.abs(self._ports.reshape(len(self.channels), 12, *self.grid.shape)) ** 2
        return power.mean(axis=-1).swapaxes(1, 2)

    def worst(self, power: Array) -> Array:
        """The highest ASD ratio of any Michelson channel, from (..., channels, bands)."""
        return np.sqrt(power[..., self.michelson, :].max(axis=(-1, -2)))

    def assess(self, estimate: Array, draws: Array, measured: Array | float = 0.0) -> Requirement:
        """The verdict for subtracting `estimate`, if the truth is like the `draws`.

        ASDs are of the equivalent noise in one link, in m/√Hz. `measured` is further power by
        band, which the data show and the draws do not.
        """
        sensing = self.from_sensing(estimate)
        power = (
            self.from_errors(draws[:: max(len(draws) // 1000, 1)] - estimate) + sensing + measured
        )
        worst, unit = self.worst(power), self.mission.ttl_requirement(self.f)
        bands = np.quantile(np.sqrt(power), QUANTILES, axis=0) * unit
        unsubtracted = np.sqrt(self.from_errors(estimate[None])[0]) * unit
        low, middle, high = np.quantile(worst, QUANTILES)
        return Requirement(
            probability_met=float(np.mean(worst < 1)),
            worst_ratio=Interval(q05=low, q50=middle, q95=high),
            frequency=self.f.tolist(),
            ttl_requirement=unit.tolist(),
            total_requirement=self.mission.total_requirement(self.f).tolist(),
            channels={
                channel: LeftoverCurves(
                    q05=bands[0, k].tolist(),
                    q50=bands[1, k].tolist(),
                    q95=bands[2, k].tolist(),
                    sensing=(np.sqrt(sensing[k]) * unit).tolist(),
                    unsubtracted=unsubtracted[k].tolist(),
                )
                for k, channel in enumerate(self.channels)
            },
        )

    def given_truth(self, estimate: Array, truth: Array) -> TrueLeftover:
        """The same from all true coefficients, for comparison."""
        error = truth - np.pad(estimate, (0, len(truth) - len(estimate)))
        power = self.from_errors(error[None])[0] + self.from_sensing(estimate)
        asd = np.sqrt(power) * self.mission.ttl_requirement(self.f)
        by_channel = dict(zip(self.channels, asd.tolist(), strict=True))
        return TrueLeftover(worst_ratio=float(self.worst(power)), channels=by_channel)
