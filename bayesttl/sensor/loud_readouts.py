"""Which readouts may be far noisier than the rest, by the power that they leave in the residual.

Without a loop, a noisy readout shrinks its own coefficients by N_k/P, and the coherence of the
lengths with the angles can hardly tell that from smaller coefficients. But its noise also stays in
the residual, times those coefficients. The residual's covariance in a pool b of bands is

    Σ_b = a_b·M_b + Σ_k N_k·U_kb − X_b.

M is the noise model and a_b its unknown scale. U_k is what a unit noise of readout k puts into the
channels, and X the part of the noise that the gains have taken out. We fit a and N, neither of
which can be negative.

Other noise can mimic U_k, so this is no measurement of N_k. It only widens the prior of the
readouts that it points to, which can cost width but never honesty.
"""

import numpy as np
from scipy.optimize import nnls

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES, N_PORTS
from ..likelihood.matrices import dagger
from .posterior import Evaluation, JointPosterior

#: Where the residual cannot tell, N_k stays within about this many stated PSDs of the stated one.
_REACH = 30.0
#: Twelve free levels gain more than this in χ² by chance once in a hundred fits. Only the share of
#: the gain beyond it counts, or the widths of clean data would vary for no reason.
_BY_CHANCE = 26.0


def suspected_noise(posterior: JointPosterior, at: Evaluation) -> Array:
    """N_k in units of the stated PSD, (spacecraft, readout)."""
    spectra, pools, counts = posterior.spectra, posterior.pools, posterior.counts
    stated = posterior.prior.stated_levels
    taken_out = np.tensordot(pools, posterior.noise_taken_out(at.model), 1)
    observed = at.noise * counts[:, None, None] + taken_out
    model = np.tensordot(pools, np.sum(list(spectra.shares.values()), axis=0), 1)
    by_pool = np.einsum("ab,bcd->abcd", np.eye(len(pools)), model)
    by_readout = np.einsum("ab,kbcd->kacd", pools, _unit_noises(posterior, at.point.theta))

    # After whitening with Σ, each entry of a pool's sums scatters by the root of its bins.
    whitener = np.linalg.inv(np.linalg.cholesky(at.noise)) / counts[:, None, None] ** 0.25
    whitened = whitener @ np.concatenate([observed[None], by_readout, by_pool]) @ dagger(whitener)
    data, *columns = whitened.reshape(len(whitened), -1).view(float)
    prior = np.eye(stated.size, len(columns)) / (_REACH * stated.reshape(-1, 1))
    design = np.vstack([np.transpose(columns), prior])
    best, chi2 = _non_negative_fit(design, np.append(data, np.full(stated.size, 1 / _REACH)))
    by_readouts, by_scales = np.hsplit(np.transpose(columns), [stated.size])
    gain = _non_negative_fit(by_scales, data - by_readouts @ stated.ravel())[1] - chi2
    beyond_chance = 1 - _BY_CHANCE / max(gain, _BY_CHANCE)
    return stated + beyond_chance * (best[: stated.size].reshape(stated.shape) - stated)


def _non_negative_fit(design: Array, data: Array) -> tuple[Array, float]:
    """The best factors on the columns, and the χ² that they leave."""
    size = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    best, distance = nnls(design / size, data, maxiter=10**4)
    return best / size, distance**2


def _unit_noises(posterior: JointPosterior, theta: Array) -> Array:
    """U, summed over the bins of each fine band: (one of twelve readouts, band, c, d)."""
    spectra, terms = posterior.spectra, posterior.spectra.terms
    weights = spectra.port_weights(theta)[..., terms.modulated]
    weights = weights.reshape(3, N_PORTS, terms.n_slow, -1)[..., :N_ANGLES]
    ports = np.einsum("spik,sij,sqjk->skpq", weights, spectra.moments, weights)
    bands, count = len(spectra.bins), spectra.channels
    transfers = spectra.transfers.reshape(bands, count, 3, N_PORTS, count, 3, N_PORTS)
    power = np.einsum("bcspdsq,skpq,b->skbcd", transfers, ports, spectra.bins, optimize=True)
    return power.reshape(-1, bands, count, count)
