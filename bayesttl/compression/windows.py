"""Compressing a chunk of a mission into one likelihood for each segment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..data.recording import Recording
from ..instrument.coefficients import DEFAULT_BOUNDS, MODELS, linearisation
from ..instrument.constellation import DAY, Array
from ..likelihood.chunk import ChunkLikelihood
from ..likelihood.matrices import positive, scaled_inverse
from ..noise.missions import Mission
from ..sensor.information import fisher_blocks
from ..sensor.terms import N_TERMS, Spread
from ..settings import Settings
from .compressed import Compressed
from .pipeline import collect
from .rounds import Rounds
from .setup import Setup, set_up

#: The limits of a segment's length, in periods of the band's lowest frequency.
_SHORTEST, _LONGEST = 5.0, 9.0
#: A segment is spoilt if its residual has this many times the power of the quieter ones.
_LOUD = 100.0


@dataclass(frozen=True)
class Windows:
    """A chunk after its passes."""

    rounds: Rounds
    #: The sensor's terms in the last pass.
    terms: Array
    #: The spans of time that were left out, since their residual was far too loud.
    loud: list[tuple[float, float]]

    def compressed(self) -> Compressed:
        """What the checks need. Its residual is that of each segment's own couplings."""
        return collect(self.rounds)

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
    loud: list[tuple[float, float]] = []
    for attempt in range(3):
        chosen = settings.model_copy(
            update={"model": "drift", "exclude": (*settings.exclude, *loud)}
        )
        setup = set_up(recording, chosen, mission)
        times = joints(edges, 1 / setup.layout.band[0])
        rounds = _Following(
            setup, chosen, np.unique([setup.recording.time.row_at(t) for t in times])
        )
        rounds.settle()
        if attempt == 2 or not (found := _loud_spans(setup, rounds)):
            break
        loud += found
    terms = rounds.fit.point.terms.ravel()
    if not rounds.hopeless:
        rounds.again()
    return Windows(rounds, terms, sorted(loud))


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
    """Each pass is centred on the line through the segments, from which their offsets count.

    The pilot's own line may lie far from it, since its further terms take up some of the wander.
    """

    def again(self, search: bool = False) -> None:
        if self.passed == self.segments:
            own, size = self.found.by_segment, MODELS["drift"]
            precision, shift = own.precision.sum(axis=1), own.shift.sum(axis=1)
            design = np.array([linearisation(t / DAY)[:, :size] for t in own.elapsed])
            covariance = own.slopes_about_model(precision, shift, size)[2]
            theta = np.zeros_like(self.fit.point.theta)
            theta[:size] = covariance @ np.einsum("sij,si->j", design, shift)
            self.fit = replace(self.fit, point=replace(self.fit.point, theta=theta))
        super().again(search)


def _loud_spans(setup: Setup, rounds: Rounds) -> list[tuple[float, float]]:
    levels, time = rounds.found.residuals.levels, setup.recording.time
    loud = levels > _LOUD * np.quantile(levels, 0.2)
    margin = setup.layout.margin
    return [
        (
            time.start + float(time.elapsed(segment.start + margin)),
            time.start + float(time.elapsed(segment.stop - margin - 1)),
        )
        for segment, is_loud in zip(rounds.segments, loud, strict=True)
        if is_loud
    ]
