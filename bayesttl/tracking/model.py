"""The state-space model of a track, which docs/method-tracks.md derives.

With t in days, the linear couplings are a random walk with steps, plus a drift:

    x(t) = w(t) + d·t,      dw = diag(σ)·dB + steps,      B a standard Brownian motion.

Time is cut into *cells*: one for each segment of data, and one for each gap. With x̄ the mean of x
over a cell, its data have the likelihood

    ln L = h·y − ½ y·F·y,      y = (x̄, 0) + B·c + A·s + R·e.

y holds the linear couplings, and after them those of any witnesses.

    σ  `WalkModel.walk`       c  slopes and witnesses' couplings   B  `Cells.constants_effect`
    F  `Cells.precision`      s  the sensor's terms                A  `Cells.sensor_effect`
    h  `Cells.information`    e  unit normal errors of one chunk   R  `Cells.common_root`
"""

from dataclasses import dataclass, replace

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms

#: The couplings that wander, and their number.
LINEAR = Terms.of("static")
N = LINEAR.size
#: The prior width of a step in m/rad, which is that of a coupling before any realignment.
STEP_SD = 3e-3
#: A segment's taper reaches beyond its cell by this share of its length.
TAPER_REACH = 1 / 6


def loose_precision(terms: Terms) -> Array:
    """Of a prior of y as wide as the default one. It only keeps blind directions finite."""
    return np.diag(terms.default_bounds[terms.couplings] ** -2.0)


@dataclass(frozen=True)
class Cells:
    """The cells of one chunk of data. They start where those of the chunk before it end."""

    #: In days, (cell + 1,).
    edges: Array
    #: (cell, y, y) and (cell, y). Both are zero in a gap.
    precision: Array
    information: Array
    #: (cell, y, c), (y, s) and (y, e).
    constants_effect: Array
    sensor_effect: Array
    common_root: Array

    def part(self, first: int, last: int) -> "Cells":
        return replace(
            self,
            edges=self.edges[first : last + 1],
            precision=self.precision[first:last],
            information=self.information[first:last],
            constants_effect=self.constants_effect[first:last],
        )


@dataclass(frozen=True, eq=False)
class CouplingStep:
    """The couplings with the indices `members` jump at `time`, in days.

    The step is known only to lie `between` two times. The cells there therefore say nothing in the
    direction of `rough_size`, which is its size in each of the couplings.
    """

    time: float
    members: Array
    between: tuple[float, float]
    rough_size: Array


@dataclass(frozen=True)
class WalkModel:
    """All that is assumed of the couplings."""

    #: The Gaussian prior of (x at the start, d, c, s), as ln π = information·z − ½ z·precision·z.
    precision: Array
    information: Array
    #: The strength σ of each coupling's walk, in m/rad/√day.
    walk: Array
    steps: tuple[CouplingStep, ...] = ()
