"""Sizing up the followed series and the witnesses of a fit, which may be in any unit.

Their default priors follow from their sizes, rounded to a power of ten so that like data get the
same prior:

    |slope| < 1 mm/rad ÷ (the series' range),        |coupling| < 100 pm/√Hz ÷ (the witness's ASD).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from ..data import stretches as rows
from ..data.extras import with_extras
from ..data.recording import BLOCK, Recording
from ..errors import InputError
from ..instrument.constellation import series_names
from ..instrument.series import RecordedSeries
from ..noise.sensing import SensingNoise
from ..settings import Settings
from .segments import window

#: In m/rad: the most that a followed series may move a coupling. The default prior lets a drift
#: move it as far in a day.
_LARGEST_CHANGE = 1e-3
#: In m/√Hz: the most that a witness may add to a link. An angle of 10 nrad/√Hz adds as much at the
#: bound of its own default prior.
_LARGEST_PATH = 1e-10
#: An exact witness stands as far above its unit as a usual angle above its noise, so that the
#: sensor's tests for motion treat both alike.
_EXACT_UNIT = 0.01
#: A witness's ASD is the median over so many pieces of so many periods of the lowest frequency.
_PIECES, _PERIODS = 5, 10


def recorded_series(
    recording: Recording, settings: Settings, stretches: rows.Stretches, band: tuple[float, float]
) -> tuple[RecordedSeries, ...]:
    """In the order of the table of terms. The `recording` is from `with_extras`."""
    followed = [_followed(recording, name, stretches) for name in settings.follow]
    witnesses = [
        _witness(recording, name, stretches, band, settings.witness_asd.get(name, 0.0))
        for name in settings.witness
    ]
    return (*followed, *witnesses)


def followed_series(
    name: str, unit: str, swing: float, first_values: tuple[float, ...] = ()
) -> RecordedSeries:
    bound = _power_of_ten(_LARGEST_CHANGE / swing)
    return RecordedSeries(name, "followed", unit, bound, first_values, swing)


def witness_series(name: str, unit: str, asd: float, noise_asd: float) -> RecordedSeries:
    bound = _power_of_ten(_LARGEST_PATH / asd)
    return RecordedSeries(name, "witness", unit, bound, asd=asd, noise_asd=noise_asd)


def with_witnesses(noise: SensingNoise, series: Sequence[RecordedSeries]) -> SensingNoise:
    """A witness counts in units of its stated noise, or else of a small share of its ASD."""
    witnesses = [s for s in series if s.role == "witness"]
    stated, own = [w.noise_asd for w in witnesses], [w.asd for w in witnesses]
    noise_asd, asd = (np.tile(np.repeat(x, 2), (3, 1)) for x in (stated, own))
    units, noisy = (
        np.where(noise_asd > 0, noise_asd, _EXACT_UNIT * asd),
        (noise_asd > 0).astype(float),
    )
    return replace(noise, witness_units=units, witness_noise=noisy)


def series_at_start(recording: Recording, settings: Settings) -> list[RecordedSeries]:
    """Only their units and first values: enough to carry a result over to this recording."""
    recording = with_extras(recording, settings.follow, settings.witness)
    followed = [
        RecordedSeries(
            name, "followed", recording.followed[name], first_values=_first(recording, name)
        )
        for name in settings.follow
    ]
    return followed + [
        RecordedSeries(x, "witness", recording.witnesses[x]) for x in settings.witness
    ]


def _first(recording: Recording, name: str) -> tuple[float, ...]:
    return tuple(recording.filled([name], 0, 1).ravel().tolist())


def _followed(recording: Recording, name: str, stretches: rows.Stretches) -> RecordedSeries:
    blocks = (
        recording.filled([name], row, min(row + BLOCK, stop))[0]
        for start, stop in stretches
        for row in range(start, stop, BLOCK)
    )
    extremes = np.hstack([np.column_stack([x.min(axis=1), x.max(axis=1)]) for x in blocks])
    swing = float(np.ptp(extremes, axis=1).max())
    if not swing:
        raise InputError(f"{recording.name}: '{name}' is constant in the data that are fitted")
    return followed_series(name, recording.followed[name], swing, _first(recording, name))


def _witness(
    recording: Recording,
    name: str,
    stretches: rows.Stretches,
    band: tuple[float, float],
    noise_asd: float,
) -> RecordedSeries:
    dt = recording.time.dt
    length = min(round(_PERIODS / band[0] / dt), max(stop - start for start, stop in stretches))
    starts = [row for start, stop in stretches for row in range(start, stop - length + 1, length)]
    taper = window(np.arange(length), length, 0, length // 2, length // 2)
    f = fft.rfftfreq(length, dt)
    inside = (f >= band[0]) & (f <= band[1])

    def median_psd(start: int) -> float:
        """Of the loudest MOSA. The median of a periodogram is ln 2 times the PSD."""
        x = np.nan_to_num(recording.read(series_names(name), start, start + length))
        bins = fft.rfft((x - x.mean(axis=1, keepdims=True)) * taper)[:, inside]
        if recording.rates:
            bins /= 2 * np.pi * f[inside]
        return np.median(np.abs(bins) ** 2, axis=1).max() * 2 * dt / (taper @ taper) / np.log(2)

    chosen = starts[:: -(-len(starts) // _PIECES)] if inside.any() else []
    levels = [level for level in map(median_psd, chosen) if level > 0]
    if not levels:
        raise InputError(f"{recording.name}: '{name}' does not move in the band that is fitted")
    asd = float(np.sqrt(np.median(levels)))
    return witness_series(name, recording.witnesses[name], asd, noise_asd)


def _power_of_ten(value: float) -> float:
    return float(f"1e{round(np.log10(value))}")
