"""Quadratic TTL coefficients from the Zernike amplitudes of the transmitted wavefront, and back.

The formulas are those of Wang et al. (arXiv:2410.20121, section VI A), after Bender (2005).
"""

import numpy as np

from .constellation import Array

ABERRATIONS = ("defocus", "astigmatism_0", "astigmatism_45")


def zernike_matrix(wavelength: float, aperture_radius: float, rms_error: float) -> Array:
    """The matrix from (b₂⁰, b₂², b₂⁻²) in m to (C₃, C₄, C₅)/E_c in m/rad².

    C₃, C₄ and C₅ multiply yaw², pitch² and yaw·pitch. All arguments are in metres.
    """
    e_c = 1 - 2 * np.pi**2 * (rms_error / wavelength) ** 2
    scale = 2 * np.pi**2 * aperture_radius**2 / (np.sqrt(3) * wavelength**2 * e_c)
    return scale * np.array([[1 / 4, 8**-0.5, 0], [1 / 4, -(8**-0.5), 0], [0, 0, 2**-0.5]])
