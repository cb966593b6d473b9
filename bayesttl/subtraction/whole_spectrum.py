"""Gains for the whole spectrum of the angles, as subtraction needs them.

Inside the fit's band they are the fit's. Outside, the angles' spectra are measured here, and the
sensor's noise is taken to be as it is at the band's edge. The stiffness and the shared diode are
known only inside the band, and are subtracted only there.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..compression.compressed import Compressed
from ..compression.conditioning import Conditioning, changes
from ..compression.segments import window
from ..data import stretches as rows
from ..data.pointing import Pointing
from ..data.recording import Recording
from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from ..likelihood.matrices import dagger
from ..sensor.model import response_ratio
from ..sensor.motion import POWER_SIGMAS, TOLERANCE
from ..tdi.combinations import channels_left, mosas_of

#: Pieces of the data from which the spectra are measured, and their length in periods of the
#: band's lowest frequency.
_PIECES, _PERIODS = 16, 40
#: A band needs as many bins as there are angles, or its spectral matrix is singular.
_LEAST_BINS = N_ANGLES
#: The fitted response is followed up to this many times the band's top, and held from there on.
_RESPONSE_REACH = 1.5


def whole_conditioning(
    recording: Recording, data: Compressed, cuts: rows.Stretches
) -> Conditioning:
    """From all rows but the `cuts`."""
    mosas = mosas_of(channels_left(data.scope.lost_arm))
    good = rows.without(rows.usable(recording, rows.whole_rows(recording), mosas), cuts)
    (low, high), nyquist = data.scope.band, 0.5 / recording.time.dt
    used = data.best.spectra.bins > 0
    below = _outside(recording, good, data, low * 2.0 ** np.arange(-3, 1), np.flatnonzero(used)[0])
    above = _outside(recording, good, data, np.linspace(high, nyquist, 7), np.flatnonzero(used)[-1])
    fitted = data.dws.conditioning
    inside = fitted.f[used], fitted.gains[used]
    f, gains = (np.concatenate(part) for part in zip(below, inside, above, strict=True))
    paths = np.pad(fitted.paths[used], [(len(below[0]), len(above[0])), *[(0, 0)] * 3])
    return replace(fitted, f=f, gains=gains, paths=paths)


def _outside(
    recording: Recording, stretches: rows.Stretches, data: Compressed, edges: Array, nearest: int
) -> tuple[Array, Array]:
    """The middles of these bands, and their gains; bands with too few bins are left out."""
    dt = recording.time.dt
    length = min(round(_PERIODS / data.scope.band[0] / dt), max(b - a for a, b in stretches))
    starts = [start for a, b in stretches for start in range(a, b - length + 1, length)]
    sums, bins = np.zeros((len(edges) - 1, 3, 4, 4), dtype=complex), np.zeros(len(edges) - 1)
    taper = window(np.arange(length), length, 0, length // 4, length // 4)
    for start in starts[:: -(-len(starts) // _PIECES)]:
        angles = Pointing(recording).angles(start, start + length)
        f, spectra, response = changes(
            angles, data.dws.stated.scale, dt, recording.rates, length // 4
        )
        unit = np.abs(response) * data.dws.stated.shape(np.maximum(f, data.dws.stated.shape.lowest))
        for k, (a, b) in enumerate(pairwise(np.searchsorted(f, edges))):
            z = spectra[..., a:b] / unit[a:b] * np.sqrt(2 * dt / (taper @ taper))
            sums[k], bins[k] = sums[k] + z @ dagger(z), bins[k] + b - a
    enough = bins >= _LEAST_BINS
    middles = ((edges[1:] + edges[:-1]) / 2)[enough]
    measured = sums[enough] / bins[enough, None, None, None]
    return middles, _gains(data, middles, measured, bins[enough], nearest)


def _gains(data: Compressed, f: Array, measured: Array, bins: Array, nearest: int) -> Array:
    """Π·(R⁻¹·Q − K·Rᴴ·W) of `sensor.motion`, from the angles' `measured` spectral matrices."""
    dws, angles = data.dws, slice(N_ANGLES)
    held = np.minimum(f, _RESPONSE_REACH * data.scope.band[1])
    response = response_ratio(dws.readouts, data.terms, held, 0 * f)[..., : data.terms.n_signals]
    noise = (dws.inferred or dws.readouts).noise_response[nearest]
    basis, moving = dws.matrix.directions, np.max(dws.moving.directions, axis=0)
    onto = ((basis * moving[:, None]) @ basis.swapaxes(1, 2))[:, angles, angles]

    undo = np.eye(N_ANGLES) / response[..., angles, None]
    power, vectors = np.linalg.eigh(onto @ undo @ measured @ dagger(undo) @ onto)
    size = np.linalg.norm(noise, 2, axis=(-2, -1))[..., None]
    real = power > size * (1 + TOLERANCE + POWER_SIGMAS / np.sqrt(bins[:, None, None]))
    passed, inverse = (
        (vectors * x[..., None, :]) @ dagger(vectors)
        for x in (real, real / np.maximum(power, 1e-30))
    )
    gains = np.eye(response.shape[-1]) / response[..., None]
    gains[..., angles, angles] = onto @ (passed - noise @ inverse) @ undo
    return gains
