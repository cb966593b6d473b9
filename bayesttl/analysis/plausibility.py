"""Mistakes that fit perfectly, and show only in the angles themselves."""

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import MOSAS, READOUT_NAMES, Array
from ..instrument.terms import N_ANGLES

#: No interferometer works with jitter of so many times the mission's, if that is also above the
#: second number, in rad/√Hz. Angles in mrad are 1,000 times too large.
_TOO_LOUD, _LOUD_IN_ANY_MISSION = 300.0, 1e-6
#: Among such angles, those above this share of the loudest are in the same wrong unit.
_SAME_UNIT = 0.01
#: One angle is in another unit if it is so many times the others. Degrees, the nearest, are 57.
_ODD_ONE = 40.0
#: Pitch and yaw are swapped if the crossed pairs have a squared coherence above the first number,
#: which chance does not reach, plus the second times that of the like pairs.
_CROSSED, _OVER_LIKE = 0.1, 5.0


def implausible_angles(data: Compressed) -> str | None:
    """The mistake in words, if the angles show one."""
    spectra, stated = data.best.spectra, data.dws.stated
    rows, used = data.terms.angle_rows, spectra.bins > 0
    sums, f = spectra.regressors[:, rows[:, None], rows], spectra.f[used]
    power = np.einsum("bii->bi", sums).real[used] / spectra.bins[used, None]
    asd = np.median(np.sqrt(power) * stated.shape(f)[:, None], axis=0) * stated.scale.ravel()
    usual = np.median(np.max([jitter(f) for _, jitter in data.scope.mission.jitter], axis=0))
    if asd.max() > max(_TOO_LOUD * usual, _LOUD_IN_ANY_MISSION):
        many = np.count_nonzero(asd > _SAME_UNIT * asd.max()) > 2
        which = "the angles jitter" if many else f"{READOUT_NAMES[np.argmax(asd)]} jitters"
        return (
            f"{which} by {asd.max():.2g} rad/√Hz, far too much: "
            "the unit is wrong, and they may not be in radians"
        )
    return _pitch_for_yaw(np.tensordot(data.best.coherence.pools, sums, 1)) or _odd_unit(asd)


def _pitch_for_yaw(sums: Array) -> str | None:
    """The two MOSAs of a spacecraft turn with it: pitch with pitch, and yaw with yaw."""
    power = np.einsum("bii->bi", sums).real + 1e-100
    coherence = np.median(np.abs(sums) ** 2 / power[:, :, None] / power[:, None], axis=0)
    for k in range(3):
        c = coherence[N_ANGLES * k :, N_ANGLES * k :]
        if c[0, 3] + c[1, 2] > _CROSSED + _OVER_LIKE * (c[0, 2] + c[1, 3]):
            first, second = MOSAS[2 * k : 2 * k + 2]
            return f"the labels pitch and yaw are swapped on MOSA {first} or {second}"
    return None


def _odd_unit(asd: Array) -> str | None:
    """An angle far above the same one of the spacecraft's other MOSA, and above its kind."""
    beside = asd.reshape(3, 2, 2)[:, ::-1].ravel()
    for k in np.flatnonzero((asd > _ODD_ONE * beside) & (beside > 0)):
        alike = asd[k % 2 :: 2]
        if (ratio := asd[k] / np.median(alike[alike > 0])) > _ODD_ONE:
            return (
                f"the unit of {READOUT_NAMES[k]} is wrong: "
                f"it jitters {ratio:.3g} times as much as the others"
            )
    return None
