"""The likelihood of the coefficients, from Gram matrices, under three views of the noise."""

import numpy as np
from scipy.special import gammaln

from ..errors import InputError
from ..instrument.constellation import Array
from ..priors.prior import NOISE_PARAMETERS
from .gram import Gram
from .kernels import pair_products

#: Shape and scale of the inverse gamma prior on a band's level, in units of the model. Both are
#: small, so that noise far above or below the model is taken as it is.
_SHAPE = _SCALE = 0.01
#: Points at a time; their products of pairs then fit into the processor's cache.
_BATCH = 256
#: A quick fit ends after so many Newton steps, or at a step whose χ² is below this.
_MOST_STEPS, _CONVERGED = 30, 0.1


class Likelihood:
    """ln L of points with the last axis in the order of `names`, normalising constants included.

    Coefficients are in the units of the result files. With Q_b the whitened residual's cross power
    in band b, n_b its number of bins and C_b the noise covariance:

    - ``fixed``: −Σ_b (tr C_b⁻¹Q_b + n_b ln det C_b), with the model's C_b;
    - ``physical``: the same, with a factor on each group of noise sources as further parameters;
    - ``free``: −Σ_b (n_b + ν) ln det(Q_b + Ψ), after integrating over an inverse Wishart C_b.
    """

    def __init__(self, gram: Gram, noise: str) -> None:
        self.gram, self._noise = gram, noise
        self._groups = [g for g in NOISE_PARAMETERS if g in gram.shares and noise == "physical"]
        self.names = (*gram.terms.names, *(NOISE_PARAMETERS[g] for g in self._groups))
        channels, counts = gram.channels, gram.counts
        self._constant = -float(gram.log_det.sum() + channels * counts.sum() * np.log(np.pi))
        self._forms: Array | None = None
        if noise == "free":
            prior_dof = channels - 1 + _SHAPE
            self._dof = counts + prior_dof
            steps = np.arange(channels)
            ratios = gammaln(self._dof[:, None] - steps) - gammaln(prior_dof - steps)
            self._constant += ratios.sum() + len(counts) * channels * prior_dof * np.log(_SCALE)
        else:
            shares = {name: share / counts[:, None, None] for name, share in gram.shares.items()}
            self._scaled = np.array([shares.pop(group) for group in self._groups])
            self._unscaled = sum(shares.values()) + np.zeros((len(counts), channels, channels))

    def __call__(self, points: Array) -> Array:
        """ln L for one point, (n,), or for many, (..., n)."""
        points = np.asarray(points, dtype=float)
        if points.shape[-1:] != (len(self.names),):
            raise InputError(
                f"the likelihood takes {len(self.names)} parameters on the last axis, "
                f"not an array of shape {points.shape}"
            )
        flat = points.reshape(-1, len(self.names))
        out = np.empty(len(flat))
        for start in range(0, len(flat), _BATCH):
            out[start : start + _BATCH] = self._evaluate(flat[start : start + _BATCH])
        return out.reshape(points.shape[:-1])[()]

    def at(self, theta: Array) -> float:
        """ln L under free noise at one point, without the set-up that many points repay."""
        power = self.gram.power(theta) + _SCALE * np.eye(self.gram.channels)
        return self._constant - float(self._dof @ np.linalg.slogdet(power)[1])

    def _evaluate(self, points: Array) -> Array:
        gram, sums = self.gram, self._sums(points)
        if self._noise == "fixed":
            return self._constant - self._fixed_log_det - sums[0]
        parts = sums.reshape(gram.channels, gram.channels, len(gram.counts), -1)
        if self._noise == "free":
            return self._constant - self._dof @ _log_det(parts, _SCALE)
        covariance = self._covariance(points[:, gram.size :])
        power = _hermitian(parts).transpose(3, 2, 0, 1)
        misfit = np.einsum("nbcd,nbdc->n", np.linalg.inv(covariance), power).real
        return self._constant - misfit - np.linalg.slogdet(covariance)[1] @ gram.counts

    def _sums(self, points: Array) -> Array:
        """The packed forms at v = (−θ, 1), as (forms, points)."""
        forms = self._packed_forms() if self._forms is None else self._forms
        v = np.ones((self.gram.size + 1, len(points)))
        v[:-1] = -points[:, : self.gram.size].T
        return forms @ pair_products(v)

    def _packed_forms(self) -> Array:
        """Real quadratic forms, each acting on the products v_p·v_q with p ≤ q."""
        gram = self.gram
        p, q = np.triu_indices(gram.size + 1)
        if self._noise == "fixed":
            self._fixed_log_det = np.linalg.slogdet(self._unscaled)[1] @ gram.counts
            forms = self._weighted(np.linalg.inv(self._unscaled))[None]
        else:
            # Q's real parts on and below the diagonal, and its imaginary parts above it.
            blocks = gram.matrices.transpose(1, 3, 0, 2, 4)
            lower = np.tri(gram.channels, dtype=bool)[..., None, None, None]
            forms = np.where(lower, blocks.real, blocks.imag).reshape(-1, *blocks.shape[-2:])
        self._forms = np.ascontiguousarray((forms[:, p, q] + forms[:, q, p]) / (1 + (p == q)))
        return self._forms

    def _weighted(self, weights: Array) -> Array:
        return np.einsum("bdc,bcpdq->pq", weights, self.gram.matrices).real

    def _covariance(self, log_factors: Array) -> Array:
        if not self._groups:
            return self._unscaled
        return self._unscaled + np.tensordot(100.0**log_factors, self._scaled, 1)

    def quadratic(self, point: Array) -> tuple[Array, Array]:
        """The gradient of ln L at a point, and the Fisher matrix there."""
        gram, size = self.gram, self.gram.size
        power = gram.power(point[:size])
        if self._noise == "free":
            weights = np.linalg.inv(power + _SCALE * np.eye(gram.channels))
            weights *= self._dof[:, None, None]
        else:
            weights = np.linalg.inv(self._covariance(point[size:]))
        form = self._weighted(weights)
        gradient, fisher = np.zeros(len(point)), np.zeros((len(point), len(point)))
        gradient[:size] = 2 * (form[:size, size] - form[:size, :size] @ point[:size])
        fisher[:size, :size] = form[:size, :size] + form[:size, :size].T
        if self._groups:
            slopes = (
                np.log(100) * 100.0 ** point[size:, None, None, None] * (weights @ self._scaled)
            )
            excess = weights @ power - gram.counts[:, None, None] * np.eye(gram.channels)
            gradient[size:] = np.einsum("gbcd,bdc->g", slopes, excess).real
            fisher[size:, size:] = np.einsum("b,gbcd,hbdc->gh", gram.counts, slopes, slopes).real
        return gradient, fisher

    def draw_levels(self, points: Array, rng: np.random.Generator) -> Array:
        """Draws of each band's whitened noise covariance, (points, bands, channels, channels)."""
        gram = self.gram
        shape = (len(points), len(gram.counts), gram.channels, gram.channels)
        if self._noise != "free":
            return np.broadcast_to(self._covariance(points[:, gram.size :]), shape)
        parts = self._sums(points).reshape(shape[::-1])
        scatter = _hermitian(parts).transpose(3, 2, 0, 1) + _SCALE * np.eye(gram.channels)
        # Bartlett's decomposition of a complex Wishart matrix.
        root = np.tril(rng.normal(size=shape) + 1j * rng.normal(size=shape), -1) / np.sqrt(2)
        steps = np.arange(gram.channels)
        root[..., steps, steps] = np.sqrt(rng.gamma(self._dof[:, None] - steps, size=shape[:3]))
        factor = np.linalg.cholesky(scatter) @ np.linalg.inv(root).conj().swapaxes(-1, -2)
        return factor @ factor.conj().swapaxes(-1, -2)


def _hermitian(parts: Array) -> Array:
    """Matrices on the first two axes, from real parts below the diagonal and imaginary above."""
    out = np.empty(parts.shape, dtype=complex)
    for c in range(len(parts)):
        out[c, c] = parts[c, c]
        for d in range(c):
            out[d, c] = parts[c, d] + 1j * parts[d, c]
            out[c, d] = out[d, c].conj()
    return out


def _log_det(parts: Array, ridge: float) -> Array:
    """ln det(Q + ridge·I) by elimination, which beats LAPACK on many tiny matrices."""
    matrix = parts if len(parts) == 1 else _hermitian(parts)
    total = np.ones(parts.shape[2:])
    for c in range(len(parts)):
        pivot = np.maximum(matrix[c, c].real, 0) + ridge
        total *= pivot
        matrix[c + 1 :, c + 1 :] -= matrix[c + 1 :, c, None] * matrix[c, c + 1 :] / pivot
    return np.log(total)


def quick_fit(gram: Gram, start: Array | None = None) -> tuple[Array, Array]:
    """Mean and covariance under free noise, with a Gaussian prior as wide as the default one."""
    likelihood = Likelihood(gram, "free")
    scale = gram.terms.default_bounds
    theta = np.zeros(gram.size) if start is None else start
    for _ in range(_MOST_STEPS):
        gradient, fisher = likelihood.quadratic(theta)
        precision = fisher * np.outer(scale, scale)
        precision += np.diag(1 + 1e-13 * precision.diagonal())
        slope = gradient * scale - theta / scale
        step = np.linalg.solve(precision, slope)
        theta = theta + step * scale
        if step @ slope < _CONVERGED:
            break
    return theta, np.linalg.inv(precision) * np.outer(scale, scale)
