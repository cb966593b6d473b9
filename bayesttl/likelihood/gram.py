"""Gram matrices of whitened spectra: all that the likelihood needs to know of the data."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms
from .bands import merge_starts

#: Bins that a band needs, for each channel, to estimate its noise from.
BINS_PER_BAND = 60


@dataclass(frozen=True)
class Gram:
    """Sums over the bins of each band.

    With z the whitened [columns, data] and v = (−θ, 1), the residual's cross power in band b is
    Q_b[c, d] = Σ_pq v_p · matrices[b, c, p, d, q] · v_q, where matrices = Σ z_cp·z*_dq.
    """

    terms: Terms
    edges: Array
    matrices: Array
    #: The effective number of bins; where the noise model is right, Q_b has the mean counts·I.
    counts: Array
    #: Σ ln det of the PSD that the data were whitened with.
    log_det: Array
    #: Each noise group's part of the expected Q_b, (bands, channels, channels).
    shares: dict[str, Array] = field(default_factory=dict)

    @property
    def channels(self) -> int:
        return self.matrices.shape[1]

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.terms.size

    def power(self, theta: Array) -> Array:
        """Q_b(θ), (bands, channels, channels)."""
        v = np.append(-theta, 1.0)
        return np.einsum("bcpd,p->bcd", self.matrices @ v, v)

    def for_model(self, model: Terms) -> "Gram":
        """Some of the coefficients, with the others at zero."""
        keep = np.append(self.terms.index(model.names), self.size)
        matrices = self.matrices.take(keep, axis=2).take(keep, axis=4)
        return replace(self, terms=model, matrices=matrices)

    def for_channels(self, part: slice) -> "Gram":
        """Some of the whitened channels. The normalisation is no longer right."""
        shares = {name: share[:, part, part] for name, share in self.shares.items()}
        return replace(self, matrices=self.matrices[:, part, :, part], shares=shares)

    def merged(self, least: float) -> "Gram":
        """Neighbouring bands joined until each has `least` bins to estimate its noise from."""
        starts = merge_starts(self.counts, least)

        def join(values: Array) -> Array:
            return np.array([part.sum(axis=0) for part in np.split(values, starts[1:])])

        shares = {name: join(share) for name, share in self.shares.items()}
        edges = self.edges[[*starts, -1]]
        matrices, counts, log_det = map(join, (self.matrices, self.counts, self.log_det))
        return Gram(self.terms, edges, matrices, counts, log_det, shares)
