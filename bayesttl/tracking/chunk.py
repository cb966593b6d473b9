"""What a chunk of data, such as a day, says about couplings that wander."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..instrument.constellation import Array
from ..likelihood.matrices import scaled_inverse

#: Which terms the sensor has today. Raise it whenever their number or their meaning changes, since
#: a track keeps the likelihoods of days whose data may be gone.
SENSOR_MODEL = 1


@dataclass(frozen=True)
class ChunkLikelihood:
    """With x the 24 linear couplings in m/rad during segment k, its likelihood is

        ln L = shift[k]·y − ½ y·precision[k]·y,   y = x + sensor_effect·s + e.

    s are the sensor's terms that all chunks share, with independent normal priors of the widths
    `sensor_sd`; about them, this chunk says ln L = sensor_shift·s − ½ s·sensor_precision·s.
    e is an error that the segments of this chunk share, with the covariance `common_covariance`.
    A sensor that is taken as stated has no terms. No prior of the couplings has entered.
    """

    #: The middle of each segment's weight on the data's clock, and that weight, in s.
    time: Array
    duration: Array
    precision: Array
    shift: Array
    sensor_effect: Array
    sensor_precision: Array
    sensor_shift: Array
    sensor_sd: Array
    common_covariance: Array
    #: The `SENSOR_MODEL` whose terms these are.
    sensor_model: int = SENSOR_MODEL

    @classmethod
    def from_kept(cls, arrays: dict[str, Any]) -> "ChunkLikelihood":
        """Days that were kept without a mark have the terms of the first model."""
        return replace(cls(**arrays), sensor_model=int(arrays.get("sensor_model", 1)))

    def with_own_sensor(self) -> "ChunkLikelihood":
        """With the sensor's terms integrated out, as this chunk alone knows them."""
        if not len(self.sensor_sd):
            return self
        effect = self.sensor_effect
        follows = effect @ scaled_inverse(self.sensor_precision + np.diag(self.sensor_sd**-2.0))
        return replace(
            self,
            shift=self.shift - self.precision @ (follows @ self.sensor_shift),
            sensor_effect=effect[:, :0],
            sensor_precision=np.zeros((0, 0)),
            sensor_shift=np.zeros(0),
            sensor_sd=np.zeros(0),
            common_covariance=self.common_covariance + follows @ effect.T,
        )
