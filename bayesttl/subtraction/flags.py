"""The flags of cleaned data: one byte for each sample, which is zero only if the sample is good."""

from collections.abc import Mapping, Sequence
from enum import IntFlag
from typing import Any

import numpy as np

from ..data.faults import Fault, why_bad
from ..data.recording import BLOCK, Recording
from ..data.stretches import Stretches


class Reason(IntFlag):
    """Why a sample is not good although the input has it. The lower bits are those of `Fault`."""

    #: The user left it out of the fit.
    EXCLUDED = 16
    GLITCH = 32
    #: Delays and interpolation reach from it to a bad sample, or beyond the data.
    EDGE = 64
    #: The subtraction could not be tested here: the data are too few, too loud or too quiet.
    UNTESTED = 128


def write_flags(
    file: Any,
    recording: Recording,
    mosas: Sequence[str],
    set_aside: Mapping[Reason, Stretches],
    good: Stretches,
) -> None:
    """For the links of these `mosas`. The attributes follow the CF conventions for flags."""
    size = recording.time.size
    flags = np.concatenate(
        [why_bad(recording, mosas, low, min(low + BLOCK, size)) for low in range(0, size, BLOCK)]
    )
    for reason, stretches in set_aside.items():
        for start, stop in stretches:
            flags[start:stop] |= np.uint8(reason)
    edge = flags == 0
    for start, stop in good:
        edge[start:stop] = False
    flags[edge] = Reason.EDGE
    bits = [*Fault, *Reason]
    file.create_dataset("flags", data=flags).attrs.update(
        flag_masks=np.array(bits, dtype=np.uint8),
        flag_meanings=" ".join(str(bit.name).lower() for bit in bits),
    )
