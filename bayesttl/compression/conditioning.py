"""Replacing series of noisy angles â by the expectation of the true ones, G(f)·â.

Only the small correction (1 − G)·â goes through a Fourier transform, and is then subtracted.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..instrument.constellation import Array
from ..noise.sensing import SensingNoise
from .segments import window


def changes(
    angles: Array, noise: SensingNoise, dt: float, rates: bool, ramp: int
) -> tuple[Array, Array, Array]:
    """The frequencies and tapered FFT of the changes of (6, 2, n) angles, over their noise level.

    Also returns the response that takes a spectrum of the angles to that.
    """
    size = angles.shape[-1]
    padded = 2 * fft.next_fast_len((size + 1) // 2, real=True)
    f = fft.rfftfreq(padded, dt)
    x = angles.reshape(3, 4, size) / noise.scale[..., None]
    if rates:
        response = 2j * np.pi * f
    else:  # Differences, or slow pointing would leak through the taper into the band.
        x, response = np.diff(x, prepend=x[..., :1]), 1 - np.exp(-2j * np.pi * f * dt)
    taper = window(np.arange(size), size, 0, ramp, ramp)
    return f, fft.rfft((x - x.mean(axis=-1, keepdims=True)) * taper, padded), response


@dataclass(frozen=True, eq=False)
class Conditioning:
    """Gains (n, 3, 4, 4) at the frequencies `f`, and the lag of each spacecraft's angles in s.

    Below `f`, the gain turns into the identity, so that slow pointing passes unchanged.
    """

    noise: SensingNoise
    f: Array
    gains: Array
    lag: Array

    def apply(self, angles: Array, dt: float, rates: bool, ramp: int) -> Array:
        """The gains, but not the lags. Within `ramp` samples of an end, they fade out."""
        f, spectra, response = changes(angles, self.noise, dt, rates, ramp)
        nodes = np.append(self.f[0] / 2, self.f)
        removed = np.concatenate([0 * self.gains[:1], np.eye(4) - self.gains])
        below, share = np.divmod(np.interp(f, nodes, np.arange(len(nodes)) * (1 - 1e-12)), 1)
        below, share = below.astype(int), share[:, None, None, None]
        matrices = removed[below] * (1 - share) + removed[below + 1] * share
        error = np.einsum("fsij,sjf->sif", matrices, spectra)
        if not rates:
            error[..., 1:] /= response[1:]
        series = fft.irfft(error)[..., : angles.shape[-1]] * self.noise.scale[..., None]
        return angles - series.reshape(angles.shape)
