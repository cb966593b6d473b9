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

#: A second difference against trends, and a low-pass against the laser noise that TDI leaves at
#: high frequencies: its half width in rows, its edge over the Nyquist frequency, and its window.
_HALF, _EDGE, _KAISER_BETA = 36, 0.3, 16
_FILTER = np.diff(
    np.sinc(_EDGE * np.arange(-_HALF, _HALF + 1)) * np.kaiser(2 * _HALF + 1, _KAISER_BETA), 2
)
#: The taps with which TDI cancels laser noise below that edge.
_TAPS = 40
#: The rows on each side from which the usual level is taken, and the fewest that will do.
_QUIET, _LEAST_QUIET = 150, 50
#: A channel jumps if it passes this many times its RMS, which noise never does, and also this
#: share of the laser noise. A mere glitch is far below that, and is cut later as in one file.
_JUMP_SIGMAS, _LASER_SHARE = 8.0, 0.01
#: An angle or a delay jumps if its step is this many times the largest other one.
_STEP_RATIO = 4.0
#: Relative to a series' size: the rounding error of TDI, and of a change of unit.
_TDI_ROUNDING, _UNIT_ROUNDING = 1e-14, 1e-12


def jumps(recording: Recording, joints: Sequence[int]) -> list[int]:
    """The `joints` where laser noise, an angle or a delay jumps, or where that cannot be told."""
    delay = typical_delay(recording) if joints else 0.0
    if not rows.is_light_time(delay):
        return list(joints)
    spoilt = reach(
        ["X", "zeta"], rows.DELAY_MARGIN * delay, recording.time.dt, _TAPS, 1 + recording.raw
    )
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
    smooth = piece.filled([*ANGLES, "d"], start, stop).reshape(-1, stop - start)
    if any(_steps(x, joint - start) for x in smooth):
        return True
    chain = Chain(piece, start, stop, _TAPS)
    lengths = [chain.channel(channel) - chain.clock_noise(channel) for channel in channels]
    at = np.arange(start, stop) - joint
    inside = (at >= at[0] + spoilt) & (at <= at[-1] - spoilt)
    near, sides = inside & (np.abs(at) <= spoilt), (inside & (at < -spoilt), inside & (at > spoilt))
    quiet = [side for side in sides if side.sum() >= _LEAST_QUIET]
    if not quiet:
        return True

    def level(x: Array) -> float:
        return max(float(np.sqrt(np.mean(x[side] ** 2))) for side in quiet)

    laser = max(level(_filtered(x)) for x in chain.eta)
    floor = _LASER_SHARE * laser + _TDI_ROUNDING * np.abs(chain.eta).max()
    return any(
        np.abs(x[near]).max() > _JUMP_SIGMAS * level(x) + floor for x in map(_filtered, lengths)
    )


def _filtered(x: Array) -> Array:
    return np.convolve(x - x[len(x) // 2], _FILTER, "same")


def _steps(x: Array, row: int) -> bool:
    """Whether the change that leads to this row is far above every other."""
    changes = np.abs(np.diff(x) - np.median(np.diff(x)))
    others = np.delete(changes, row - 1).max()
    return bool(changes[row - 1] > _STEP_RATIO * others + _UNIT_ROUNDING * np.abs(x).max())
