"""The state-space model of a track, which docs/method-tracks.md derives.

With t in days, the linear couplings are a random walk with steps, plus a drift:

    x(t) = w(t) + d·t,      dw = diag(σ)·dB + steps,      B a standard Brownian motion.

Time is cut into *cells*: one for each segment of data, and one for each gap. With x̄ the mean of x
over a cell, its data have the likelihood

    ln L = h·y − ½ y·F·y,      y = x̄ + A·s + R·e.

    σ  `WalkModel.walk`       s  constants of the mission, such as the sensor's terms
    F  `Cells.precision`      e  standard normal numbers that the cells of one chunk share
    h  `Cells.information`    A  `Cells.effect`      R  `Cells.common_root`
"""

from dataclasses import dataclass, replace

from ..instrument.constellation import Array
from ..instrument.terms import Terms

#: The couplings that wander, and their number.
LINEAR = Terms.of("static")
N = LINEAR.size
#: The prior width of a step in m/rad, which is that of a coupling before any realignment.
STEP_SD = 3e-3
#: A segment's taper reaches beyond its cell by this share of its length.
TAPER_REACH = 1 / 6


@dataclass(frozen=True)
class Cells:
    """The cells of one chunk of data. They start where those of the chunk before it end."""

    #: In days, (cell + 1,).
    edges: Array
    #: (cell, coupling, coupling) and (cell, coupling). Both are zero in a gap.
    precision: Array
    information: Array
    #: (coupling, constant) and (coupling, common error).
    effect: Array
    common_root: Array

    def part(self, first: int, last: int) -> "Cells":
        return replace(
            self,
            edges=self.edges[first : last + 1],
            precision=self.precision[first:last],
            information=self.information[first:last],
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

    #: The Gaussian prior of (x at the start, d, s), as ln π = information·z − ½ z·precision·z.
    precision: Array
    information: Array
    #: The strength σ of each coupling's walk, in m/rad/√day.
    walk: Array
    steps: tuple[CouplingStep, ...] = ()
