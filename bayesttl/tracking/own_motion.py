"""TTL that no history follows: a coupling's own motion in the band, times the slow pointing.

A walk of strength σ has the PSD 2σ²/(2πf)². Times an angle θ that is large and slow, it adds
2σ²⟨θ²⟩/(2πf)² to its port.

The history cannot show whether a walk goes on at such frequencies. Nor can the residual, while the
term is near the requirement, since the other noise is far louder. So the term counts unless the
residual has no room for it.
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

#: The residual is compared with the model in pools of so many bins, which gives its power to 10%.
#: The room in it is its excess over the model, plus so many σ.
_LEAST_BINS, _SIGMAS = 100, 2.0


@dataclass(frozen=True)
class OwnMotion:
    """PSDs over the requirement's, by Michelson channel and band of `Leftover`."""

    f: Array
    #: For a walk of strength 1 in each of the 24 couplings, which is the last axis.
    response: Array
    #: The most that the residual may hold beyond the noise model. Version 0.2 kept only what it
    #: surely holds.
    excess: Array

    @classmethod
    def of(cls, data: Compressed, pointing: Array) -> "OwnMotion":
        """`pointing` is the mean square of the twelve angles below the band."""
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

    def of_walk(self, walk: float, own_walks: dict[str, float]) -> Array:
        """If the walk goes on within the band."""
        strengths = np.array([own_walks.get(name, walk) for name in LINEAR.names])
        return self.response @ strengths**2

    def power(self, walk: float, own_walks: dict[str, float]) -> Array:
        """As much of that as the residual has room for.

        Motion that has fallen below a walk's spectrum stays below it at all higher frequencies.
        """
        whole = self.of_walk(walk, own_walks)
        capped = (whole > self.excess) & (self.excess > 0)
        share = np.divide(self.excess, whole, out=np.ones_like(whole), where=capped)
        return np.minimum(whole * np.minimum.accumulate(share, axis=-1), self.excess)

    def warning(self, power: Array) -> str | None:
        """For the result of `power`, if that alone is above the requirement."""
        if power.max() < 1:
            return None
        top = self.f[power.max(axis=0) >= 1].max()
        return (
            f"Below {top * 1e3:.2g} mHz, the couplings' own motion times the slow pointing may "
            f"leave up to {power.max() ** 0.5:.2g} times the requirement. No history can follow it."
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
    error = np.maximum(ratio, 1) / np.sqrt(pools @ counts)[:, None]
    room = pools.T @ (np.maximum(ratio - 1, 0) + _SIGMAS * error)
    return (room * model / counts[:, None]).T
