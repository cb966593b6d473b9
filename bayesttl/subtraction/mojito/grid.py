"""Mojito's even grids of time, and the place of our samples on them."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...files.times import Epoch
from ...instrument.constellation import Array

#: The order of the links in every array of six.
LINKS = ("12", "23", "31", "13", "32", "21")
#: Mojito's time zero, in TCB: `lisaconstants.LISA_EPOCH_TCB`.
LISA_EPOCH = "2035-01-01T00:00:00"
#: Samples that are held in memory at a time.
BLOCK = 2**17
#: A time is on a grid within this share of a step, which is what the readers of data allow too.
_ON_GRID = 0.01
#: TAI is ahead of GPS time by so many seconds, for ever.
_TAI_LESS_GPS = 19.0


class Sampling(NamedTuple):
    """The times t0 + k·dt, in seconds since `LISA_EPOCH`."""

    t0: float
    dt: float
    size: int

    @classmethod
    def read(cls, attributes: Any) -> "Sampling":
        return cls(float(attributes["t0"]), float(attributes["dt"]), int(attributes["size"]))

    def new_group(self, file: Any, name: str) -> Any:
        group = file.create_group(name)
        attributes = self._asdict() | {"fs": 1 / self.dt, "duration": self.size * self.dt}
        group.create_group("sampling").attrs.update(attributes)
        return group

    def times(self, rows: slice = slice(None)) -> Array:
        return self.t0 + self.dt * np.arange(*rows.indices(self.size))

    @property
    def last(self) -> float:
        return self.t0 + (self.size - 1) * self.dt

    def blocks(self) -> Iterator[slice]:
        return (slice(low, min(low + BLOCK, self.size)) for low in range(0, self.size, BLOCK))

    def matches(self, other: "Sampling") -> bool:
        apart = max(abs(self.t0 - other.t0), abs(self.last - other.last))
        return self.size == other.size and apart < _ON_GRID * self.dt


class EvenRun(NamedTuple):
    """The rows `start:stop` of our file, and the `place` of the first on Mojito's grid."""

    start: int
    stop: int
    place: int


def even_runs(t: Any, dt: float) -> list[EvenRun]:
    """The evenly sampled runs of the times `t`."""
    starts = [0]
    for first in range(0, len(t) - 1, BLOCK):
        steps = np.diff(t[first : first + BLOCK + 1])
        starts += (first + 1 + np.flatnonzero(np.abs(steps - dt) > _ON_GRID * dt)).tolist()
    runs = []
    for start, stop in zip(starts, [*starts[1:], len(t)], strict=True):
        place = (t[start] - t[0]) / dt
        if abs(place - round(place)) > _ON_GRID:
            raise InputError(
                f"the Mojito format needs one even grid of times, but the samples from t = "
                f"{t[start]:.15g} s lie between those of the first; use --format native, or "
                "clean that stretch as a file of its own"
            )
        runs.append(EvenRun(start, stop, round(place)))
    return runs


def on_grid(dataset: Any, runs: list[EvenRun], reach: int) -> Iterator[tuple[slice, Array]]:
    """Places on the grid, with their values and `reach` more on each side: NaN beyond a run."""
    for start, stop, place in runs:
        for low in range(start, stop, BLOCK):
            high = min(low + BLOCK, stop)
            first, last = max(low - reach, start), min(high + reach, stop)
            padding = (first - low + reach, high + reach - last)
            values = np.pad(dataset[first:last].astype(float), padding, constant_values=np.nan)
            yield slice(place + low - start, place + high - start), values


def new_series(group: Any, name: str, size: int, unit: str, fill: Any = np.nan) -> Any:
    dataset = group.create_dataset(name, (size,), type(fill), fillvalue=fill)
    dataset.attrs["units"] = unit
    return dataset


def since_lisa_epoch(t: float, epoch: Epoch | None) -> float:
    """An instant on the data's clock, in seconds of TCB. Undated times are taken as they are."""
    if epoch is None:
        return t
    from astropy.time import Time, TimeDelta
    from astropy.utils import iers

    # The leap seconds to come are not known. astropy would warn of that, and look for news.
    with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False):
        warnings.simplefilter("ignore")
        if epoch.scale == "utc":  # Unix time: every day counts 86,400 s.
            instant = Time(Time(epoch.date, scale="utc").unix, t, format="unix")
        elif epoch.scale == "gps":
            instant = Time(epoch.date, scale="tai") + TimeDelta(t, _TAI_LESS_GPS, format="sec")
        else:
            instant = Time(epoch.date, scale=epoch.scale) + TimeDelta(t, format="sec")
        return float((instant.tcb - Time(LISA_EPOCH, scale="tcb")).sec)
