"""What would give a far better result on these very data."""

import numpy as np

from ..compression.compressed import Compressed
from ..sensor.gains import kept_as_stated
from ..sensor.information import Information

#: All channels are always somewhat narrower than ζ, and more open to signals.
_FAR_BETTER = 4.0


def _width(information: Information, size: int) -> float:
    return float(np.sqrt(information.covariance(size).diagonal()[:24].mean()))


def advise(data: Compressed, size: int) -> list[str]:
    found = []
    own, best = _width(data.own, size), _width(data.everything, size)
    if own > _FAR_BETTER * best:
        found.append(
            "With --channels all, these data would give a width of about "
            f"{float(f'{best * 1e6:.2g}'):g} µm/rad: {own / best:.0f} times narrower."
        )
    as_stated = kept_as_stated(data.angles).innovations.mean(axis=0) > 0.5
    if (
        data.sensor
        and not data.sensor.noise_differs
        and (count := int((as_stated & ~data.kept.innovations[0]).sum()))
    ):
        found.append(
            f"{count} of the 12 directions of the angles stand above the stated DWS noise, but "
            "the data cannot tell their motion from a louder sensor, so they were left blind. If "
            "the stated noise is certain, --sensor stated uses them."
        )
    return found
