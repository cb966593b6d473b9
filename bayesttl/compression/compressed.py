"""What compression leaves: a plain value that holds all that later steps need."""

from dataclasses import dataclass

import numpy as np

from ..data.recording import TimeAxis
from ..instrument.constellation import Array
from ..instrument.series import RecordedSeries
from ..instrument.terms import Terms
from ..likelihood.by_segment import SegmentLikelihoods
from ..likelihood.coherence import Coherence
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.density import Likelihood, quick_fit
from ..likelihood.gram import Gram
from ..likelihood.information import Information
from ..likelihood.slow_noise import slow_noise_slopes
from ..likelihood.widening import widened
from ..noise.missions import Mission
from ..settings import Settings
from .glitches import Glitch
from .residuals import Residuals
from .sensor_link import SensorKnowledge


@dataclass(frozen=True)
class Scope:
    """Which data were used, and how."""

    time: TimeAxis
    band: tuple[float, float]
    mission: Mission
    #: The key of `CHANNEL_SETS` that was fitted, which a lost arm may have changed.
    channels: str
    all_channels: tuple[str, ...]
    lost_arm: str | None
    delays: Array
    point_ahead_known: bool
    series: tuple[RecordedSeries, ...]
    glitches: tuple[Glitch, ...]
    share_used: float
    #: Each segment's noise power over the mean, if they differ by more than chance.
    noise_scale: Array | None
    #: Whether each segment was weighted by the inverse of that.
    weighted: bool


@dataclass(frozen=True)
class BestFit:
    """The pilot's fit of all channels and all terms, and what it leaves."""

    spectra: CrossSpectra
    theta: Array
    #: (band, spacecraft, local, local): the gains that give the conditioned regressors, and those
    #: that give the regressors as measured.
    gains: Array
    plain_gains: Array
    #: What the stiffness and the shared diode add to the h of `spectra`.
    extra_weights: Array
    #: What all channels know of the coefficients.
    information: Information
    coherence: Coherence
    residuals: Residuals
    by_segment: SegmentLikelihoods
    #: See `BinProducts`.
    second_sensor: Array | None
    #: A MOSA and the factor on its η that would cancel the laser noise, if it has not cancelled.
    misscaled_link: tuple[str, float] | None

    def power_at(self, theta: Array) -> Array:
        """The cross power of the residual that other coefficients leave, by fine band."""
        h = self.spectra.port_weights(theta) @ self.gains + self.extra_weights
        return self.spectra.power_at(h)[0]


@dataclass(frozen=True)
class Compressed:
    """The data as the likelihood sees them, and what was learnt on the way."""

    #: The terms that were asked for. They are a selection of the pilot's `terms`.
    model: Terms
    #: Of the fitted channels and the pilot's terms, widened by the sensor's errors.
    gram: Gram
    #: The peak of its likelihood, and what those channels know of the coefficients.
    peak: Array
    information: Information
    #: ζ's own Gram matrices, if the fit is of one Michelson channel and ζ can be formed.
    zeta: Gram | None
    #: For a model with wavefront terms; see `slow_noise_slopes`.
    slow_overlaps: Array | None

    best: BestFit
    dws: SensorKnowledge
    scope: Scope
    warnings: list[str]
    #: Faults of the data or of the sensor's model for which no fit can be trusted, as sentences.
    doubts: list[str]
    #: One of the usual mistakes in a file, in words, if the pilot ended on finding it.
    mistake: str | None

    @property
    def terms(self) -> Terms:
        return self.gram.terms

    def embed(self, theta: Array) -> Array:
        """Coefficients of the `model`, (..., size), among the pilot's, with the others at zero."""
        return self.terms.embed(self.model.names, np.asarray(theta))

    def likelihood(self, settings: Settings, model: Terms | None = None) -> Likelihood:
        """For the settings that the data were compressed with. The `model` may be another."""
        model = model or self.model
        gram = self.gram.for_model(model)
        if self.slow_overlaps is not None:
            theta = quick_fit(gram, self.peak[self.terms.index(model.names)])[0]
            fisher = Likelihood(gram, "free").quadratic(theta)[1]
            extra = slow_noise_slopes(model, theta, fisher, self.slow_overlaps, self.dws.asd)
            gram = widened(gram, theta, fisher, extra)
        return Likelihood(gram, settings.noise)
