"""The TTL regressors of any rows of a recording."""

from functools import cached_property, lru_cache, partial

import numpy as np

from ..instrument.constellation import ANGLES, DAY, Array, series_names
from ..instrument.terms import Terms, angle_products, angles_of
from .recording import BLOCK, Recording

#: Rows between the running sums from which rates are integrated.
_STRIDE = 4096
#: The followed series of so many segments are kept, about a day's: each pass needs them thrice.
_KEPT_SEGMENTS = 16


class Pointing:
    """Reads angles, witnesses and followed series, and forms the regressors of the `terms`.

    The products are formed as if every beam were tilted less by `offset`, (6, 2) in rad.
    """

    def __init__(
        self, recording: Recording, offset: Array | None = None, terms: Terms | None = None
    ) -> None:
        self.recording, self.terms = recording, terms or Terms.of()
        self.point_ahead_known = any(name.startswith("paa") for name in recording.series)
        self.offset = np.zeros((6, 2)) if offset is None else offset
        self._followed = lru_cache(_KEPT_SEGMENTS)(partial(_series, recording, self.terms.followed))

    def less_tilt(self, offset: Array) -> "Pointing":
        return Pointing(self.recording, offset, self.terms)

    def read_from(self, recording: Recording) -> "Pointing":
        """The same regressors from another reading of the angles, on the same rows."""
        return Pointing(recording, self.offset, self.terms)

    def angles(self, start: int, stop: int) -> Array:
        """Pitch and yaw as measured, (6, 2, n); rates if the recording holds rates."""
        return np.ascontiguousarray(self.recording.filled(ANGLES, start, stop).swapaxes(0, 1))

    def point_ahead(self, start: int, stop: int) -> Array:
        """Out-of-plane and in-plane point-ahead errors, (6, 2, n); zero if they are not known."""
        if not self.point_ahead_known:
            return np.zeros((6, 2, 1))
        return self.recording.filled(("paa_out", "paa_in"), start, stop).swapaxes(0, 1)

    def signals(self, start: int, stop: int) -> Array:
        """The angles and the witnesses as measured, (spacecraft, signal, time)."""
        return self.terms.signals(
            self.angles(start, stop), _series(self.recording, self.terms.witnesses, start, stop)
        )

    def followed(self, start: int, stop: int) -> Array:
        """The change of each followed series since the first sample, (name, mosa, time)."""
        return self._followed(start, stop) - self._first_values

    def slow_factors(self, start: int, stop: int, positions: Array | None = None) -> Array:
        """(spacecraft, slow, time) in the rows `start:stop`, or at `positions` from `start`."""
        time, followed = self.recording.time, self.followed(start, stop)
        if positions is None:
            return self.terms.slow_factors(time.elapsed(np.arange(start, stop)) / DAY, followed)
        before = np.minimum(positions.astype(int), stop - start - 2)
        share = np.minimum(positions - before, 1)
        followed = followed[..., before] * (1 - share) + followed[..., before + 1] * share
        return self.terms.slow_factors((time.elapsed(start) + positions * time.dt) / DAY, followed)

    def products(self, start: int, angles: Array) -> Array:
        """(spacecraft, 6, time): s₂ of Wang et al. (arXiv:2410.20121), or its rate.

        That is (PAA + angle)², less the PAA² that is out of band.
        """
        paa = self.point_ahead(start, start + angles.shape[-1]) - self.offset[..., None]
        # The derivative of x² is 2x·ẋ, so a rate is multiplied by twice the angle.
        own = 2 * self._integral(start, angles) if self.recording.rates else angles
        return angle_products(2 * paa + own, angles)

    def regressors(self, start: int, signals: Array) -> Array:
        """(spacecraft · local, time) for `signals`, measured or conditioned, from row `start`."""
        signals = signals.reshape(3, self.terms.n_signals, -1)
        slow = self.slow_factors(start, start + signals.shape[-1])
        return self.terms.regressors(signals, slow, self.products(start, angles_of(signals)))

    def tilts(self, start: int, stop: int, angles: Array | None = None) -> Array:
        """The tilt of each transmitted beam: the measured angle plus the point-ahead error."""
        angles = self.angles(start, stop) if angles is None else angles
        if self.recording.rates:
            angles = self._integral(start, angles)
        return angles + self.point_ahead(start, stop)

    @cached_property
    def _first_values(self) -> Array:
        return self._followed(0, 1)

    def _integral(self, start: int, rates: Array) -> Array:
        """From the first sample, by the trapezoid rule with its first Euler-Maclaurin term."""
        total = self._sum_before(start) + np.cumsum(rates, axis=-1)
        return self.recording.time.dt * (total - rates / 2 - np.gradient(rates, axis=-1) / 12)

    def _rates(self, start: int, stop: int) -> Array:
        rates = self.recording.read(series_names(*ANGLES), start, stop)
        return np.where(np.isfinite(rates), rates, 0.0).reshape(2, 6, -1).swapaxes(0, 1)

    def _sum_before(self, row: int) -> Array:
        rest = self._rates(row - row % _STRIDE, row).sum(axis=-1)
        return (self._running_sums[..., row // _STRIDE] + rest)[..., None]

    @cached_property
    def _running_sums(self) -> Array:
        size = self.recording.time.size
        sums = [np.zeros((6, 2, 1))]
        for start in range(0, size, BLOCK):
            rates = self._rates(start, min(start + BLOCK, size))
            sums.append(np.add.reduceat(rates, np.arange(0, rates.shape[-1], _STRIDE), axis=-1))
        return np.cumsum(np.concatenate(sums, axis=-1), axis=-1)


def _series(recording: Recording, names: tuple[str, ...], start: int, stop: int) -> Array:
    return recording.filled(names, start, stop) if names else np.zeros((0, 6, stop - start))
