"""What would give a far better result on these very data."""

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.terms import Terms
from ..likelihood.information import Information
from ..sensor.gains import kept_as_stated

#: All channels are always somewhat narrower than ζ, and more open to signals.
_FAR_BETTER = 4.0


def _width(information: Information, model: Terms) -> float:
    return float(np.sqrt(information.for_model(model).covariance().diagonal()[model.linear].mean()))


def advise(data: Compressed) -> list[str]:
    found = []
    own, best = _width(data.information, data.model), _width(data.best.information, data.model)
    if own > _FAR_BETTER * best:
        found.append(
            "With --channels all, these data would give a width of about "
            f"{float(f'{best * 1e6:.2g}'):g} µm/rad: {own / best:.0f} times narrower."
        )
    as_stated = kept_as_stated(data.dws.angles).innovations.mean(axis=0) > 0.5
    if (
        data.dws.inferred
        and not data.dws.inferred.noise_differs
        and (count := int((as_stated & ~data.dws.kept.innovations[0]).sum()))
    ):
        found.append(
            f"{count} of the 12 directions of the angles stand above the stated DWS noise, but "
            "the data cannot tell their motion from a louder sensor, so they were left blind. If "
            "the stated noise is certain, --sensor stated uses them."
        )
    return found
