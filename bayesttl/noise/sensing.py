"""The angle sensor (DWS) and the witnesses, as they are stated to a fit."""

from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..instrument.constellation import READOUT_NAMES, Array
from .missions import Mission
from .spectrum import Spectrum
from .stated_sensor import LEAST_RESPONSE, StatedReadout, StatedSensor

#: In rad/√Hz. A perfect sensor is given this level, far below any jitter, to serve as a unit.
_LEAST_LEVEL = 1e-15


@dataclass(frozen=True, eq=False)
class SensingNoise:
    """The DWS noise: an ASD level per MOSA, (6,) in rad/√Hz, times a shape of level 1."""

    levels: Array
    shape: Spectrum
    mission: Mission
    #: The unit of each witness, (spacecraft, witness); and 1 where that is its stated noise ASD,
    #: or 0 where it has no noise.
    witness_units: Array = field(default_factory=lambda: np.zeros((3, 0)))
    witness_noise: Array = field(default_factory=lambda: np.zeros((3, 0)))

    @property
    def scale(self) -> Array:
        """The level of each angle, (spacecraft, angle)."""
        return np.repeat(np.maximum(self.levels, _LEAST_LEVEL), 2).reshape(3, -1)

    @property
    def signal_scale(self) -> Array:
        """The unit of each signal, (spacecraft, signal)."""
        return np.hstack([self.scale, self.witness_units])

    @property
    def relative_psd(self) -> Array:
        """The stated noise PSD of each signal in that unit."""
        return np.hstack([np.ones_like(self.scale), self.witness_noise])

    @property
    def sensor(self) -> StatedSensor:
        return self.mission.sensor or StatedSensor()

    @property
    def readouts(self) -> list[StatedReadout]:
        return [self.sensor.readouts.get(name) or StatedReadout() for name in READOUT_NAMES]

    def log_filter(self, f: Array) -> Array:
        """ln of each readout's stated filter, (f, spacecraft, angle).

        Where a filter passes next to nothing, it is not undone any further.
        """
        out = np.zeros((len(f), len(READOUT_NAMES)), dtype=complex)
        for name, readout in self.sensor.readouts.items():
            response = readout.response(f)
            gain = np.maximum(np.abs(response), LEAST_RESPONSE)
            out[:, READOUT_NAMES.index(name)] = np.log(gain) + 1j * np.unwrap(np.angle(response))
        return out.reshape(len(f), 3, -1)

    def check_band(self, top: float) -> None:
        """Refuse a band that reaches beyond what a stated filter passes."""
        for name, readout in self.sensor.readouts.items():
            if np.abs(readout.response(np.linspace(0, top))).min() < LEAST_RESPONSE:
                raise InputError(
                    f"the filter that the mission states for {name} passes less than "
                    f"{LEAST_RESPONSE:.0%} of the angle below {top:g} Hz; check that 'average' is "
                    "in s and 'poles' are in Hz, or lower the top of --band"
                )
