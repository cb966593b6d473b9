"""The followed series and the witnesses that a fit of a scenario asks for, without simulating them.

A test mass's angles are w = F(f)·a + its own motion + its readout's noise, with a the true angles
of the MOSAs and F the share by which the mass is free.
"""

import numpy as np

from ..compression.recorded import followed_series, witness_series
from ..errors import InputError
from ..instrument.constellation import ANGLES, MOSAS, Array
from ..instrument.series import RecordedSeries
from ..instrument.terms import N_ANGLES
from .scenario import Scenario

#: Points at which the range of a temperature, and the median ASD of a witness, are taken.
_POINTS = 1000


def check_recorded(scenario: Scenario) -> None:
    """Refuse a fit that asks for a series which the scenario does not record."""
    followed = ["temperature"] * bool(scenario.temperature)
    witnesses = [f"tm_{angle}" for angle in ANGLES] * bool(scenario.test_mass_angles)
    for asked, held in ((scenario.fit.follow, followed), (scenario.fit.witness, witnesses)):
        if missing := [name for name in asked if name not in held]:
            raise InputError(
                f"{scenario.name}: the series '{missing[0]}' is missing. A scenario's "
                "[temperature] gives 'temperature' to follow, and its [test_mass_angles] give the "
                "witnesses 'tm_pitch' and 'tm_yaw'"
            )


def expected_series(scenario: Scenario, f: Array, jitter: Array) -> list[RecordedSeries]:
    """As a fit would size them up. `jitter` holds the angles' cross spectra across the band `f`."""
    check_recorded(scenario)
    settings, series = scenario.fit, []
    for name in settings.follow:
        swing = np.ptp(followed_at(scenario, np.linspace(0, scenario.duration, _POINTS)), axis=-1)
        if not swing.all():
            raise InputError(f"{scenario.name}: the series '{name}' is constant")
        series.append(followed_series(name, "K", float(swing.max())))
    response, own, noise = witness_model(scenario, f)
    power = np.einsum("fwi,fij,fwj->fw", response, jitter, response) + own + noise
    levels = np.sqrt(np.median(power, axis=0)).reshape(-1, 2).max(axis=1)
    for name, asd in zip(settings.witness, levels.tolist(), strict=True):
        series.append(witness_series(name, "rad", asd, settings.witness_asd.get(name, 0.0)))
    return series


def followed_at(scenario: Scenario, elapsed: Array) -> Array:
    """The change of what is followed since the first sample, (name, mosa, time)."""
    if not (scenario.fit.follow and scenario.temperature):
        return np.zeros((0, len(MOSAS), len(elapsed)))
    kelvin = scenario.temperature.at(scenario.hardware_seed, scenario.start + np.append(0, elapsed))
    return (kelvin[:, 1:] - kelvin[:, :1])[None]


def witness_model(scenario: Scenario, f: Array) -> tuple[Array, Array, Array]:
    """F, (f, witness, angle), of one spacecraft; and the PSDs of own motion and noise, (f, 1)."""
    if not (tilts := scenario.test_mass_angles):
        return np.zeros((len(f), 0, N_ANGLES)), np.zeros((len(f), 1)), np.zeros((len(f), 1))
    angles = [ANGLES.index(name.removeprefix("tm_")) for name in scenario.fit.witness]
    rows = [angle + len(ANGLES) * mosa for angle in angles for mosa in range(2)]
    free = f**2 / (f**2 + tilts.corner**2)
    noise = tilts.noise * scenario.instrument.noise.dws.shape(f)
    return (
        free[:, None, None] * np.eye(N_ANGLES)[rows],
        tilts.jitter(f)[:, None] ** 2,
        noise[:, None] ** 2,
    )
