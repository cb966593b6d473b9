"""Passes in turn with pilot fits, until the centre of a pass is near the fit that it gives.

The pilot finds glitches and changes of the noise level, and learns the sensor. It always has all 78
coefficients, all channels and a prior of its own, so every model sees the same cuts, weights and
sensor, and evidences can be compared.
"""

import logging
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from ..data.pointing import Pointing
from ..errors import InputError
from ..instrument.coefficients import MODELS
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.bands import band_edges
from ..likelihood.coherence import Coherence, coherence
from ..likelihood.cross_spectra import FINE_BANDS, CrossSpectra
from ..parallel import meanwhile
from ..sensor.angles import model_angles
from ..sensor.gains import with_products
from ..sensor.learning import SensorFit, fit_as_stated, fit_freely
from ..sensor.level import describe, remaining_errors
from ..sensor.terms import N_TERMS, Spread
from ..settings import Settings
from .glitches import Glitch, distinct
from .passes import Centre, Found, Passes
from .residuals import Residuals
from .segments import Segment
from .setup import LEAST_BINS, Setup
from .spectra import Analyser
from .whitening import LetIn, Whitener

log = logging.getLogger(__name__)

_GLITCH_ROUNDS, _OTHER_ROUNDS = 5, 6
#: The first pass only has to come near, so it takes no more segments than this.
_FIRST_SEGMENTS = 8
#: With so much of the residual still coherent with the angles, no model of ours describes the data.
_HOPELESS = 0.1
#: In m/rad; it keeps a segment's blind directions on the line.
_LARGEST_OFFSET = 1e-3


class Rounds:
    """The state of the search: the last pass `found`, and the pilot `fit` of it.

    With `joints`, the rows at which segments must meet, each segment gets couplings of its own.
    """

    def __init__(self, setup: Setup, settings: Settings, joints: Array | None = None) -> None:
        self.setup, self.settings, self.joints = setup, settings, joints
        self.free = settings.sensor == "free" and settings.condition_angles
        self.terms = Terms.of()
        self.glitches: list[Glitch] = []
        self.levels: Array | None = None
        #: Whether the channels contradict each other, so that only the fitted ones are followed.
        self.hopeless = False
        self.segments = setup.segments([], joints)
        recording, first = setup.recording, self.segments[0]
        analyser = Analyser(
            recording, setup.layout, setup.channels, setup.taps, setup.delays.mean()
        )
        edges = band_edges(setup.layout.band, FINE_BANDS)
        offset = Pointing(recording).tilts(first.start, first.stop).mean(axis=-1)
        whitener = Whitener(setup.mission, setup.channels, setup.fitted, analyser.leads, edges)
        self.passes = Passes(
            analyser, Pointing(recording, offset, self.terms), whitener, setup.noise, setup.fitted
        )

        chosen = np.unique(
            np.linspace(0, len(self.segments) - 1, _FIRST_SEGMENTS).round().astype(int)
        )
        #: The segments of the last pass, if it took all.
        self.passed: list[Segment] = []
        self.centre = Centre.nothing(self.terms)
        self.found = self._checked(self.passes.run([self.segments[k] for k in chosen], self.centre))
        with meanwhile(analyser, self.segments[:64]):
            spectra = self.found.spectra
            self.fit = fit_as_stated(
                spectra, model_angles(spectra), self.centre.theta, tolerance=3000
            )
            self._let_sensing_in()

    def _checked(self, found: Found) -> Found:
        if found.spectra.counts.sum() < LEAST_BINS / 2:
            raise InputError(
                "too little data: the band holds too few bins away from the zeros of the channels"
            )
        return found

    def again(self, search: bool = False) -> None:
        """One more pass, centred on the last fit, and its own fit."""
        fit, theta, offsets = self.fit, self.fit.point.theta.copy(), {}
        if self.joints is not None:
            theta[MODELS["drift"] :] = 0
            offsets = self._offsets()
        self.centre = Centre(
            theta, with_products(fit.linear_gains, self.terms), fit.point.lag, offsets
        )
        directions = fit.angles.basis if search else None
        self.found = self._checked(self.passes.run(self.segments, self.centre, directions))
        self.passed = self.segments
        # What a glitch has spoilt teaches nothing about the sensor.
        free = (
            self.free and not self.hopeless and (not self.found.glitches or fit.spread is not None)
        )
        self.fit = self.fitted(self.found.spectra, free)

    def _offsets(self) -> dict[Segment, Array]:
        """How far each segment's own couplings lie from the line through all."""
        own = self.found.by_segment
        if self.passed != self.segments:
            return {}
        precision, shift = own.precision.sum(axis=1), own.shift.sum(axis=1)
        slopes = own.slopes_about_model(precision, shift, MODELS["drift"])[0]
        loose = np.eye(24) / _LARGEST_OFFSET**2
        return dict(
            zip(
                self.segments,
                np.linalg.solve(precision + loose, slopes[..., None])[..., 0],
                strict=True,
            )
        )

    def fitted(self, spectra: CrossSpectra, free: bool) -> SensorFit:
        last, angles = self.fit, model_angles(spectra)
        if self.hopeless:
            spectra = spectra.for_channels(self.setup.fitted)
        if not free:
            return fit_as_stated(spectra, angles, last.point.theta)
        terms = last.point.terms if last.spread else np.zeros((3, N_TERMS))
        return fit_freely(spectra, angles, last.point.theta, terms, last.spread or Spread())

    def settle(self) -> None:
        cuts = others = 0
        while others < _OTHER_ROUNDS:
            self.again(search=self.settings.cut_glitches and cuts <= _GLITCH_ROUNDS)
            # Far from the fit, a manoeuvre stands out of the residual as a glitch would.
            if self.found.glitches and (others > 2 or self._is_near()):
                cuts += 1
                if cuts <= _GLITCH_ROUNDS:
                    self._cut(self.found.glitches)
                    continue
                self.setup.warnings.append(
                    "Glitches remain after five rounds of cuts: the noise is not Gaussian."
                )
            others += 1
            near = self._is_near() and (self.joints is None or bool(self.centre.offsets))
            if not self.hopeless and (near or others > 2) and self.coherence().share > _HOPELESS:
                self.hopeless, others = True, min(others, _OTHER_ROUNDS - 2)
                self.fit = self.fitted(self.found.spectra, free=False)
            elif others < _OTHER_ROUNDS and (
                self._let_sensing_in() | (near and self._reweigh()) or not near
            ):
                log.info("Refining the pilot fit")
            else:
                break

    def coherence(self) -> Coherence:
        """Of what the pilot leaves in all channels."""
        fit = self.fit
        return coherence(
            self.found.spectra, fit.problem.weights_of(fit.point), fit.problem.gains.innovations
        )

    def _cut(self, found: list[Glitch]) -> None:
        self.glitches = distinct(self.glitches + found)
        log.info("Cutting %d glitches", len(self.glitches))
        self.segments, self.levels = self.setup.segments(self.glitches, self.joints), None
        self.passes = replace(self.passes, weights={})

    def _is_near(self) -> bool:
        """Whether the fit lies where the pass's approximations hold; holes make them coarser."""
        fit = self.fit
        moved = np.einsum("bcc->b", np.linalg.solve(fit.noise, fit.moved)).real
        limit = 300 if self.setup.gaps else 3e4
        return bool(
            moved.max() < 0.5 * fit.noise.shape[-1] and fit.chi2_from(self.centre.theta) < limit
        )

    def _let_sensing_in(self) -> bool:
        """Whiten with the sensing noise too, if it is large enough to shape a band's spectrum."""
        spectra, fit, old = self.found.spectra, self.fit, self.passes.whitener
        errors = remaining_errors(fit, describe(fit) if fit.spread else None)
        share = np.einsum(
            "bcc", spectra.through(fit.point.theta, errors).sum(axis=0, keepdims=True)
        ).real.sum()
        if old.sensing or share < 0.25 * spectra.channels * spectra.counts.sum():
            return False
        coupling = self.terms.linearisation(spectra.mean_tau) @ fit.point.theta
        whitener = Whitener(
            old.mission,
            old.channels,
            old.fitted,
            old.leads,
            old.edges,
            LetIn(self.setup.noise, errors, coupling),
        )
        self.passes = replace(self.passes, whitener=whitener)
        return True

    def _reweigh(self) -> bool:
        if self.levels is not None:
            return False
        self.levels = _changing_levels(self.found.residuals)
        suit_all_bands = self.found.residuals.understatement < 1.05
        if self.levels is None or self.settings.noise != "free" or not suit_all_bands:
            return False
        # Their mean is 1, so that a weighted sum over bins still counts them.
        weights = 1 / self.levels / np.average(1 / self.levels, weights=self.found.residuals.bins)
        self.passes = replace(self.passes, weights=dict(zip(self.segments, weights, strict=True)))
        return True


def _changing_levels(residuals: Residuals) -> Array | None:
    """The segments' noise levels, if they differ beyond chance and by more than 5%."""
    bins = residuals.bins
    chi2 = float(bins @ (residuals.levels - 1) ** 2)
    changing = len(bins) > 1 and chdtrc(len(bins) - 1, chi2) < 1e-4 and chi2 > 0.05**2 * bins.sum()
    return residuals.levels if changing else None
