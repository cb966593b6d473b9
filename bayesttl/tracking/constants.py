"""The constants of a mission: slopes on followed series, and the couplings of witnesses.

With these constants c, the couplings at one instant are

    y(t) = (x(t), 0) + B(t)·c.

The first rows of y are the linear couplings. There B(t) holds s(t) − s(0) for each slope, with s
the followed series of its MOSA and s(0) its first value in the track. The other rows are the
couplings of the witnesses, which B(t) picks out of c.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.recording import Recording
from ..instrument.constellation import INDEX, MOSAS, Array
from ..instrument.series import RecordedSeries
from ..instrument.terms import Terms
from ..results.course import CouplingHistory

#: A track keeps a followed series at this step, in s. It is slow beside a segment of 20 minutes.
_STEP = 60.0


@dataclass(frozen=True)
class FollowedSamples:
    """The followed series as measured, (time, series, mosa)."""

    time: Array
    values: Array

    @classmethod
    def of(cls, recording: Recording, names: Sequence[str]) -> "FollowedSamples":
        """From the first sample to the last."""
        time = recording.time
        rows = np.unique(np.r_[: time.size : max(round(_STEP / time.dt), 1), time.size - 1])
        values = np.array([recording.filled([name], 0, time.size)[0][:, rows] for name in names])
        values = values.reshape(len(names), len(MOSAS), len(rows))
        return cls(time.start + time.elapsed(rows), np.moveaxis(values, -1, 0))

    @classmethod
    def joined(cls, parts: Sequence["FollowedSamples"]) -> "FollowedSamples":
        time, rows = np.unique(np.concatenate([part.time for part in parts]), return_index=True)
        return cls(time, np.concatenate([part.values for part in parts])[rows])

    def at(self, times: Array) -> tuple[Array, Array]:
        """The series and their variance. Where no data are, these are the whole track's."""
        columns = self.values.reshape(len(self.time), self.values[0].size).T
        values = np.array([np.interp(times, self.time, column) for column in columns])
        values = values.T.reshape(len(times), *self.values.shape[1:])
        after = np.clip(np.searchsorted(self.time, times), 1, len(self.time) - 1)
        distance = np.minimum(*(np.abs(self.time[k] - times) for k in (after - 1, after)))
        unseen = (distance > 2 * _STEP)[:, None, None]
        return np.where(unseen, self.values.mean(axis=0), values), unseen * self.values.var(axis=0)


@dataclass(frozen=True)
class MissionConstants:
    """Which constants a track has. With no `series`, it has none."""

    series: tuple[RecordedSeries, ...] = ()
    samples: FollowedSamples | None = None

    @classmethod
    def of_days(
        cls, days: Sequence[Sequence[RecordedSeries]], samples: Sequence[FollowedSamples]
    ) -> "MissionConstants":
        """Each series counts from its first day, and has the widest of the days' default priors."""
        series = tuple(
            replace(same[0], default_bound=max(one.default_bound for one in same))
            for same in zip(*days, strict=True)
        )
        return cls(series, FollowedSamples.joined(samples) if samples else None)

    @cached_property
    def terms(self) -> Terms:
        """The linear couplings, and then the constants."""
        return Terms.of("static", [series.term for series in self.series])

    @property
    def names(self) -> tuple[str, ...]:
        return self.terms.names[self.terms.linear.stop :]

    @cached_property
    def first_values(self) -> Array:
        """s(0), (series, mosa)."""
        first = [series.first_values for series in self.series if series.role == "followed"]
        return np.reshape(first, (-1, len(MOSAS)))

    def followed_at(self, times: Array) -> tuple[Array, Array]:
        """The followed series and their variance, each (time, series, mosa)."""
        nothing = np.zeros((len(times), 0, len(MOSAS)))
        return self.samples.at(times) if self.samples else (nothing, nothing)

    def effect(self, followed: Array) -> Array:
        """B, (..., y, constant), from the followed series as measured, (..., series, mosa)."""
        by_series, steady = self._parts
        return np.tensordot(followed - self.first_values, by_series, 2) + steady

    def through_slopes(self, changes: Array, values: Array) -> Array:
        """What changes (..., series, mosa) add to the linear couplings, for these constants."""
        return np.tensordot(changes, self._parts[0][:, :, self.terms.linear] @ values, 2)

    def carried(self, history: CouplingHistory, now: Sequence[RecordedSeries]) -> CouplingHistory:
        """The same history, with the followed series counted from the first values of `now`."""
        change = MissionConstants(tuple(now)).first_values - self.first_values
        series = tuple(
            replace(old, first_values=new.first_values)
            for old, new in zip(self.series, now, strict=True)
        )
        mean = history.mean + self.through_slopes(change, history.constants)
        return replace(history, mean=mean, series=series)

    @cached_property
    def _parts(self) -> tuple[Array, Array]:
        """The derivative of B, (series, mosa, y, constant); and B at the first sample."""
        terms = self.terms
        couplings = [terms.coefficients[k] for k in terms.couplings]
        rows = {(c.side, c.angle, c.mosa): k for k, c in enumerate(couplings)}
        steady = np.zeros((len(couplings), len(self.names)))
        by_series = np.zeros((len(terms.followed), len(MOSAS), *steady.shape))
        for k, name in enumerate(self.names):
            c = terms.by_name[name]
            row = rows[c.side, c.angle, c.mosa]
            if c.term.follows:
                by_series[terms.followed.index(c.term.follows), INDEX[c.mosa], row, k] = 1
            else:
                steady[row, k] = 1
        return by_series, steady
