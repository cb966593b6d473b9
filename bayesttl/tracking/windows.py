"""Compressing a chunk of a mission into one likelihood for each segment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..compression.compressed import Compressed
from ..compression.passes import Centre
from ..compression.pilot import Pilot, find_pilot, next_pass, reconsidered
from ..compression.pipeline import collect
from ..compression.setup import set_up
from ..data.recording import Recording
from ..instrument.constellation import DAY, Array
from ..likelihood.by_segment import ModelThroughSegments
from ..likelihood.matrices import positive, scaled_inverse
from ..noise.missions import Mission
from ..sensor.information import fisher_and_scatter
from ..sensor.prior import OWN_LOOPS
from ..settings import Settings
from .chunk import ChunkLikelihood
from .constants import MissionConstants
from .model import N, loose_precision

#: The limits of a segment's length, in periods of the band's lowest frequency.
_SHORTEST, _LONGEST = 5.0, 9.0
#: A segment is spoilt if its residual has so many times the power of the quieter ones, or so small
#: a share of the usual power while it also lies far below the noise model.
_LOUD, _QUIET = 100.0, 1 / 30
#: And, to count as too quiet, less than this share of the noise model's power.
_BELOW_MODEL = 0.1
#: Spoilt segments are searched for so many times, since a loud one hides a less loud one.
_ATTEMPTS = 3
#: The χ² between a pass's centre and its fit that adds next to nothing to the residual; and the
#: most passes that are made to reach it.
_NEAR, _LAST_PASSES = 1000.0, 3
#: In m/rad; it keeps a segment's blind directions on the line through all segments.
_LARGEST_OFFSET = 1e-3
#: The median drift needs at least so many segments.
_LEAST_FOR_DRIFT = 4


@dataclass(frozen=True)
class Windows:
    """A chunk after its passes."""

    pilot: Pilot
    #: The sensor's amplitudes in the last pass.
    amplitudes: Array
    #: The spans of time that were left out, since their residual was far too loud or too quiet.
    spoilt: list[tuple[float, float]]

    def compressed(self) -> Compressed:
        """What the checks need. Its residual is that of each segment's own couplings."""
        return collect(self.pilot)

    def pointing_power(self) -> Array:
        """The mean square of the twelve angles below the band, in rad².

        A mean over the band's longest period takes out the jitter, whose TTL counts elsewhere.
        """
        pointing, layout, squares = self.pilot.passes.pointing, self.pilot.setup.layout, []
        for segment in self.pilot.segments:
            rows = segment.start, segment.stop
            angles = pointing.tilts(*rows) - pointing.point_ahead(*rows)
            periods = max(int(angles.shape[-1] * layout.dt * layout.band[0]), 1)
            squares += [x.mean(axis=-1).ravel() ** 2 for x in np.array_split(angles, periods, -1)]
        return np.mean(squares, axis=0)

    def likelihood(self, channels: int | None = None) -> ChunkLikelihood:
        """Of the first so many channels; by default, of those that the settings chose."""
        setup, fit, own = self.pilot.setup, self.pilot.fit.solution, self.pilot.output.by_segment
        channels = min(channels or setup.fitted, self.pilot.fit.channels)
        precision, information = own.summed(channels)
        rows = self.pilot.passes.terms.couplings
        inverse = scaled_inverse(precision.sum(axis=0) + loose_precision(setup.model))
        prior = fit.posterior.prior
        sd, apart = prior.sd(fit.amplitudes.widths), prior.among(*OWN_LOOPS)
        shared = np.eye(len(sd))[:, ~apart]

        # Each chunk has these loops to itself, since sharing so many amplitudes would slow the
        # smoother for next to no gain. They are integrated out, and follow the shared ones.
        known, pull = fit.linearised.precision, fit.linearised.information_vector
        covariance, own_block = np.zeros_like(known), np.ix_(apart, apart)
        covariance[own_block] = scaled_inverse(known[own_block] + np.diag(sd[apart] ** -2.0))
        follow = shared - covariance @ known @ shared
        scatter = fisher_and_scatter(fit, channels)[1]
        extra, effect = scatter.covariance(covariance), inverse @ scatter.by_amplitude[rows]
        return ChunkLikelihood(
            time=setup.recording.time.start + own.elapsed,
            duration=own.duration,
            precision=precision,
            information=information + precision @ (effect @ (self.amplitudes - covariance @ pull)),
            sensor_effect=effect @ follow,
            sensor_precision=shared.T @ known @ follow,
            sensor_information=pull @ follow,
            sensor_sd=sd[~apart],
            common_covariance=positive(inverse @ extra[np.ix_(rows, rows)] @ inverse, floor=True),
            followed=own.followed + MissionConstants(setup.series).first_values,
        )


def compress_windows(
    recording: Recording, settings: Settings, edges: Sequence[float], mission: Mission | None = None
) -> Windows:
    """One segment fades into the next at each of the times `edges`, so that no data are lost there.

    A long window gets several segments, and wavefront terms count as wander.
    """
    spoilt: list[tuple[float, float]] = []
    for attempt in range(1, _ATTEMPTS + 1):
        chosen = settings.model_copy(
            update={"model": "drift", "exclude": (*settings.exclude, *spoilt)}
        )
        setup = set_up(recording, chosen, mission)
        times = joints(edges, 1 / setup.layout.band[0])
        rows = np.unique([setup.recording.time.row_at(t) for t in times])
        pilot = reconsidered(find_pilot(replace(setup, joints=rows), follow=_own_couplings))
        if attempt == _ATTEMPTS or not (found := _spoilt_spans(pilot)):
            break
        spoilt += found

    # Last passes, with the sensor as it has been learnt.
    for _ in range(_LAST_PASSES):
        amplitudes = pilot.fit.solution.best.point.amplitudes
        if pilot.channels_disagree:
            break
        pilot = next_pass(pilot)
        if pilot.fit.chi2_from(pilot.output.centre.theta) < _NEAR:
            break
    return Windows(pilot, amplitudes, sorted(spoilt))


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


def _own_couplings(pilot: Pilot) -> Centre:
    """A centre that gives each segment its own couplings, and all of them their median drift.

    The pilot's line would not do: its further terms take up some of the wander, and a step tilts
    it, which leaves TTL within each segment.
    """
    last, centre = pilot.output, pilot.fit.centre()
    terms, model = pilot.passes.terms, pilot.setup.model
    theta = terms.embed(model.names, centre.theta[terms.index(model.names)])
    if last.segments != pilot.segments or not last.centre.theta.any():
        return replace(centre, theta=theta)  # These segments have not been seen near a fit yet.

    precision, vector = last.by_segment.summed()
    design = last.by_segment.design(model)
    line = ModelThroughSegments.fit(design, precision, vector, model.default_bounds)
    loose = np.eye(N) / _LARGEST_OFFSET**2
    offsets = np.linalg.solve(precision[:, :N, :N] + loose, line.slopes[:, :N, None])[..., 0]
    # What the followed series explain is left to their slopes.
    theta[terms.of_kind("slope")] = line.theta[model.of_kind("slope")]
    in_time = model.of_kind("linear", "drift")
    couplings = design[:, :N, in_time] @ line.theta[in_time] + offsets

    days, drift = last.by_segment.elapsed[:, None] / DAY, np.zeros(N)
    if len(days) >= _LEAST_FOR_DRIFT:
        drift = np.median(np.diff(couplings, axis=0) / np.diff(days, axis=0), axis=0)
    theta[terms.linear] = np.mean(couplings - days * drift, axis=0)
    theta[terms.of_kind("drift")] = drift
    offsets = couplings - theta[terms.linear] - days * drift
    return replace(centre, theta=theta, offsets=dict(zip(pilot.segments, offsets, strict=True)))


def _spoilt_spans(pilot: Pilot) -> list[tuple[float, float]]:
    setup, spectra = pilot.setup, pilot.output.spectra
    levels, time = pilot.output.residuals.noise_scale, setup.recording.time
    over_model = levels * spectra.power[:, 0, 0].real.sum() / spectra.counts.sum()
    quiet = (levels < _QUIET * np.median(levels)) & (over_model < _BELOW_MODEL)
    odd = quiet | (levels > _LOUD * np.quantile(levels[~quiet], 0.2))
    margin = setup.layout.margin
    return [
        (
            time.start + float(time.elapsed(segment.start + margin)),
            time.start + float(time.elapsed(segment.stop - margin - 1)),
        )
        for segment, is_odd in zip(pilot.segments, odd, strict=True)
        if is_odd
    ]
