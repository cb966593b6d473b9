"""Whether the data run on where one file takes over from another.

White frequency noise looks the same on both sides of any joint. But TDI cancels it only if the
light that arrives after the joint is the light that was sent before it.
"""

from collections.abc import Sequence

import numpy as np

from ..data import stretches as rows
from ..data.joining import typical_delay
from ..data.recording import Recording
from ..instrument.constellation import ANGLES, Array
from ..tdi.chain import Chain
from ..tdi.combinations import channels_left, mosas_of, reach

_TAPS, _HALF, _QUIET = 40, 36, 150
#: A second difference against trends, and a low-pass against laser noise that TDI leaves.
_FILTER = np.diff(np.sinc(0.3 * np.arange(-_HALF, _HALF + 1)) * np.kaiser(2 * _HALF + 1, 16), 2)


def jumps(recording: Recording, joints: Sequence[int]) -> list[int]:
    """The `joints` where laser noise, an angle or a delay jumps, or where that cannot be told."""
    delay = typical_delay(recording) if joints else 0.0
    if not 0 < delay < 1e3:
        return list(joints)
    spoilt = reach(["X", "zeta"], 1.05 * delay, recording.time.dt, _TAPS, 1 + recording.raw)
    return [row for row in joints if _jumps(recording, row, spoilt + _HALF)]


def _jumps(recording: Recording, joint: int, spoilt: int) -> bool:
    first = max(joint - 2 * spoilt - _QUIET, 0)
    piece = recording.rows(first, min(joint + 2 * spoilt + _QUIET, recording.time.size))
    masks, joint = rows.whole_rows(piece), joint - first
    channels = channels_left(rows.lost_arm(masks))[:2]
    whole = rows.usable(piece, masks, mosas_of(channels))
    around = [(start, stop) for start, stop in whole if start < joint < stop]
    if not around:  # There is a gap already.
        return False
    start, stop = around[0]
    if min(joint - start, stop - joint) < spoilt // 2:
        return True
    if any(
        _steps(x, joint - start) for x in piece.filled([*ANGLES, "d"], start, stop).reshape(18, -1)
    ):
        return True
    chain = Chain(piece, start, stop, _TAPS)
    lengths = [chain.channel(channel) - chain.clock_noise(channel) for channel in channels]
    at = np.arange(start, stop) - joint
    inside = (at >= at[0] + spoilt) & (at <= at[-1] - spoilt)
    near, sides = inside & (np.abs(at) <= spoilt), (inside & (at < -spoilt), inside & (at > spoilt))
    quiet = [side for side in sides if side.sum() >= _QUIET // 3]
    if not quiet:
        return True

    def level(x: Array) -> float:
        return max(float(np.sqrt(np.mean(x[side] ** 2))) for side in quiet)

    # A mere glitch is far below the laser noise, and is cut later as it would be in one file.
    laser = max(level(_filtered(x)) for x in chain.eta)
    floor = 0.01 * laser + 1e-14 * np.abs(chain.eta).max()
    return any(np.abs(x[near]).max() > 8 * level(x) + floor for x in map(_filtered, lengths))


def _filtered(x: Array) -> Array:
    return np.convolve(x - x[len(x) // 2], _FILTER, "same")


def _steps(x: Array, row: int) -> bool:
    """Whether the change that leads to this row is far above every other."""
    changes = np.abs(np.diff(x) - np.median(np.diff(x)))
    return bool(changes[row - 1] > 4 * np.delete(changes, row - 1).max() + 1e-12 * np.abs(x).max())
