"""Notes on a trusted fit: what is unusual but harmless, and what would do far better."""

from ..compression.compressed import Compressed
from ..instrument.terms import N_ANGLES
from ..sensor.learning import moving_if_stated
from .checks import extra_power

#: All channels are always somewhat narrower than ζ, and more open to signals.
_FAR_BETTER = 4.0


def advise(data: Compressed) -> list[str]:
    found = extra_power(data)
    own, best = (x.rms_width(data.model) for x in (data.information, data.best.information))
    if own > _FAR_BETTER * best:
        found.append(
            "With --channels all, these data would give a width of about "
            f"{float(f'{best * 1e6:.2g}'):g} µm/rad: {own / best:.0f} times narrower."
        )
    as_stated = moving_if_stated(data.dws.matrix, data.dws.stated, data.best.spectra).innovations
    blind = (as_stated.mean(axis=0) > 0.5) & ~data.dws.moving.innovations[0]
    if (
        data.dws.inferred
        and not data.dws.inferred.noise_differs
        and (count := int(blind[:, :N_ANGLES].sum()))
    ):
        found.append(
            f"{count} of the 12 directions of the angles stand above the stated DWS noise, but "
            "the data cannot tell their motion from a louder sensor, so they were left blind. If "
            "the stated noise is certain, --sensor stated uses them."
        )
    return found
