"""The noise of the angle sensor, as it is stated."""

from dataclasses import dataclass

import numpy as np

from ..instrument.constellation import Array
from .spectrum import Spectrum


@dataclass(frozen=True)
class SensingNoise:
    """The DWS noise: an ASD level per MOSA, (6,) in rad/√Hz, times a shape of level 1."""

    levels: Array
    shape: Spectrum

    @property
    def scale(self) -> Array:
        """The level of each angle as (3, 4). A perfect sensor gets one far below any jitter."""
        return np.repeat(np.maximum(self.levels, 1e-15), 2).reshape(3, 4)
