"""TTL that no history follows: a coupling's own motion in the band, times the slow pointing.

A walk of strength σ has the PSD 2σ²/(2πf)². Times an angle θ that is large and slow, it adds
2σ²⟨θ²⟩/(2πf)² to its port.

Whether a walk goes on at such frequencies is not known from the history. So it counts only as far
as the residual shows more than the noise model, and other noise may be the cause of that.
"""

from dataclasses import dataclass

import numpy as np

from ..analysis.leftover import Leftover
from ..compression.compressed import Compressed
from ..instrument.constellation import DAY, Array
from ..likelihood.bands import pooling
from ..likelihood.cross_spectra import join_fine_bands
from ..likelihood.matrices import positive
from .model import LINEAR

#: The residual is compared with the model in pools of so many bins, and must exceed it by 4σ.
_LEAST_BINS, _SIGMAS = 100, 4.0


@dataclass(frozen=True)
class OwnMotion:
    """PSDs over the requirement's, by Michelson channel and band of `Leftover`."""

    f: Array
    #: For a walk of strength 1 in each of the 24 couplings, which is the last axis.
    response: Array
    #: What the residual has beyond the noise model, where that is no chance.
    excess: Array

    @classmethod
    def of(cls, data: Compressed, pointing: Array) -> "OwnMotion":
        """`pointing` is the mean square of the twelve angles."""
        leftover = Leftover.of(data)
        f, rows = leftover.f, leftover.michelson
        allowed = data.scope.mission.ttl_requirement(f) ** 2
        walk = 2 / DAY / (2 * np.pi * f) ** 2 / allowed
        response = (
            leftover.from_ports()[rows][..., LINEAR.link_port]
            * pointing[data.terms.angle]
            * walk[:, None]
        )
        return cls(f, response, _excess(data)[rows] / allowed)

    def power(self, walk: float, own_walks: dict[str, float]) -> Array:
        strengths = np.array([own_walks.get(name, walk) for name in LINEAR.names])
        return np.minimum(self.response @ strengths**2, self.excess)

    def warning(self, power: Array) -> str | None:
        """For the result of `power`, if that alone is above the requirement."""
        if power.max() < 1:
            return None
        top = self.f[power.max(axis=0) >= 1].max()
        return (
            f"Below {top * 1e3:.2g} mHz the residual exceeds the noise model by up to "
            f"{power.max() ** 0.5:.2g} times the requirement. The couplings' own motion times the "
            "slow pointing explains that, and no history can follow it."
        )


def _excess(data: Compressed) -> Array:
    """As a PSD in one link, (channels, bands)."""
    spectra, residuals = data.best.spectra, data.best.residuals

    power = positive(data.best.power_at(data.best.theta))
    mixing = residuals.mixing / np.maximum(residuals.links, 1e-300)[..., None, None]
    used = join_fine_bands(spectra.counts) > 0
    counts = join_fine_bands(spectra.counts)[used]
    found = join_fine_bands(np.einsum("fcab,fab->fc", mixing, power).real)[used]
    model = join_fine_bands(np.einsum("fcaa->fc", mixing).real * spectra.counts[:, None])[used]
    pools = pooling(counts, _LEAST_BINS)
    ratio = pools @ (found / model * counts[:, None]) / (pools @ counts)[:, None]
    real = pools.T @ (ratio > 1 + _SIGMAS / np.sqrt(pools @ counts)[:, None])
    return (real * np.maximum(found - model, 0) / counts[:, None]).T
