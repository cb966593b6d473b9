"""The likelihood of the 24 linear couplings in each segment by itself."""

from dataclasses import dataclass

import numpy as np

from ..instrument.coefficients import DEFAULT_BOUNDS, linearisation
from ..instrument.constellation import DAY, Array
from .matrices import scaled_inverse


@dataclass(frozen=True)
class SegmentLikelihoods:
    """ln L(x) = shift·x − ½ x·precision·x, in m/rad. The first axis is the segment.

    The second axis of `precision` and `shift` is the whitened channel; channels add up.
    """

    #: Seconds from the first sample to the middle of a segment's weight, and that weight in s.
    elapsed: Array
    duration: Array
    #: The mean tilt of each beam, (6, 2) in rad.
    tilt: Array
    precision: Array
    shift: Array

    def slopes_about_model(
        self, precision: Array, shift: Array, size: int, widths: Array = DEFAULT_BOUNDS
    ) -> tuple[Array, Array, Array]:
        """Fit the first `size` coefficients to segments of this `precision` and `shift`.

        Their Gaussian prior has these `widths`. Returns each segment's slope of ln L there, the
        slope's derivative by the coefficients (with its sign reversed), and their covariance.
        """
        design = np.array(
            [
                linearisation(t / DAY, tilt)[:, :size]
                for t, tilt in zip(self.elapsed, self.tilt, strict=True)
            ]
        )
        carried = precision @ design
        normal = design.reshape(-1, size).T @ carried.reshape(-1, size)
        covariance = scaled_inverse(normal + np.diag(widths[:size] ** -2.0))
        return (
            shift - carried @ (covariance @ np.einsum("sij,si->j", design, shift)),
            carried,
            covariance,
        )
