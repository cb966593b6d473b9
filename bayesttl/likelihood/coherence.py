"""How much of a residual is coherent with the twelve angles, and with any witnesses.

With P, Q and X the summed cross spectra of the angles, of the residual and of both, in n bins,

    χ² = 2n · tr(Q⁻¹·Xᴴ·P⁻¹·X).

This is Pillai's trace, which holds for a residual of any level or distribution. Signals and
uncancelled laser noise raise a residual's power, but not this.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..instrument.constellation import Array
from .bands import pooling
from .cross_spectra import CrossSpectra
from .matrices import block_diagonal, dagger, positive

#: Bands are pooled to so many bins: several times the twelve angles, or χ² would saturate.
_LEAST_BINS = 50
#: A combination of the angles with less than this share of their power is only rounding.
_ROUNDING = 1e-9
#: The p-value at which any test of a fit fails. Together they raise far under 1% of false alarms.
ALARM = 1e-6
#: Coherence below this share of the residual's power is within what the approximations leave.
LEAST_SHARE = 0.01


@dataclass(frozen=True)
class Coherence:
    """Over pools of fine bands; `pools` is (pools, bands)."""

    pools: Array
    counts: Array
    #: Each pool's χ², and what chance gives on average.
    chi2: Array
    dof: Array
    #: The whitened power of the coherent part beyond chance, summed over bins and channels.
    power: Array
    channels: int

    @property
    def share(self) -> float:
        """The part of the residual that the angles explain beyond chance."""
        return float((self.chi2 - self.dof).sum() / (2 * self.channels * self.counts.sum()))

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.dof.sum(), self.chi2.sum()))

    @property
    def is_real(self) -> bool:
        return self.share > LEAST_SHARE and self.p_value < ALARM


def coherence(spectra: CrossSpectra, h: Array, directions: Array) -> Coherence:
    """Of what `h` leaves, with the first n signals under `directions`, (bands, 3, n, n)."""
    pools = pooling(spectra.counts, _LEAST_BINS)
    rows = block_diagonal(directions)
    signals = (
        spectra.terms.n_local * np.arange(3)[:, None] + np.arange(directions.shape[-1])
    ).ravel()
    angles = rows @ spectra.regressors[:, signals[:, None], signals] @ dagger(rows)
    # Holes leave the residual fewer bins than the angles have.
    angles *= (spectra.counts / np.maximum(spectra.bins, 1e-300))[:, None, None]
    cross = rows @ spectra.coherent_at(h)[..., signals].swapaxes(1, 2)
    angles, cross, power = (
        np.tensordot(pools, x, 1) for x in (angles, cross, spectra.power_at(h)[0])
    )
    size = np.sqrt(np.maximum(np.einsum("bii->bi", angles).real, 1e-100))
    values, vectors = np.linalg.eigh(angles / size[:, :, None] / size[:, None])
    present = values > _ROUNDING
    cross = (
        dagger(vectors)
        @ (cross / size[..., None])
        * (present / np.sqrt(np.abs(values) + 1e-100))[..., None]
    )
    explained, power = dagger(cross) @ cross, positive(power)
    total = np.einsum("bcc->b", power).real
    power += (1e-10 * total + 1e-30)[:, None, None] * np.eye(spectra.channels)
    counts, rank = pools @ spectra.counts, present.sum(axis=1)
    chi2 = (
        2
        * counts
        * np.minimum(np.einsum("bcc->b", np.linalg.solve(power, explained)).real, spectra.channels)
    )
    beyond = np.einsum("bcc->b", explained).real - total * rank / counts
    return Coherence(pools, counts, chi2, 2.0 * rank * spectra.channels, beyond, spectra.channels)
