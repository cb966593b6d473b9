"""Labels of the constellation, and constants.

MOSA ``ij`` sits on spacecraft i and faces spacecraft j. Every axis of length 6 follows `MOSAS`,
which is grouped by spacecraft, so that a (6, ...) array reshapes to (3, 2, ...).
"""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

C = 299_792_458.0
DAY = 86_400.0

MOSAS = ("12", "13", "23", "21", "31", "32")
INDEX = {mosa: k for k, mosa in enumerate(MOSAS)}
#: The MOSAs whose lasers and clock modulations serve as each spacecraft's reference.
LEFT = ("12", "23", "31")
ANGLES = ("pitch", "yaw")
#: The twelve angle readouts, in the order of every array: by spacecraft, then by MOSA.
READOUT_NAMES = tuple(f"{angle}_{mosa}" for mosa in MOSAS for angle in ANGLES)


def far(mosa: str) -> str:
    """The MOSA at the other end of the arm."""
    return mosa[::-1]


def adjacent(mosa: str) -> str:
    """The other MOSA of the same spacecraft."""
    return MOSAS[INDEX[mosa] ^ 1]


def series_names(*kinds: str) -> list[str]:
    """Names such as ``eta_12``, for each kind in turn and all six MOSAs."""
    return [f"{kind}_{mosa}" for kind in kinds for mosa in MOSAS]


#: For each MOSA, the index of the `far` one and of the `adjacent` one.
FAR = [INDEX[far(mosa)] for mosa in MOSAS]
ADJACENT = [INDEX[adjacent(mosa)] for mosa in MOSAS]
