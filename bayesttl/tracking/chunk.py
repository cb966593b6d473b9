"""What a chunk of data, such as a day, says about couplings that wander."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..campaign.arrays import unpacked
from ..campaign.runner import Record
from ..errors import check_format_version
from ..instrument.constellation import Array
from ..likelihood.matrices import scaled_inverse
from .model import TAPER_REACH

#: Of what is kept of a chunk.
FORMAT_VERSION = 2
#: Which terms the sensor has today. Raise it whenever their number or their meaning changes, since
#: a track keeps the likelihoods of days whose data may be gone.
SENSOR_MODEL = 2


@dataclass(frozen=True)
class ChunkLikelihood:
    """With x the couplings of the angles and witnesses during segment k, its likelihood is

        ln L = information[k]·y − ½ y·precision[k]·y,   y = x + sensor_effect·s + e.

    s are the sensor's terms that all chunks share, with independent normal priors of the widths
    `sensor_sd`; about them, this chunk says ln L = sensor_information·s − ½ s·sensor_precision·s.
    e is an error that the segments of this chunk share, with the covariance `common_covariance`.
    A sensor that is taken as stated has no terms. No prior of the couplings has entered.
    """

    #: The middle of each segment's weight on the data's clock, and that weight, in s.
    time: Array
    duration: Array
    precision: Array
    information: Array
    sensor_effect: Array
    sensor_precision: Array
    sensor_information: Array
    sensor_sd: Array
    common_covariance: Array
    #: The `SENSOR_MODEL` whose terms these are.
    sensor_model: int = SENSOR_MODEL
    #: The mean of each followed series in each segment, (segment, series, mosa).
    followed: Array = field(default_factory=lambda: np.zeros(0))

    def select(self, segments: Array | slice) -> "ChunkLikelihood":
        """With only these segments."""
        names = (
            "time",
            "duration",
            "precision",
            "information",
            *["followed"] * bool(self.followed.size),
        )
        return replace(self, **{name: getattr(self, name)[segments] for name in names})

    def without(self, spans: Sequence[tuple[float, float]]) -> "ChunkLikelihood":
        """Without the segments that reach into these spans of time."""
        keep, reach = np.ones(len(self.time), dtype=bool), (0.5 + TAPER_REACH) * self.duration
        for start, stop in spans:
            keep &= (self.time + reach < start) | (self.time - reach > stop)
        return self.select(keep) if spans else self

    def with_own_sensor(self) -> "ChunkLikelihood":
        """With the sensor's terms integrated out, as this chunk alone knows them."""
        if not len(self.sensor_sd):
            return self
        effect = self.sensor_effect
        follows = effect @ scaled_inverse(self.sensor_precision + np.diag(self.sensor_sd**-2.0))
        return replace(
            self,
            information=self.information - self.precision @ (follows @ self.sensor_information),
            sensor_effect=effect[:, :0],
            sensor_precision=np.zeros((0, 0)),
            sensor_information=np.zeros(0),
            sensor_sd=np.zeros(0),
            common_covariance=self.common_covariance + follows @ effect.T,
        )


def kept_likelihood(record: Record, source: object) -> ChunkLikelihood:
    """From a chunk's record.

    Version 1 called an information vector "shift", and did not mark its model of the sensor.
    """

    def migrated(sensor_model: Any = 1, **arrays: Array) -> ChunkLikelihood:
        fields = {name.replace("shift", "information"): x for name, x in arrays.items()}
        return ChunkLikelihood(**fields, sensor_model=int(sensor_model))

    check_format_version(record.get("format_version"), FORMAT_VERSION, source)
    return unpacked(migrated, record["likelihood"], source)
