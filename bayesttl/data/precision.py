"""Whether the stored digits can hold picometres under the laser noise."""

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from .recording import Recording
from .stretches import Stretches

#: Rounding noise, over the instrument's: it adds a tenth to the power, and it drowns the rest.
_WARN_ABOVE, _REFUSE_ABOVE = 0.3, 3.0
#: The rows from which the stored digits are told.
DIGIT_ROWS = 4096


def resolution(values: Array) -> tuple[float, str]:
    """The RMS step between the numbers that could have been stored, and what limits it."""
    values = values[np.isfinite(values) & (values != 0)]
    if len(np.unique(values)) < 2:
        return 0.0, ""
    if np.array_equal(values, values.astype(np.float32)):
        return float(
            np.sqrt(np.mean(np.spacing(values.astype("f4")).astype(float) ** 2))
        ), "float32"
    decade, spacing = 10.0 ** np.floor(np.log10(np.abs(values))), np.spacing(np.abs(values))
    for digits in range(1, 14):
        # A fixed number of decimals, then a fixed number of significant digits.
        for step in (decade.max() * 10.0 ** (1 - digits), decade * 10.0 ** (1 - digits)):
            # Small changes on a round offset are near the grid too, but not on it.
            if np.all(np.abs(values - np.round(values / step) * step) <= 4 * spacing):
                return float(np.sqrt(np.mean(np.square(step)))), f"{digits} digits"
    return float(np.sqrt(np.mean(spacing**2))), "float64"


def check_precision(recording: Recording, stretches: Stretches, noise_asd: float) -> list[str]:
    """Refuse lengths whose rounding drowns the instrument's noise; warn if it adds to it.

    `noise_asd` is the noise of one link, in the recording's unit per √Hz.
    """
    start, stop = max(stretches, key=lambda rows: rows[1] - rows[0])
    kind = "sci" if recording.raw else "eta"
    sample = (
        recording.filled([kind], start, min(stop, start + DIGIT_ROWS))[0] * recording.to_file_unit
    )
    step, limit = max(resolution(values) for values in sample)
    step, limit = max((step / abs(recording.to_file_unit), limit), recording.rounding)
    ratio = step * np.sqrt(recording.time.dt / 6) / noise_asd
    remedy = "Store float64, or 16 digits, and remove large offsets"
    if limit == "float64":
        remedy = "They are too large: check their unit, and remove offsets"
    message = (
        f"the lengths are stored with too little precision ({limit}): their rounding noise is "
        f"{ratio:.2g} times the instrument's. {remedy}"
    )
    if ratio > _REFUSE_ABOVE:
        raise InputError(f"{recording.name}: {message}")
    return [f"T{message[1:]}."] if ratio > _WARN_ABOVE else []
