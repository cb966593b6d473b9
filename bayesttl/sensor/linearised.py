"""The Gaussian that touches the joint posterior at one point.

In each spacecraft's block, call s the readouts' parameters, and r the rest: the coefficients and
the errors of P. With H the Fisher matrix plus the prior of r, and g the slope, integrating r out
leaves for s

    precision = H_ss − H_sr·H_rr⁻¹·H_rs,    slope = g_s − H_sr·H_rr⁻¹·g_r.

Only the prior of the sensor's groups ties the three spacecraft together.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..instrument.constellation import Array
from ..likelihood.matrices import scaled_inverse
from .parameters import N_PARAMETERS
from .posterior import Evaluation, JointPosterior, Point

#: An error of P is left out if the lengths know less of it than this share of what P itself does.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class _Rest:
    """The part r of one spacecraft's block."""

    rows: Array
    #: H_rr⁻¹; its best step while s stays put; and −∂r/∂s.
    covariance: Array
    step: Array
    follows: Array


class Linearised:
    """About the amplitudes z alone, it says ln L = information_vector·z − ½ z·precision·z."""

    def __init__(self, posterior: JointPosterior, at: Evaluation) -> None:
        self.posterior, self.at = posterior, at
        slope, self.fisher = posterior.slope_and_fisher(at)
        own, columns = posterior.parameters, self._columns
        self._rests, self._own_gain = [], 0.0
        self.precision, self._slope = (
            np.zeros((columns.shape[-1],) * 2),
            np.zeros(columns.shape[-1]),
        )
        for k, fisher in enumerate(self.fisher):
            rows, prior, values = self._rest_and_its_prior(k)
            rest_slope = slope[k, rows] - prior @ values
            covariance = scaled_inverse(fisher[np.ix_(rows, rows)] + prior)
            rest = _Rest(rows, covariance, covariance @ rest_slope, covariance @ fisher[rows, own])
            self._rests.append(rest)
            self._own_gain += rest.step @ rest_slope / 2
            precision = fisher[own, own] - fisher[own, rows] @ rest.follows
            # A margin on the diagonal, which rounding cannot take away.
            precision = (precision + precision.T) / 2 + 1e-11 * np.diag(fisher.diagonal()[own])
            self.precision += columns[k].T @ precision @ columns[k]
            self._slope += (slope[k, own] - rest_slope @ rest.follows) @ columns[k]
        self.information_vector = self._slope + self.precision @ at.point.amplitudes

    @property
    def _columns(self) -> Array:
        """From the amplitudes to the parameters, (spacecraft, parameter, amplitude)."""
        columns = self.posterior.prior.columns
        return columns.reshape(3, N_PARAMETERS, columns.shape[1])

    def _rest_and_its_prior(self, spacecraft: int) -> tuple[Array, Array, Array]:
        """The rows of r in a block, their prior's precision, and their values."""
        posterior, point = self.posterior, self.at.point
        members, precision = posterior.members[spacecraft], posterior.error_precision[spacecraft]
        known = self.fisher[spacecraft].diagonal()[posterior.errors].reshape(precision.shape[:2])
        matters = (known > _NEGLIGIBLE * precision.diagonal(axis1=1, axis2=2)).any(axis=1)
        errors = np.flatnonzero(np.repeat(matters, known.shape[1]))
        count = len(members)
        bounds = posterior.spectra.terms.default_bounds[members]
        prior = block_diag(np.diag(bounds**-2.0), *precision[matters])
        values = np.append(point.theta[members], point.errors[spacecraft, errors])
        return np.append(np.arange(count), posterior.errors.start + errors), prior, values

    def best_point(self, amplitudes: Array) -> tuple[Point, float]:
        """The point with these amplitudes and the rest at their best, and the ln p that it gains.

        The gain leaves out the prior of the amplitudes.
        """
        posterior, point = self.posterior, self.at.point
        change, steps = amplitudes - point.amplitudes, np.zeros(self.fisher.shape[:2])
        for step, rest, columns in zip(steps, self._rests, self._columns, strict=True):
            step[rest.rows] = rest.step - rest.follows @ (columns @ change)
        theta = point.theta.copy()
        theta[posterior.members] += steps[:, posterior.coefficients]
        gain = self._own_gain + change @ (self._slope - self.precision @ change / 2)
        return Point(theta, amplitudes, point.errors + steps[:, posterior.errors]), float(gain)

    def scatter_of_slope(self, fisher: Array) -> "SlopeScatter":
        """For a likelihood of the coefficients alone, whose blocks of F are `fisher`."""
        posterior, own = self.posterior, self.posterior.coefficients
        size = posterior.spectra.terms.size
        from_errors = np.zeros((size, size))
        slopes = np.zeros((2, size, len(self._slope)))
        for k, (rest, members) in enumerate(zip(self._rests, posterior.members, strict=True)):
            rows = np.array([fisher[k, own]] * 2)
            rows[0, :, own] = 0  # B, beside the whole row.
            mixed = rows[..., rest.rows] @ rest.covariance @ rows[0][:, rest.rows].T
            from_errors[np.ix_(members, members)] = mixed[0] - mixed[1] - mixed[1].T
            by_parameter = rows[..., posterior.parameters] - rows[..., rest.rows] @ rest.follows
            slopes[:, members] = by_parameter @ self._columns[k]
        return SlopeScatter(from_errors, *slopes)


@dataclass(frozen=True)
class SlopeScatter:
    """What the sensor's errors add to the covariance of the slope of the coefficients' likelihood.

    That likelihood takes the sensor as fitted, and may use fewer channels than the sensor's fit.
    With B its Fisher matrix between the coefficients and the sensor, Σ the sensor's covariance, and
    C the covariance of its own slope with the sensor's error, the answer is B·Σ·Bᵀ − C·Bᵀ − B·Cᵀ.
    """

    #: The part that remains if the amplitudes are known: that of the errors of P.
    from_errors: Array
    #: B, (coefficient, amplitude), with the errors of P following; and the same for C = this·Σ.
    by_amplitude: Array
    correlated: Array

    def covariance(self, amplitude_covariance: Array) -> Array:
        carried = amplitude_covariance @ self.by_amplitude.T
        mixed = self.correlated @ carried
        return self.from_errors + self.by_amplitude @ carried - mixed - mixed.T
