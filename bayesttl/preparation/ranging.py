"""TDI ranging: constant errors of the delays, found from the laser noise that they leave."""

from dataclasses import replace

import numpy as np

from ..data.joining import typical_delay
from ..data.recording import Recording, Series
from ..data.stretches import DELAY_MARGIN, Intervals, is_light_time
from ..instrument.constellation import MOSAS, Array, series_names
from .laser_noise import DelayLikelihood, ranging_pieces

#: In s: the size of a ranging bias, from cables and electronics. It is the width of the prior.
_USUAL_BIAS = 3e-6
#: In s: a smaller bias leaves less than 0.3 pm/√Hz, and is left alone.
_LEAST_BIAS = 1e-8
#: A bias must explain this share of the residual's power, and a χ² far beyond chance.
_LEAST_SHARE, _LEAST_CHI2 = 0.1, 80.0
#: The regression is nearly linear, so this many steps reach a nanosecond from 100 µs.
_STEPS = 4
#: A combination of delays is measured if the data know it this many times better than the prior.
_MEASURED = 10.0


def without_biases(recording: Recording, exclude: Intervals = ()) -> Recording:
    """The recording itself; or, if its delays leave laser noise, one with corrected delays."""
    delay = typical_delay(recording)
    if not is_light_time(delay):  # The fit will say what is wrong.
        return recording
    found = ranging_pieces(recording, DELAY_MARGIN * delay, exclude)
    first, offsets = next(found, None), np.zeros(len(MOSAS))
    if first is None or not _shows_bias(first.likelihood(offsets)):
        return recording
    pieces = [first, *found]
    for _ in range(_STEPS):
        parts = [piece.likelihood(offsets) for piece in pieces]
        total = DelayLikelihood._make(map(sum, zip(*parts, strict=True)))
        prior = np.eye(len(MOSAS)) / max(_USUAL_BIAS, np.abs(offsets).max()) ** 2
        offsets = offsets + total.step(prior, offsets)
    if any(_shows_bias(piece.likelihood(offsets)) for piece in pieces):
        warning = (
            "Laser noise is left because the delays are wrong, and by more than a constant "
            "ranging bias. It widens the posterior: check the light travel times."
        )
        return replace(recording, warnings=[*recording.warnings, warning])
    listed = ", ".join(f"{m}: {-x * 1e6:.3f}" for m, x in zip(MOSAS, offsets, strict=True))
    warning = (
        "The delays had ranging biases, which left laser noise. They were estimated from that "
        f"noise and taken out (in µs; {listed})."
    )
    seen = np.count_nonzero(np.linalg.eigvalsh(total.curvature) >= _MEASURED**2 * prior[0, 0])
    if seen < len(MOSAS):
        warning += f" The noise fixes only {seen} combinations, and depends on no other."
    return with_offsets(recording, offsets, warning)


def _shows_bias(likelihood: DelayLikelihood) -> bool:
    # Without laser noise, only an error far above this wide prior could change the power.
    x = likelihood.step(np.eye(len(MOSAS)) / (10 * _USUAL_BIAS) ** 2, np.zeros(len(MOSAS)))
    explained = 2 * likelihood.slope @ x - x @ likelihood.curvature @ x
    matters = explained > max(_LEAST_SHARE * likelihood.power, _LEAST_CHI2)
    return bool(matters and np.abs(x).max() > _LEAST_BIAS)


def with_offsets(recording: Recording, offsets: Array, warning: str | None) -> Recording:
    """With these offsets, (mosa,) in s, added to its delays."""

    def shifted(read: Series, offset: float) -> Series:
        return lambda start, stop: read(start, stop) + offset

    series = dict(recording.series)
    for name, offset in zip(series_names("d"), offsets, strict=True):
        if name in series:
            series[name] = shifted(series[name], offset)
    warnings = [*recording.warnings, *filter(None, [warning])]
    return replace(recording, series=series, warnings=warnings)
