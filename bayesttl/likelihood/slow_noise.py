"""The error that slow sensing noise puts into the wavefront terms and their neighbours.

Quadratic terms multiply the jitter by the slow pointing, which is known only to the sensor's noise
below the band. That noise moves the transmit coupling slowly and at random, and the part of the
movement that resembles the pointing, or a polynomial in time, goes straight into the estimates.
It leaves no trace in the residual, so the likelihood is widened by its known covariance instead.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from ..coefficients import DEFAULT_BOUNDS, linearisation
from ..constellation import DAY, Array
from ..parallel import ordered_map
from .density import Likelihood, quick_fit
from .gram import Gram
from .passes import Passes
from .segments import Segment

#: Coarse samples in one Fourier transform; longer data are taken as independent pieces.
_PIECE = 2**14


def _basis_matrices(size: int) -> Array:
    """B_k, (15, 24, size): the linear coupling is Σ b_k(t)·B_k·θ for b = (1, τ, τ², 12 tilts)."""
    back, now, ahead = (linearisation(tau) for tau in (-1.0, 0.0, 1.0))
    tilts = [linearisation(0.0, unit.reshape(6, 2)) - now for unit in np.eye(12)]
    return np.array([now, (ahead - back) / 2, (ahead + back) / 2 - now, *tilts])[..., :size]


def _overlaps(passes: Passes) -> Array:
    """The covariance of the weighted time averages of b_k(t)·ν(t), for noise ν of level 1."""
    layout, time = passes.analyser.layout, passes.analyser.recording.time
    step = max(0.5 / layout.band[0], time.dt)

    def coarse(segment: Segment) -> tuple[Array, Array]:
        elapsed = time.elapsed(np.arange(segment.start, segment.stop))
        tilts = passes.pointing.tilts(segment.start, segment.stop).reshape(12, -1)
        basis = np.vstack([(elapsed / DAY) ** np.arange(3)[:, None], tilts])
        basis *= layout.frame(segment).sample_weights * passes.weights.get(segment, 1.0)
        cells, firsts = np.unique((elapsed // step).astype(int), return_index=True)
        return cells, np.add.reduceat(basis, firsts, axis=1)

    cells, sums = map(np.hstack, zip(*ordered_map(coarse, passes.segments), strict=True))
    sums /= sums[0].sum()
    f = fft.rfftfreq(2 * _PIECE, step)
    power = passes.conditioner.noise.shape(f) ** 2 * f[1]
    total = np.zeros((15, 15))
    for piece in np.unique(cells // _PIECE):
        inside, series = cells // _PIECE == piece, np.zeros((2 * _PIECE, 15))
        np.add.at(series, cells[inside] % _PIECE, sums[:, inside].T)
        spectra = fft.rfft(series, axis=0)
        total += ((spectra.conj().T * power) @ spectra).real
    return total


def widened(gram: Gram, passes: Passes) -> Gram:
    """The Gram matrices of a model with quadratic terms, convolved with that error.

    With H the Fisher matrix and E the covariance that the noise adds to the slope of ln L, the
    estimate has the covariance H⁻¹(H + E)H⁻¹. Shrinking θ towards the estimate achieves that.
    """
    theta, scale = quick_fit(gram)[0], DEFAULT_BOUNDS[: gram.size]
    fisher = Likelihood(gram, "free")._quadratic(theta)[1]
    matrices = _basis_matrices(gram.size)
    # How one unit of each angle's noise changes the 24 linear coefficients, and the slope of ln L.
    changes = matrices[3:] @ theta * passes.conditioner.noise.scale.reshape(12, 1)
    slopes = np.einsum("klp,nl->nkp", matrices, changes @ fisher[:24, :24]) * scale
    extra = np.einsum("nkp,kl,nlq->pq", slopes, _overlaps(passes), slopes, optimize=True)

    precision = fisher * np.outer(scale, scale)
    root = np.linalg.cholesky(precision + np.diag(1 + 1e-13 * precision.diagonal())).T
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse.T @ extra @ inverse)
    factors = (1 + np.maximum(values, 0)) ** -0.5
    shrink = inverse @ (vectors * factors) @ vectors.T @ root * np.outer(scale, 1 / scale)

    mapping = np.eye(gram.size + 1)  # On v = (−θ, 1).
    mapping[:-1, :-1], mapping[:-1, -1] = shrink, shrink @ theta - theta
    mapped = ((gram.matrices @ mapping).swapaxes(2, 4) @ mapping).swapaxes(2, 4)
    # A convolution keeps the likelihood's integral, and so the evidence.
    log_det = gram.log_det - np.log(factors).sum() / len(gram.log_det)
    return replace(gram, matrices=np.ascontiguousarray(mapped), log_det=log_det)
