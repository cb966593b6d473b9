"""Cross spectra of regressors, transfer functions and a residual: what one pass keeps of the data.

In each bin the whitened TTL in channel c is Σ T[c, p]·h[p, r]·A[r]: the regressors A, weighted into
the 12 ports by h, and carried to the channels by T. A pass subtracts the TTL of one choice of h,
the *centre*, exactly, and leaves the residual e. Another h leaves

    e − T·Δ·A,        Δ = h − centre,

whose cross power is quadratic in Δ. Since Δ is small, T may be averaged over a fine band there, and
coefficients, gains and lags can all change without another look at the data.

The axes b, c and d, p and q, and r are the fine band, the channel, the port and the regressor.
Ports and regressors are grouped by spacecraft, as `instrument.terms` lays them out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms
from .gram import Gram
from .kernels import expand_gram
from .matrices import block_diagonal, dagger, positive

#: Fine bands in all, over each of which T changes little; and in one band of the likelihood.
FINE_BANDS, FINE_PER_BAND = 64, 2
#: For each port here, its number in the order that TDI takes.
PORT_ORDER = np.arange(12).reshape(2, 3, 2).swapaxes(0, 1).ravel()


def join_fine_bands(values: Array) -> Array:
    """Sums (fine band, ...) as sums over the bands of the likelihood."""
    return values.reshape(-1, FINE_PER_BAND, *values.shape[1:]).sum(axis=1)


@dataclass(frozen=True)
class CrossSpectra:
    """Sums over the bins of each fine band, which is the first axis of every array."""

    terms: Terms
    edges: Array
    #: The effective numbers of bins of the residual, and of the regressors.
    counts: Array
    bins: Array
    #: See `Gram`.
    log_det: Array
    shares: dict[str, Array]
    #: Σ A[r]·A*[s].
    regressors: Array
    #: The means of T[c, p]·T*[d, q], and of T.
    transfers: Array
    mean_transfers: Array
    #: With e the residual: Σ T[c, p]·e*[d]·A[r]; Σ e*[d]·A[r]; and Σ e[c]·e*[d].
    cross: Array
    coherent: Array
    power: Array
    #: The h that was subtracted, (bands, 3, 4, local), and the lags that T already undoes.
    centre: Array
    lag: Array
    #: The unit of each regressor, (3, local): the stated noise ASD of its signal.
    units: Array
    #: The means of slow_k·slow_l over the data, (3, slow, slow).
    moments: Array

    @property
    def mean_tau(self) -> float:
        """The middle of the data, in days."""
        return float(self.moments[0, 0, 1])

    def port_weights(self, theta: Array) -> Array:
        """From a spacecraft's regressors to its ports, (3, 4, local)."""
        return self.terms.port_weights(theta) * self.units[:, None]

    @property
    def channels(self) -> int:
        return self.power.shape[-1]

    @cached_property
    def f(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def advance(self, lag: Array) -> Array:
        """The factors that undo other lags than the centre's, (bands, 3, 1, 1)."""
        return np.exp(2j * np.pi * np.outer(self.f, lag - self.lag))[..., None, None]

    def _step(self, h: Array) -> tuple[Array, Array]:
        """Δ = h − centre as (bands, 12, 3·local), and Σ (Δ·A)*[q]·A[r]."""
        delta = block_diagonal(h - self.centre)
        return delta, delta.conj() @ self.regressors.swapaxes(1, 2)

    def power_at(self, h: Array) -> tuple[Array, Array]:
        """The cross power of the residual that `h` leaves, and of its change from the centre."""
        delta, moved = self._step(h)
        overlap = np.einsum("bcpdr,bpr->bcd", self.cross, delta)
        change = np.einsum("bcpdq,bpq->bcd", self.transfers, delta @ moved.swapaxes(1, 2))
        return self.power - overlap - dagger(overlap) + change, change

    def weighted(self, weights: Array) -> tuple[Array, Array]:
        """`transfers` and `cross`, summed over the channels with an inverse covariance by band."""
        bands, count = len(weights), self.channels
        out = [np.zeros((bands, 12, x.shape[-1]), complex) for x in (self.transfers, self.cross)]
        for c, d in np.ndindex(count, count):
            if weights[:, d, c].any():
                for total, x in zip(out, (self.transfers, self.cross), strict=True):
                    total += weights[:, d, c, None, None] * x[:, c, :, d]
        return out[0], out[1]

    def slopes(self, h: Array, weights: Array) -> tuple[Array, Array]:
        """`weighted`, for the residual that `h` leaves: (bands, 12, 12), (bands, 12, 3·local)."""
        transfers, cross = self.weighted(weights)
        return transfers, cross - transfers @ self._step(h)[1]

    def coherent_at(self, h: Array) -> Array:
        """Σ e*[d]·A[r] for the residual that `h` leaves."""
        return self.coherent - self.mean_transfers.conj() @ self._step(h)[1]

    def for_channels(self, count: int) -> "CrossSpectra":
        """The first channels. Whitening is triangular, so they do not depend on the others."""
        c = slice(count)
        return replace(
            self,
            log_det=self.log_det[:, c],
            shares={name: share[:, c, c] for name, share in self.shares.items()},
            transfers=self.transfers[:, c, :, c],
            mean_transfers=self.mean_transfers[:, c],
            cross=self.cross[:, c, :, c],
            coherent=self.coherent[:, c],
            power=self.power[:, c, c],
        )

    def through(self, theta: Array, errors: Array) -> Array:
        """The cross power that errors of the first n signals, (bands, 3, n, n), let through."""
        terms = self.terms
        by_slow = self.port_weights(theta)[..., terms.modulated].reshape(3, 4, terms.n_slow, -1)
        by_slow = by_slow[..., : errors.shape[-1]]
        ports = np.einsum(
            "spki,skl,bsij,sqlj->bspq", by_slow, self.moments, errors, by_slow, optimize=True
        )
        power = np.einsum("bcpdq,bpq->bcd", self.transfers, block_diagonal(ports))
        return power * self.bins[:, None, None]

    def gram(self, gains: Array, theta: Array, extra_weights: Array | float = 0.0) -> Gram:
        """For the regressors times `gains`, (bands, 3, local, local); any likely θ will do.

        With z the columns and e the residual that θ leaves, the data are y = e + z·θ. That turns
        the products of z and e into the last row and column, those of y. The `extra_weights` are a
        part of h that no coefficient multiplies, and are taken out of y.
        """
        ports, rows, size = self.terms.flat_port, self.terms.flat_row, self.terms.size
        h = self.port_weights(theta) @ gains + extra_weights
        conditioned = block_diagonal(gains) * self.units.reshape(-1, 1)
        regressors = conditioned @ self.regressors @ dagger(conditioned)
        transfers = np.ascontiguousarray(self.transfers)
        matrices = expand_gram(transfers, regressors, ports, rows, FINE_PER_BAND)

        # Σ z·e* and Σ z·(z·θ)*, as (band, channel, coefficient, channel).
        moved = transfers.reshape(len(h), -1, 12) @ self._step(h)[1]
        cross = (self.cross.reshape(moved.shape) - moved) @ conditioned.swapaxes(1, 2)
        with_residual = join_fine_bands(
            cross.reshape(self.cross.shape).swapaxes(3, 4)[:, :, ports, rows]
        )
        with_ttl = matrices[:, :, :size, :, :size] @ theta

        overlap, power = theta @ with_residual, positive(join_fine_bands(self.power_at(h)[0]))
        matrices[:, :, :size, :, size] = with_residual + with_ttl
        matrices[:, :, size, :, :size] = (with_residual + with_ttl).conj().transpose(0, 3, 1, 2)
        matrices[:, :, size, :, size] = power + overlap + dagger(overlap) + theta @ with_ttl
        return Gram(
            self.terms,
            self.edges[::FINE_PER_BAND],
            matrices,
            counts=join_fine_bands(self.counts),
            log_det=join_fine_bands(self.log_det.sum(axis=1)),
            shares={group: join_fine_bands(share) for group, share in self.shares.items()},
        )
