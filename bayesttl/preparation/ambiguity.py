"""Pseudo-ranges that are known only up to whole periods of their code.

The missing periods are those with which TDI cancels the laser noise. A scan over equal arms finds
their length roughly. Low frequencies, whose phases cannot wrap, then bring each delay near, and
the whole band fixes it.
"""

from dataclasses import replace

import numpy as np

from ..data.recording import Recording
from ..errors import InputError
from ..instrument.constellation import FAR, MOSAS, Array
from .laser_noise import ranging_pieces
from .ranging import with_offsets

#: The arm lengths that are scanned; and the top of the low frequencies, times the longest arm.
_SCANNED_ARMS, _LOW_BAND = 32, 1.5
#: The steps of the regression at low frequencies, and then in the whole band.
_LOW_STEPS, _FULL_STEPS = 4, 5
#: In s: how far the two ways along an arm differ, apart from the clocks (the Sagnac effect).
_WAYS_DIFFER = 0.01
#: Of the longest arm: a search that strays further from the scan's result has failed.
_FARTHEST = 0.25
#: The laser noise counts as cancelled below this share of what arbitrary delays leave.
_CANCELLED = 1e-4
#: In s: a larger error in the time of the transmitted TTL is worth a warning.
_HARMLESS_TIMING = 2e-3
#: In periods: a ranging bias keeps a delay this far from a whole number.
_BIAS = 0.01


def unwrapped(recording: Recording) -> Recording:
    """With the whole periods of the ranging code that each of its delays lacks."""
    if (wrap := recording.ambiguity) is None:
        return recording
    failure = InputError(
        f"{recording.name}: the pseudo-ranges are wrapped (prn_ambiguity), and no delays between "
        f"{wrap.shortest:g} and {wrap.longest:g} s were found that cancel laser noise; that takes "
        "laser noise, nearly equal arms and some 1,500 samples"
    )
    piece = next(ranging_pieces(recording, wrap.longest + np.abs(wrap.clock_offsets).max()), None)
    if piece is None:
        raise failure
    top_of_low = _LOW_BAND / wrap.longest
    low = piece.f < top_of_low

    def noise_left(arm: float) -> float:
        delays = arm + wrap.clock_offsets
        gain = np.abs(piece.ports(delays)[..., piece.frame.band][..., low]) ** 2
        power = np.abs(piece.rough(delays)[:, low] * piece.f[low]) ** 2
        return float(np.sum(power.sum(axis=1) / gain.sum(axis=(1, 2))))

    arm = min(np.linspace(wrap.shortest, wrap.longest, _SCANNED_ARMS + 1)[1:], key=noise_left)
    centre = arm + wrap.clock_offsets - piece.measured.mean(axis=1)
    unit = np.eye(len(MOSAS))
    prior, offsets = unit / wrap.longest**2 + (unit - unit[FAR]) / _WAYS_DIFFER**2, centre
    for highest in [top_of_low] * _LOW_STEPS + [np.inf] * _FULL_STEPS:
        likelihood = piece.likelihood(offsets, highest)
        offsets = offsets + likelihood.step(prior, offsets - centre)
        if np.abs(offsets - centre).max() > _FARTHEST * wrap.longest:
            raise failure
    arbitrary = np.linspace(0.5, 1, len(MOSAS)) * wrap.longest
    if np.linalg.norm(piece.residual(offsets)) >= _CANCELLED * np.linalg.norm(
        piece.rough(arbitrary)
    ):
        raise failure
    covariance = np.linalg.inv(likelihood.curvature + prior)
    periods = _rounded(offsets / wrap.period, covariance / wrap.period**2)
    warning = None
    if (error := np.sqrt(covariance.diagonal().max())) > _HARMLESS_TIMING:
        warning = (
            "The pseudo-ranges are wrapped (prn_ambiguity), and the data fix the clocks' share in "
            f"them only to {error * 1e3:.2g} ms. Transmitted TTL may be mistimed by as much."
        )
    return replace(with_offsets(recording, periods * wrap.period, warning), ambiguity=None)


def _rounded(mean: Array, covariance: Array) -> Array:
    """Whole numbers, each rounded in turn given those before it, the most certain first."""
    free = list(range(len(mean)))
    while free:
        k = min(free, key=lambda k: covariance[k, k])
        free.remove(k)
        gain = covariance[k] / (covariance[k, k] + _BIAS**2)
        mean = mean + gain * (np.round(mean[k]) - mean[k])
        covariance = covariance - np.outer(gain, covariance[k])
    return np.round(mean)
