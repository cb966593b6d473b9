"""Gains for the whole spectrum of the angles, as subtraction needs them.

Inside the fit's band they are the fit's. Outside, the angles' spectra are measured here, and the
sensor is taken to be as it is at the band's edge.
"""

from itertools import pairwise

import numpy as np

from ..compression.compressed import Compressed
from ..compression.conditioning import Conditioning, changes
from ..compression.segments import window
from ..data import stretches as rows
from ..data.pointing import Pointing
from ..data.recording import Recording
from ..instrument.constellation import Array
from ..likelihood.matrices import dagger
from ..sensor.gains import TOLERANCE
from ..tdi.combinations import channels_left, mosas_of

#: Pieces of the data from which the spectra are measured, and their length in periods of the
#: band's lowest frequency.
_PIECES, _PERIODS = 16, 40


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
    inside = data.best.spectra.f[used], data.dws.steady_gains[used]
    f, gains = (np.concatenate(part) for part in zip(below, inside, above, strict=True))
    return Conditioning(
        data.dws.stated, f, gains, data.dws.inferred.lag if data.dws.inferred else np.zeros(3)
    )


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
        f, spectra, response = changes(angles, data.dws.stated, dt, recording.rates, length // 4)
        unit = np.abs(response) * data.dws.stated.shape(np.maximum(f, data.dws.stated.shape.lowest))
        for k, (a, b) in enumerate(pairwise(np.searchsorted(f, edges))):
            z = spectra[..., a:b] / unit[a:b] * np.sqrt(2 * dt / (taper @ taper))
            sums[k], bins[k] = sums[k] + z @ dagger(z), bins[k] + b - a
    enough = bins >= 4
    spectral, bins = sums[enough] / bins[enough, None, None, None], bins[enough, None, None]
    response = data.dws.inferred.response[nearest] if data.dws.inferred else np.eye(4)
    basis, moving = data.dws.angles.basis, np.max(data.dws.kept.directions, axis=0)
    onto = (basis * moving[:, None]) @ basis.swapaxes(1, 2)
    power, vectors = np.linalg.eigh(onto @ spectral @ onto)
    size = np.linalg.norm(response, 2, axis=(-2, -1))[..., None]
    real = power > size * (1 + TOLERANCE + 4.5 / np.sqrt(bins))
    kept, inverse = (
        (vectors * x[..., None, :]) @ dagger(vectors)
        for x in (real, real / np.maximum(power, 1e-30))
    )
    return ((edges[1:] + edges[:-1]) / 2)[enough], onto @ (kept - response @ inverse)
