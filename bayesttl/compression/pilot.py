"""The pilot: passes and fits in turn, until the centre of a pass is near the fit that it gives.

On the way it cuts glitches, weights the segments if their noise changes, and learns the sensor.
It always has the largest model, all channels and a prior of its own. So every model sees the same
cuts, weights and sensor, and evidences can be compared.

A `Pilot` is one state of that search, and never changes. Each step makes the next one.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data.pointing import Pointing
from ..errors import InputError
from ..instrument.constellation import Array
from ..likelihood.bands import band_edges
from ..likelihood.corrections import find_mistake
from ..likelihood.cross_spectra import FINE_BANDS
from ..parallel import meanwhile
from .glitches import Glitch, distinct
from .passes import Centre, Passes, PassOutput
from .segments import Segment
from .sensor_link import JointFit
from .setup import LEAST_BINS, Setup
from .spectra import Analyser
from .whitening import CoupledSensingNoise, Whitener

log = logging.getLogger(__name__)

#: The most passes that end in a cut, and the most others. Clean data need one or two in all.
_MOST_CUTS, _MOST_REFINEMENTS = 5, 6
#: After so many refinements, a fit that is still far from its centre is judged as it is.
_PATIENCE = 3
#: The first pass only has to come near, so it takes no more segments than this.
_FIRST_SEGMENTS = 8
#: While the first fit runs, TDI is computed for so many segments: about what the cache holds.
_PREFETCHED = 64
#: A pass averages T over each fine band, which errs by a small share of the step from its centre
#: to the fit. That step may have this power over the noise in any band, and this χ²; with holes,
#: which the cross spectra follow only roughly, a smaller one.
_NEAR_POWER, _NEAR_CHI2, _NEAR_CHI2_WITH_HOLES = 0.5, 3e4, 300.0
#: If this share of the residual is still coherent with the angles, no one set of coefficients fits
#: all channels. Below the second share, they agree again.
_DISAGREEMENT, _AGREEMENT = 0.1, 0.03
#: Sensing noise joins the whitening once it has this share of the modelled noise power. Less
#: hardly changes the shape of the spectrum within a band.
_LOUD_SENSING = 0.25
#: Segments are weighted only if that understates the variance of a fit by less than this factor.
_MOST_UNDERSTATEMENT = 1.05
#: In σ. A fainter burst weighs too little beside the jitter to hide its own misfit. Bursts above
#: the second share of the loudest are tried together, since they may hide each other's.
_CAN_DRAG, _AS_LOUD = 300.0, 0.1
#: A burst has misled the fit if it raises the power of the whole residual by this factor.
_MISLED = 1.5
#: In σ. A louder transient can rule the cross spectra, and so mimic a mistake in the file.
_RULES_THE_SPECTRA = 50.0
_GLITCHES_REMAIN = "Glitches remain after five rounds of cuts: the noise is not Gaussian."


@dataclass(frozen=True)
class Pilot:
    """The last pass and its fit, and how the next pass is to be made."""

    setup: Setup
    output: PassOutput
    fit: JointFit
    passes: Passes
    segments: list[Segment]
    #: What has been cut.
    glitches: tuple[Glitch, ...] = ()
    #: Each segment's noise power over the mean, if that changes in time.
    noise_scale: Array | None = None
    #: If so, only the channels that the user chose are fitted, and the sensor is taken as stated.
    channels_disagree: bool = False
    #: One of the usual mistakes in a file, in words, if correcting it explains the data.
    mistake: str | None = None
    warnings: tuple[str, ...] = ()
    #: For couplings that wander: makes a centre that gives each segment couplings of its own.
    follow: "Callable[[Pilot], Centre] | None" = None

    @property
    def is_near(self) -> bool:
        """Whether the fit lies where the approximations of the pass hold."""
        limit = _NEAR_CHI2_WITH_HOLES if self.setup.gaps else _NEAR_CHI2
        return self.fit.move < _NEAR_POWER and self.fit.chi2_from(self.output.centre.theta) < limit

    @property
    def holds_wander(self) -> bool:
        """Whether the residual still holds wander that a later pass will take out."""
        return self.follow is not None and not self.output.centre.offsets


def find_pilot(
    setup: Setup,
    second_sensor: Pointing | None = None,
    follow: Callable[[Pilot], Centre] | None = None,
) -> Pilot:
    """The whole search. See `Passes` for the `second_sensor`, and `Pilot` for `follow`."""
    pilot = _start(setup)
    if second_sensor:
        second_sensor = second_sensor.less_tilt(pilot.passes.pointing.offset)
    passes = replace(pilot.passes, second_sensor=second_sensor)
    return _without_misleading_motion(settle(replace(pilot, passes=passes, follow=follow)))


def settle(pilot: Pilot) -> Pilot:
    """Repeat the pass until it finds nothing to cut, and nothing that would change the next."""
    cuts = refinements = 0
    while True:
        searching = pilot.setup.settings.cut_glitches and cuts <= _MOST_CUTS
        knew_sensor = pilot.fit.learnt
        pilot = next_pass(pilot, search_glitches=searching)
        if pilot.mistake:  # No cut and no sensor would mend that, so the search ends here.
            return next_pass(pilot)

        # Far from the fit, a manoeuvre stands out of the residual as a glitch would. A burst of
        # motion does so until the sensor's response is known too.
        transients = pilot.output.transients
        to_cut = transients.glitches if pilot.is_near else []
        if refinements >= _PATIENCE:
            to_cut = transients.glitches + transients.during_motion
        if to_cut:
            cuts += 1
            if cuts <= _MOST_CUTS:
                pilot = _without(pilot, to_cut)
                continue
            pilot = replace(pilot, warnings=(*pilot.warnings, _GLITCHES_REMAIN))

        refinements += 1
        near = pilot.is_near and not pilot.holds_wander
        if (near or refinements >= _PATIENCE) and _channels_newly_disagree(pilot):
            pilot = _refitted(replace(pilot, channels_disagree=True))
            refinements = min(refinements, _MOST_REFINEMENTS - 2)  # The new fit needs two passes.
            continue
        if refinements == _MOST_REFINEMENTS:
            return pilot

        last_passes = pilot.passes
        pilot = _with_sensing_noise(pilot)
        if near:
            pilot = _with_weights(pilot)
        # About a sensor that is not yet learnt, segments with more and fewer bursts would disagree.
        too_early = bool(transients.motion) and pilot.fit.learnt and not knew_sensor
        if near and pilot.passes is last_passes and not (too_early or transients.during_motion):
            return pilot
        log.info("Refining the pilot fit")


def next_pass(pilot: Pilot, search_glitches: bool = False) -> Pilot:
    """One more pass, centred on the last fit, and its own fit."""
    setup, last = pilot.setup, pilot.fit
    centre = pilot.follow(pilot) if pilot.follow else last.centre()
    directions = last.directions if search_glitches else None
    pilot = replace(pilot, output=_checked(pilot.passes.run(pilot.segments, centre, directions)))
    if not (last.learnt or pilot.mistake):
        pilot = _with_mistake(pilot)
    # Glitches and wander that are still in the residual teach nothing about the sensor.
    spoilt = pilot.holds_wander or (bool(pilot.output.transients.glitches) and not last.learnt)
    learn = setup.sensor_is_free and not (spoilt or pilot.channels_disagree)
    return _refitted(pilot, centre.theta if centre.offsets else None, learn)


def reconsidered(pilot: Pilot) -> Pilot:
    """Go on with all channels, if they disagreed only because of what has since been cut."""
    if pilot.channels_disagree and pilot.fit.coherence().share < _AGREEMENT:
        return settle(_refitted(replace(pilot, channels_disagree=False, mistake=None)))
    return pilot


def with_conditioned_products(pilot: Pilot) -> Pilot:
    """Form the wavefront terms from conditioned angles too, if that makes a difference."""
    if conditioning := pilot.fit.conditioning():
        return next_pass(replace(pilot, passes=replace(pilot.passes, products=conditioning)))
    return pilot


def passes_for(setup: Setup) -> Passes:
    layout = setup.layout
    analyser = Analyser(setup.recording, layout, setup.channels, setup.taps, setup.delays.mean())
    edges = band_edges(layout.band, FINE_BANDS)
    whitener = Whitener(setup.mission, setup.channels, setup.fitted, analyser.leads, edges)
    return Passes(analyser, setup.pointing, whitener, setup.noise, setup.fitted)


def _start(setup: Setup) -> Pilot:
    """A rough fit to a few segments, from which nothing has been subtracted."""
    segments, passes = setup.segments([]), passes_for(setup)
    # Without the mean tilt, the products of angles hardly resemble the angles themselves.
    pointing = setup.pointing
    tilt = pointing.tilts(segments[0].start, segments[0].stop).mean(axis=-1)
    passes = replace(passes, pointing=pointing.less_tilt(tilt))

    chosen = np.unique(np.linspace(0, len(segments) - 1, _FIRST_SEGMENTS).round().astype(int))
    output = _checked(passes.run([segments[k] for k in chosen], Centre.nothing(passes.terms)))
    with meanwhile(passes.analyser, segments[:_PREFETCHED]):
        fit = JointFit.rough(output.spectra, setup.noise)
        return _with_sensing_noise(Pilot(setup, output, fit, passes, segments))


def _checked(output: PassOutput) -> PassOutput:
    if output.spectra.counts.sum() < LEAST_BINS / 2:
        raise InputError(
            "too little data: the band holds too few bins away from the zeros of the channels"
        )
    return output


def _refitted(pilot: Pilot, start: Array | None = None, learn: bool = False) -> Pilot:
    """Fit the last pass, from the last fit's coefficients unless another `start` is given."""
    spectra, theta = pilot.output.spectra, pilot.fit.theta if start is None else start
    channels = pilot.setup.fitted if pilot.channels_disagree else spectra.channels
    return replace(pilot, fit=pilot.fit.refitted(spectra, theta, channels, learn))


def _with_mistake(pilot: Pilot) -> Pilot:
    """Look for one before the sensor is freed, which would try long and in vain to undo it."""
    found = pilot.output.transients
    transients = (*found.glitches, *found.during_motion, *found.motion)
    if any(transient.significance > _RULES_THE_SPECTRA for transient in transients):
        return pilot
    mistake = find_mistake(pilot.output.spectra, pilot.setup.layout.dt)
    return replace(pilot, mistake=mistake, channels_disagree=True) if mistake else pilot


def _channels_newly_disagree(pilot: Pilot) -> bool:
    return not pilot.channels_disagree and pilot.fit.coherence().share > _DISAGREEMENT


def _without_misleading_motion(pilot: Pilot) -> Pilot:
    """Cut the loudest bursts of motion after all, if the rest of the data then fit far better.

    A loud fault that reaches a length as well as an angle passes for motion. It drags a coefficient
    to the wrong value, and then the jitter is no longer subtracted.
    """
    motion, level = pilot.output.transients.motion, pilot.fit.residual_level.max()
    loudest = max((burst.significance for burst in motion), default=0.0)
    if loudest < _CAN_DRAG or level < _MISLED:
        return pilot
    suspects = [burst for burst in motion if burst.significance > _AS_LOUD * loudest]
    try:
        # What was cut while the fit was misled gets a new hearing.
        trial = settle(_without(replace(pilot, glitches=(), channels_disagree=False), suspects))
    except InputError:  # Too little is left without them.
        return pilot
    return trial if level > _MISLED * trial.fit.residual_level.max() else pilot


def _without(pilot: Pilot, found: list[Glitch]) -> Pilot:
    """Cut what was `found`. That gives new segments, which have no weights yet."""
    glitches = distinct([*pilot.glitches, *found])
    log.info("Cutting %d glitches", len(glitches))
    return replace(
        pilot,
        glitches=tuple(glitches),
        segments=pilot.setup.segments(glitches),
        passes=replace(pilot.passes, weights={}),
        noise_scale=None,
    )


def _with_sensing_noise(pilot: Pilot) -> Pilot:
    """Whiten with the sensing noise too, if it is loud enough to shape a band's spectrum."""
    spectra, theta, whitener = pilot.output.spectra, pilot.fit.theta, pilot.passes.whitener
    if whitener.sensing:
        return pilot
    errors = pilot.fit.errors()
    power = np.einsum("bcc->", spectra.through(theta, errors)).real
    if power < _LOUD_SENSING * spectra.channels * spectra.counts.sum():
        return pilot
    coupling = spectra.terms.to_couplings(spectra.mean_tau) @ theta
    whitener = whitener.with_sensing(CoupledSensingNoise(pilot.setup.noise, errors, coupling))
    return replace(pilot, passes=replace(pilot.passes, whitener=whitener))


def _with_weights(pilot: Pilot) -> Pilot:
    """Note a noise level that changes in time, and weight the segments by it if that is safe."""
    residuals = pilot.output.residuals
    if pilot.noise_scale is not None or not residuals.noise_changes:
        return pilot
    pilot = replace(pilot, noise_scale=residuals.noise_scale)
    if pilot.setup.settings.noise != "free" or residuals.understatement >= _MOST_UNDERSTATEMENT:
        return pilot
    # Their mean is 1, so that a weighted sum over bins still counts them.
    weights = 1 / residuals.noise_scale
    weights /= np.average(weights, weights=residuals.bins)
    by_segment = dict(zip(pilot.segments, weights, strict=True))
    return replace(pilot, passes=replace(pilot.passes, weights=by_segment))
