"""What a chunk of data, such as a day, says about couplings that wander."""

from dataclasses import dataclass

from ..instrument.constellation import Array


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
