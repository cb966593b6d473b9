"""What compression leaves: a plain value that holds all that later steps need."""

from dataclasses import dataclass

import numpy as np

from ..data.recording import TimeAxis
from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..likelihood.by_segment import SegmentLikelihoods
from ..likelihood.coherence import Coherence
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.density import Likelihood, quick_fit
from ..likelihood.gram import Gram
from ..likelihood.slow_noise import slow_noise_slopes
from ..likelihood.widening import widened
from ..noise.missions import Mission
from ..noise.sensing import SensingNoise
from ..sensor.angles import AngleModel, pair_coherence
from ..sensor.gains import Kept
from ..sensor.information import Information
from ..sensor.level import InferredSensor
from ..settings import Settings
from .glitches import Glitch
from .residuals import Residuals


@dataclass(frozen=True)
class Compressed:
    """The data as the likelihood sees them, and what was learnt on the way."""

    #: Of the fitted channels, for all 78 coefficients, with the sensor's errors; see `for_model`.
    gram: Gram
    #: Mean and covariance of a quick fit of it.
    pilot: tuple[Array, Array]
    #: ζ's own, if the fit is of one Michelson channel and ζ can be formed.
    zeta: Gram | None
    #: The information in the fitted channels, and in all.
    own: Information
    everything: Information

    #: Of `all_channels`, with the gains on their regressors and the best coefficients.
    spectra: CrossSpectra
    gains: Array
    theta: Array
    #: The gains that give the regressors as measured; see `Pointing.offset`.
    tilt: Array
    #: What that best fit leaves.
    coherence: Coherence
    residuals: Residuals
    by_segment: SegmentLikelihoods
    second_sensor: Array | None
    slow_overlaps: Array | None

    #: The sensor as stated, and as inferred unless it is taken as stated.
    noise: SensingNoise
    sensor: InferredSensor | None
    #: In that case, ln of the Bayes factor for a free sensor.
    odds_against_stated: float | None
    angles: AngleModel
    kept: Kept
    #: By fine band, in units of the stated noise: the gains on the four angles of each spacecraft,
    #: and the cross spectra of the true angles less the conditioned ones.
    steady_gains: Array
    errors: Array
    misscaled_link: tuple[str, float] | None

    time: TimeAxis
    band: tuple[float, float]
    mission: Mission
    #: The key of `CHANNEL_SETS` that was fitted, which a lost arm may have changed.
    channels: str
    all_channels: tuple[str, ...]
    lost_arm: str | None
    delays: Array
    point_ahead_known: bool
    glitches: list[Glitch]
    short_gaps: int
    share_used: float
    #: The segments' relative noise levels, if they differ by more than chance.
    levels: Array | None
    #: Whether each segment was weighted by its level.
    weighted: bool
    warnings: list[str]

    @property
    def terms(self) -> Terms:
        """The pilot's, of which those of every model are a selection."""
        return self.spectra.terms

    def likelihood(self, settings: Settings) -> Likelihood:
        """For the settings that the data were compressed with."""
        gram = self.gram.for_model(self.terms.for_model(settings.model))
        if self.slow_overlaps is not None:
            theta = quick_fit(gram, self.pilot[0][self.terms.index(gram.terms.names)])[0]
            fisher = Likelihood(gram, "free").quadratic(theta)[1]
            extra = slow_noise_slopes(
                gram.terms, theta, fisher, self.slow_overlaps, self.noise_levels
            )
            gram = widened(gram, theta, fisher, extra)
        return Likelihood(gram, settings.noise)

    @property
    def noise_levels(self) -> Array:
        """The noise of each angle, (3, 4) in rad/√Hz, as far as it is known."""
        if self.sensor is None:
            return self.noise.scale
        return self.noise.scale * np.sqrt(np.einsum("bsii->bsi", self.sensor.noise).mean(axis=0))

    def weights_of(self, theta: Array) -> Array:
        """The h of `CrossSpectra` for the coefficients of any model."""
        return (
            self.spectra.port_weights(np.pad(theta, (0, self.terms.size - len(theta)))) @ self.gains
        )

    def pair_coherence(self) -> dict[str, Array]:
        return pair_coherence(self.angles.spectral, self.spectra.bins[:, None])
