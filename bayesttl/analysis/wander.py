"""Whether the couplings move more than a model allows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from ..compression.compressed import Compressed
from ..instrument.coefficients import DEFAULT_BOUNDS, linearisation
from ..instrument.constellation import Array


@dataclass(frozen=True)
class Wander:
    """The segments' misfit to the model, on the time scale where it stands out most."""

    chi2: float
    dof: float
    p_value: float
    #: About how far the couplings stray, as an RMS in m/rad.
    size: float


def find_wander(data: Compressed, size: int, widths: Array) -> Wander:
    """Each segment's own couplings, from all channels, against the best model through them.

    The model has the first `size` coefficients, with a Gaussian prior of these `widths`.
    """
    segments = data.by_segment
    precision, shift = segments.precision.sum(axis=1), segments.shift.sum(axis=1)
    loose = np.diag(DEFAULT_BOUNDS[:24] ** -2.0)
    if size > 48:
        # Slow sensing noise moves a coupling through the wavefront terms. The widths allow for it.
        spread = _slow_noise(data, float(np.median(segments.duration)))
        shrink = np.linalg.inv(np.eye(24) + precision @ spread)
        precision, shift = shrink @ precision, (shrink @ shift[..., None])[..., 0]
    slope, carried, covariance = segments.slopes_about_model(precision, shift, size, widths)

    found, count = [Wander(0.0, 0.0, 1.0, 0.0)], len(slope)
    while count > 1:
        starts = np.unique(np.linspace(0, len(slope), count, endpoint=False).astype(int))
        total, pull, lever = (np.add.reduceat(x, starts) for x in (precision, slope, carried))
        inverse = np.linalg.inv(total + loose)
        chi2 = float(np.einsum("si,sij,sj->", pull, inverse, pull))
        explained = np.einsum("sij,sik->jk", lever, inverse @ lever, optimize=True)
        dof = float(np.einsum("sij,sji->", inverse, total) - np.sum(covariance * explained))
        if dof > 12:
            # The segments' own noise estimates are good to a few percent, however many there are.
            p_value = float(chdtrc(dof, chi2 / 1.1))
            stray = np.sqrt(max(chi2 - dof, 0) / np.einsum("sii->", total))
            found.append(Wander(chi2, dof, p_value, float(stray)))
        count //= 2
    return min(found, key=lambda wander: (wander.p_value, -wander.size))


def _slow_noise(data: Compressed, duration: float) -> Array:
    """The covariance that it gives a segment's 24 couplings, with room for its slowest part."""
    f = np.geomspace(data.noise.shape.lowest, data.band[0], 200)
    variance = 2 * np.trapezoid((data.noise.shape(f) * np.sinc(f * duration)) ** 2, f)
    units = np.eye(12).reshape(12, 6, 2) * data.noise_levels.reshape(6, 2)
    changes = np.array([(linearisation(0, tilt) - linearisation(0)) @ data.theta for tilt in units])
    return variance * changes.T @ changes
