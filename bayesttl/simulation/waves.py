"""Gravitational waves, through the response of a one-way link."""

import numpy as np

from ..instrument.constellation import MOSAS, Array, C
from .events import Wave
from .orbits import unit_vector
from .world import World

#: In cycles a sample: a chirp has faded out at this frequency, safely below Nyquist's.
_HIGHEST = 0.4


def integrated_strain(wave: Wave, t: Array, highest: float) -> Array:
    """∫h dt of a circularly polarised wave, as a complex series.

    A chirp follows f ∝ (t_merger − t)^(−3/8) and h ∝ f^(2/3). It fades out below the frequency
    `highest`, so that it is not aliased.
    """
    if wave.merger is None:
        return wave.strain * np.exp(2j * np.pi * wave.frequency * t) / (2j * np.pi * wave.frequency)
    left = np.maximum(1 - t / wave.merger, 1e-30)
    frequency = wave.frequency * left ** (-3 / 8)
    phase = -2 * np.pi * wave.frequency * wave.merger * 8 / 5 * left ** (5 / 8)
    fade = np.sin(np.pi / 2 * np.clip(2 - 2 * frequency / highest, 0, 1)) ** 2
    return wave.strain * left**-0.25 * fade * np.exp(1j * phase) / (2j * np.pi * frequency)


def link_response(world: World) -> Array:
    """The change of each link's length, (6, n) in m.

    For a wave along k and a beam along e, it is (c/2)·eᵃeᵇ/(1 − k·e) times the difference of
    ∫h_ab dt between reception and emission.
    """
    total = np.zeros((6, len(world.t)))
    if not world.scenario.waves:
        return total
    positions, beams = world.slow(world.orbit.position), -world.slow(world.orbit.directions)
    origin = positions[:, :, world.margin].mean(axis=0)[:, None]
    for wave in world.scenario.waves:
        k = -unit_vector(wave.longitude, wave.latitude)
        east = unit_vector(wave.longitude + np.pi / 2, 0)
        basis = (east + 1j * np.cross(k, east)) * np.exp(1j * wave.polarisation)
        cosine = np.cos(wave.inclination)
        retardation = np.einsum("a,san->sn", k, positions - origin) / C
        for link, mosa in enumerate(MOSAS):
            received = world.t - retardation[int(mosa[0]) - 1]
            sent = world.t - world.delays[link]
            sent = sent - np.interp(sent, world.t, retardation[int(mosa[1]) - 1])
            change = np.subtract(
                *(integrated_strain(wave, t, _HIGHEST / world.dt) for t in (received, sent))
            )
            pattern = (basis @ beams[link]) ** 2  # e·e₊·e + i e·e×·e
            strain = (
                1 + cosine**2
            ) / 2 * change.real * pattern.real + cosine * change.imag * pattern.imag
            total[link] += C / 2 * strain / (1 - k @ beams[link])
    return total
