"""The readouts' noise in the witnesses, which a closed loop puts there.

A witness may see the true angles. A loop turns the readouts' noise n into true motion, so n is then
correlated with the witness w, and K has a block between them:

    ⟨n·wᴴ⟩ = ε·A,        A = P_aa⁻¹·P_aw,        ε = (K − N)·(1 − P_aa⁻¹·Kᴴ)⁻¹.

Without a loop K = N, and the block is zero. Behind one, ε is about as large as the noise N, but is
far too sensitive to N and to P to be predicted. So it is fitted, as a complex spline for each mode
of the angles, and its errors widen the coefficients'.
"""

import numpy as np

from .learning import SensorFit, fit_freely
from .noise_level import common_curves

#: The prior width of ε over the noise. It is at most |1 − S| or |S| times the noise, and the
#: sensitivity S of a stable loop peaks at about this.
_LEAK_OVER_NOISE = 1.5


def with_noise_in_witnesses(fit: SensorFit) -> SensorFit:
    """A free fit, made again with ε if it has witnesses and shows a loop."""
    old = fit.posterior
    if not old.spectra.terms.witnesses or old.leak_width:
        return fit
    _, curves = common_curves(fit)
    if not any(curve.shows_a_loop for curve in curves):
        return fit
    noise = max(float(np.median(np.abs(curves[0].values))), 1.0)
    return fit_freely(old.spectra, old.stated, fit.theta, fit, _LEAK_OVER_NOISE * noise)
