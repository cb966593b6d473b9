"""Compressing a chunk of a mission into one likelihood for each segment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..compression.compressed import Compressed
from ..compression.pipeline import collect
from ..compression.rounds import Rounds
from ..compression.segments import Segment
from ..compression.setup import Setup, set_up
from ..data.recording import Recording
from ..instrument.coefficients import DEFAULT_BOUNDS, MODELS, linearisation
from ..instrument.constellation import DAY, Array
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.matrices import positive, scaled_inverse
from ..noise.missions import Mission
from ..sensor.information import fisher_blocks
from ..sensor.learning import SensorFit
from ..sensor.terms import N_TERMS, Spread
from ..settings import Settings
from .chunk import ChunkLikelihood

#: The limits of a segment's length, in periods of the band's lowest frequency.
_SHORTEST, _LONGEST = 5.0, 9.0
#: A segment is spoilt if its residual has so many times the power of the quieter ones, or so small
#: a share of the usual power while it also lies far below the noise model.
_LOUD, _QUIET = 100.0, 1 / 30
#: With less of the residual coherent with the angles, the channels agree.
_CLEARED = 0.03
#: The χ² between a pass's centre and its fit that adds next to nothing to the residual.
_NEAR = 1000.0


@dataclass(frozen=True)
class Windows:
    """A chunk after its passes."""

    rounds: Rounds
    #: The sensor's terms in the last pass.
    terms: Array
    #: The spans of time that were left out, since their residual was far too loud or too quiet.
    spoilt: list[tuple[float, float]]

    def compressed(self) -> Compressed:
        """What the checks need. Its residual is that of each segment's own couplings."""
        return collect(self.rounds)

    def pointing_power(self) -> Array:
        """The mean square of the twelve angles, in rad²."""
        pointing = self.rounds.passes.pointing
        angles = (
            pointing.tilts(s.start, s.stop) - pointing.point_ahead(s.start, s.stop)
            for s in self.rounds.segments
        )
        return np.mean([np.mean(x**2, axis=-1).ravel() for x in angles], axis=0)

    def likelihood(self, channels: int | None = None) -> ChunkLikelihood:
        """Of the first so many channels; by default, of those that the settings chose."""
        setup, fit, own = self.rounds.setup, self.rounds.fit, self.rounds.found.by_segment
        channels = min(channels or setup.fitted, fit.noise.shape[-1])
        precision, shift = (x[:, :channels].sum(axis=1) for x in (own.precision, own.shift))
        inverse = scaled_inverse(precision.sum(axis=0) + np.diag(DEFAULT_BOUNDS[:24] ** -2.0))
        shared = apart = np.zeros((3 * N_TERMS, 0))
        sd = np.zeros(0)
        if fit.spread:
            shared = Spread(1.0).root()
            scaled, apart = np.hsplit(fit.spread.root(), [shared.shape[1]])
            sd = np.linalg.norm(scaled, axis=0) / np.linalg.norm(shared, axis=0)

        # The terms that only this chunk has are integrated out, and follow the shared ones.
        known, pull = fit.step.precision, fit.step.shift
        inner = np.eye(apart.shape[1]) + apart.T @ known @ apart
        covariance = apart @ np.linalg.solve(inner, apart.T)
        follow = shared - covariance @ known @ shared
        extra, by_terms = fit.step.slope_covariance(fisher_blocks(fit, channels), covariance)
        effect = inverse @ by_terms[:24]
        return ChunkLikelihood(
            time=setup.recording.time.start + own.elapsed,
            duration=own.duration,
            precision=precision,
            shift=shift + precision @ (effect @ (self.terms - covariance @ pull)),
            sensor_effect=effect @ follow,
            sensor_precision=shared.T @ known @ follow,
            sensor_shift=pull @ follow,
            sensor_sd=sd,
            common_covariance=positive(inverse @ extra[:24, :24] @ inverse, floor=True),
        )


def compress_windows(
    recording: Recording, settings: Settings, edges: Sequence[float], mission: Mission | None = None
) -> Windows:
    """One segment fades into the next at each of the times `edges`, so that no data are lost there.

    A long window gets several segments, and wavefront terms count as wander.
    """
    spoilt: list[tuple[float, float]] = []
    for attempt in range(3):
        chosen = settings.model_copy(
            update={"model": "drift", "exclude": (*settings.exclude, *spoilt)}
        )
        setup = set_up(recording, chosen, mission)
        times = joints(edges, 1 / setup.layout.band[0])
        rounds = _Following(
            setup, chosen, np.unique([setup.recording.time.row_at(t) for t in times])
        )
        rounds.settle()
        if rounds.hopeless and rounds.coherence().share < _CLEARED:  # The cuts took the cause away.
            rounds.hopeless = False
            rounds.fit = rounds.fitted(rounds.found.spectra, free=False)
            rounds.settle()
        if attempt == 2 or not (found := _spoilt_spans(setup, rounds)):
            break
        spoilt += found
    return Windows(rounds, rounds.finish(), sorted(spoilt))


def joints(edges: Sequence[float], period: float) -> Array:
    """Where segments meet: short enough to follow a walk, and long enough to resolve the band.

    A window gets an odd number of them, so that its middle is the middle of one.
    """
    length = float(np.median(np.diff(edges)))
    if length < _SHORTEST * period:
        return np.array(edges[:: math.ceil(_SHORTEST * period / length)])
    count = math.ceil(length / (_LONGEST * period) - 1e-9) // 2 * 2 + 1
    if length / count < _SHORTEST * period:
        count = max(count - 2, 1)
    return np.unique([np.linspace(a, b, count + 1) for a, b in pairwise(edges)])


class _Following(Rounds):
    """Each pass is centred on the segments' own couplings, with their median drift.

    The pilot's line would not do: its further terms take up some of the wander, and a step tilts
    it, which leaves TTL within each segment.
    """

    def again(self, search: bool = False) -> None:
        self._apart: dict[Segment, Array] = {}
        if offsets := super()._offsets():
            own, size = self.found.by_segment, MODELS["drift"]
            precision, shift = own.precision.sum(axis=1), own.shift.sum(axis=1)
            days = own.elapsed[:, None] / DAY
            design = np.array([linearisation(t)[:, :size] for t in days[:, 0]])
            covariance = own.slopes_about_model(precision, shift, size)[2]
            line = design @ (covariance @ np.einsum("sij,si->j", design, shift))
            couplings = line + np.array(list(offsets.values()))
            theta = np.zeros_like(self.fit.point.theta)
            if len(days) > 3:
                theta[24:size] = np.median(np.diff(couplings, axis=0) / np.diff(days, axis=0), 0)
            theta[:24] = np.mean(couplings - days * theta[24:size], axis=0)
            self._apart = dict(zip(offsets, couplings - design @ theta[:size], strict=True))
            self.fit = replace(self.fit, point=replace(self.fit.point, theta=theta))
        super().again(search)

    def fitted(self, spectra: CrossSpectra, free: bool) -> SensorFit:
        """Wander that is not yet taken out teaches nothing about the sensor."""
        return super().fitted(spectra, free and bool(self.centre.offsets))

    def finish(self) -> Array:
        """Last passes, with the sensor as it has been learnt. Returns the terms of the last."""
        for _ in range(3):
            terms = self.fit.point.terms.ravel()
            if self.hopeless:
                break
            self.again()
            if self.fit.chi2_from(self.centre.theta) < _NEAR:
                break
        return terms

    def _offsets(self) -> dict[Segment, Array]:
        return self._apart


def _spoilt_spans(setup: Setup, rounds: Rounds) -> list[tuple[float, float]]:
    levels, time = rounds.found.residuals.levels, setup.recording.time
    spectra = rounds.found.spectra
    over_model = levels * spectra.power[:, 0, 0].real.sum() / spectra.counts.sum()
    quiet = (levels < _QUIET * np.median(levels)) & (over_model < 0.1)
    odd = quiet | (levels > _LOUD * np.quantile(levels[~quiet], 0.2))
    margin = setup.layout.margin
    return [
        (
            time.start + float(time.elapsed(segment.start + margin)),
            time.start + float(time.elapsed(segment.stop - margin - 1)),
        )
        for segment, is_odd in zip(rounds.segments, odd, strict=True)
        if is_odd
    ]
