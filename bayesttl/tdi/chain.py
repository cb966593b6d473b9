"""From one piece of a recording to its TDI channels, in the time domain.

beatnotes → ξ → η → channel → clock correction. Outputs are valid except within `reach` of the ends.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..data.recording import Recording
from ..instrument.constellation import INDEX, MOSAS, Array, far, series_names
from .combinations import Monomial, Operators, channel_terms, clock_terms, eta_terms, sideband_terms
from .delays import Delays, smoothed
from .interpolation import shifted

_BEATNOTES = ("sci", "tmi", "ref", "sci_sb", "ref_sb")
BEATS = ("beat_sci", "beat_ref")


class Chain:
    """The rows `start:stop` of a recording, ready to be combined."""

    def __init__(
        self, recording: Recording, start: int, stop: int, taps: int, delays: Delays | None = None
    ) -> None:
        self.recording, self.taps = recording, taps
        self.delays = delays or Delays(recording.filled(["d"], start, stop)[0], recording.time.dt)
        if recording.modulation is None:
            self.eta = recording.filled(["eta"], start, stop)[0]
            return
        beatnotes = _by_name(_BEATNOTES, recording.filled(_BEATNOTES, start, stop))
        self.eta = np.array([self.combine(eta_terms(mosa), beatnotes) for mosa in MOSAS])
        #: r_ij, in the recording's unit per Hz.
        self.clock_jitter = np.array(
            [
                self.combine(sideband_terms(mosa), beatnotes) / recording.modulation[far(mosa)]
                for mosa in MOSAS
            ]
        )
        beats = smoothed(recording.filled(BEATS, start, stop), self.delays.degree)
        self.beats = _by_name(BEATS, beats)

    def apply(self, operators: Operators, x: Array, advance: float = 0.0) -> Array:
        """Nested delays and advancements, with the Doppler factor if `x` is a rate.

        `advance` is a further shift, in samples.
        """
        if not operators and not advance:
            return x
        y = shifted(x, self.delays.shift(operators) / self.delays.dt + advance, self.taps)
        return y + y * self.delays.rate(operators) if self.recording.rates else y

    def combine(self, terms: Sequence[Monomial], series: Mapping[str, Array]) -> Array:
        """Evaluate a polynomial. Series under the same operators are added before the shift."""
        groups: dict[Operators, Array] = {}
        for name, factor, operators in terms:
            groups[operators] = groups.get(operators, 0.0) + factor * series[name]
        return np.sum([self.apply(operators, x) for operators, x in groups.items()], axis=0)

    def clock_noise(self, channel: str) -> Array:
        """What the sidebands say that the clocks put into a channel."""
        total = np.zeros(self.delays.size)
        if self.recording.raw:
            for (mosa, operators), weights in clock_terms(channel).items():
                beat = sum(weight * self.beats[name] for name, weight in weights.items() if weight)
                total += beat * self.apply(operators, self.clock_jitter[INDEX[mosa]])
        return total

    def channel(self, channel: str, eta: Array | None = None) -> Array:
        """A channel of the measured η, or of `eta`, before the clock correction."""
        links = _by_name(["eta"], self.eta if eta is None else eta)
        return self.combine(channel_terms(channel), links)


def _by_name(kinds: Sequence[str], values: Array) -> dict[str, Array]:
    return dict(zip(series_names(*kinds), values.reshape(6 * len(kinds), -1), strict=True))
