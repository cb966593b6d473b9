"""Replacing series of measured signals â by the expectation of the true ones, G(f)·â.

Only the small correction (G − 1)·â goes through a Fourier transform, and is then added. The same
transform gives the paths that the stiffness and the shared diode put into the ports.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..instrument.constellation import Array
from ..noise.sensing import SensingNoise
from .segments import window


def changes(
    signals: Array, units: Array, dt: float, rates: bool, ramp: int
) -> tuple[Array, Array, Array]:
    """The frequencies and tapered FFT of the changes of some signals, over their `units`.

    The units are (spacecraft, signal), and the signals have time as their last axis. Also returns
    the response that takes a spectrum of the signals to that.
    """
    size = signals.shape[-1]
    padded = 2 * fft.next_fast_len((size + 1) // 2, real=True)
    f = fft.rfftfreq(padded, dt)
    x = signals.reshape(*units.shape, size) / units[..., None]
    if rates:
        response = 2j * np.pi * f
    else:  # Differences, or slow pointing would leak through the taper into the band.
        x, response = np.diff(x, prepend=x[..., :1]), 1 - np.exp(-2j * np.pi * f * dt)
    taper = window(np.arange(size), size, 0, ramp, ramp)
    return f, fft.rfft((x - x.mean(axis=-1, keepdims=True)) * taper, padded), response


@dataclass(frozen=True, eq=False)
class Conditioning:
    """What acts on signals in units of their stated noise, at the frequencies `f`.

    Below `f`, the gains turn into the identity and the paths fade out, so that slow pointing
    passes unchanged. Within `ramp` samples of an end of a series, they do the same.
    """

    noise: SensingNoise
    f: Array
    #: (f, spacecraft, signal, signal), and (f, spacecraft, port, signal) in m.
    gains: Array
    paths: Array
    #: The lag of each spacecraft in s. It is left to the caller, who shifts whole ports by it.
    lag: Array

    def apply(self, signals: Array, dt: float, rates: bool, ramp: int) -> Array:
        """The expected true signals, in the shape of the measured (spacecraft, signal, time)."""
        return self.signals_and_paths(signals, dt, rates, ramp)[0]

    def signals_and_paths(
        self, signals: Array, dt: float, rates: bool, ramp: int
    ) -> tuple[Array, Array]:
        """Those, and the extra paths as (spacecraft, port, time)."""
        units, count = self.noise.signal_scale, self.gains.shape[-1]
        f, spectra, response = changes(signals, units, dt, rates, ramp)
        filters = np.concatenate([(self.gains - np.eye(count)) * units[..., None], self.paths], 2)
        nodes, filters = (
            np.append(self.f[0] / 2, self.f),
            np.concatenate([0 * filters[:1], filters]),
        )
        below, share = np.divmod(np.interp(f, nodes, np.arange(len(nodes)) * (1 - 1e-12)), 1)
        below, filtered = below.astype(int), np.zeros((*filters.shape[1:3], len(f)), dtype=complex)
        for k in np.unique(below):  # Between two nodes, the filters are interpolated linearly.
            bins = slice(*np.searchsorted(below, [k, k + 1]))
            low, high = filters[k : k + 2] @ spectra[..., bins]
            filtered[..., bins] = low + share[bins] * (high - low)
        if not rates:
            filtered[..., 1:] /= response[1:]
        series = fft.irfft(filtered)[..., : signals.shape[-1]]
        return signals + series[:, :count].reshape(signals.shape), series[:, count:]
