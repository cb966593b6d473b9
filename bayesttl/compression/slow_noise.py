"""How slow sensing noise ν overlaps with the functions b = (1, τ, ..., the 12 tilts).

    overlaps[k, l] = Cov(⟨b_k·ν⟩, ⟨b_l·ν⟩) = ∫ S(f) · Re(B_k*(f) · B_l(f)) df

⟨⟩ is the weighted mean over time, B the Fourier transform of the weighted b, and S the PSD of ν at
level 1. `likelihood.slow_noise` says what it is for.
"""

import numpy as np
from scipy import fft

from ..instrument.constellation import DAY, Array
from ..parallel import ordered_map
from .passes import Passes
from .segments import Segment

#: Coarse samples in one Fourier transform; longer data are taken as independent pieces.
_PIECE = 2**14


def slow_overlaps(passes: Passes, segments: list[Segment]) -> Array:
    """From sums over steps of half a period of the band's lowest frequency."""
    layout, time = passes.analyser.layout, passes.analyser.recording.time
    step = max(0.5 / layout.band[0], time.dt)

    def coarse(segment: Segment) -> tuple[Array, Array]:
        elapsed = time.elapsed(np.arange(segment.start, segment.stop))
        tilts = passes.pointing.tilts(segment.start, segment.stop).reshape(12, -1)
        basis = np.vstack([(elapsed / DAY) ** np.arange(passes.terms.n_powers)[:, None], tilts])
        basis *= layout.frame(segment).sample_weights * passes.weights.get(segment, 1.0)
        cells, firsts = np.unique((elapsed // step).astype(int), return_index=True)
        return cells, np.add.reduceat(basis, firsts, axis=1)

    cells, sums = map(np.hstack, zip(*ordered_map(coarse, segments), strict=True))
    sums /= sums[0].sum()
    f = fft.rfftfreq(2 * _PIECE, step)
    power = passes.noise.shape(f) ** 2 * f[1]
    total = np.zeros((len(sums), len(sums)))
    for piece in np.unique(cells // _PIECE):
        inside, series = cells // _PIECE == piece, np.zeros((2 * _PIECE, len(sums)))
        np.add.at(series, cells[inside] % _PIECE, sums[:, inside].T)
        spectra = fft.rfft(series, axis=0)
        total += ((spectra.conj().T * power) @ spectra).real
    return total
