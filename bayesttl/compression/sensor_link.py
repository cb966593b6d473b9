"""All that compression asks of the model of the sensor, which `sensor/` holds."""

from dataclasses import dataclass

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from ..likelihood.coherence import Coherence, coherence
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.information import Information
from ..noise.sensing import SensingNoise
from ..sensor.angles import AngleModel, model_angles, pair_coherence
from ..sensor.gains import Kept, with_products
from ..sensor.information import information
from ..sensor.learning import SensorFit, fit_as_stated, fit_freely, odds_against_stated
from ..sensor.level import InferredSensor, describe, remaining_errors
from ..sensor.terms import N_TERMS, Spread
from .conditioning import Conditioning
from .passes import Centre

#: The first fit only has to come near, so it stops once a step gains less than this in ln L.
_ROUGH = 3000.0
#: Gains this near to 1 change the products of angles by nothing that a fit can see.
_NO_CONDITIONING = 1e-3


@dataclass(frozen=True)
class SensorKnowledge:
    """What is known of the angle sensor (DWS) after compression."""

    #: Its noise as stated, and the sensor as inferred unless it is taken as stated.
    stated: SensingNoise
    inferred: InferredSensor | None
    #: In that case, ln of the Bayes factor for a free sensor.
    odds_against_stated: float | None
    angles: AngleModel
    kept: Kept
    #: (band, spacecraft, angle, angle), in units of the stated noise: the gains on the angles, and
    #: the cross spectra of the true angles less the conditioned ones.
    steady_gains: Array
    errors: Array

    @property
    def asd(self) -> Array:
        """The noise of each angle, (spacecraft, angle) in rad/√Hz, as far as it is known."""
        if self.inferred is None:
            return self.stated.scale
        return self.stated.scale * np.sqrt(np.einsum("bsii->bsi", self.inferred.noise).mean(axis=0))

    def pair_coherence(self) -> dict[str, Array]:
        return pair_coherence(self.angles.spectral, self.angles.all_bins[:, None])


@dataclass(frozen=True)
class JointFit:
    """The most probable coefficients and sensor for the `spectra` of one pass."""

    spectra: CrossSpectra
    solution: SensorFit

    @classmethod
    def rough(cls, spectra: CrossSpectra) -> "JointFit":
        """From nothing, with the sensor as stated."""
        theta = np.zeros(spectra.terms.size)
        return cls(spectra, fit_as_stated(spectra, model_angles(spectra), theta, _ROUGH))

    def refitted(
        self, spectra: CrossSpectra, theta: Array, channels: int, learn: bool
    ) -> "JointFit":
        """The first so many `channels`, from `theta` on. To `learn` is to free the sensor."""
        last, angles, used = self.solution, model_angles(spectra), spectra.for_channels(channels)
        if not learn:
            return JointFit(spectra, fit_as_stated(used, angles, theta))
        terms = last.point.terms if last.spread else np.zeros((3, N_TERMS))
        return JointFit(spectra, fit_freely(used, angles, theta, terms, last.spread or Spread()))

    @property
    def theta(self) -> Array:
        return self.solution.point.theta

    @property
    def channels(self) -> int:
        return self.solution.noise.shape[-1]

    @property
    def learnt(self) -> bool:
        """Whether the sensor was free."""
        return self.solution.spread is not None

    @property
    def directions(self) -> Array:
        """The eigenvectors of each spacecraft's angles as columns, (spacecraft, angle, 4)."""
        return self.solution.angles.basis

    @property
    def residual_level(self) -> Array:
        """The residual's power over the noise model, by channel, as the median over the bands."""
        return np.median(np.einsum("bcc->bc", self.solution.noise).real, axis=0)

    @property
    def move(self) -> float:
        """The power between the pass's centre and this fit over the noise, in the worst band."""
        ratio = np.linalg.solve(self.solution.noise, self.solution.moved)
        return float(np.einsum("bcc->b", ratio).real.max() / self.channels)

    @property
    def occam(self) -> float:
        """What integrating over the sensor takes from ln of the evidence."""
        return self.solution.occam

    def chi2_from(self, theta: Array) -> float:
        return self.solution.chi2_from(theta)

    def centre(self) -> Centre:
        """For the next pass."""
        gains = with_products(self.solution.linear_gains, self.spectra.terms)
        return Centre(self.theta, gains, self.solution.point.lag)

    def gains(self) -> Array:
        """G for `spectra`, (band, spacecraft, local, local), with the lags."""
        return self.solution.problem.all_gains(self.solution.point)

    def errors(self) -> Array:
        """See `SensorKnowledge`."""
        return remaining_errors(self.solution, self._inferred())

    def coherence(self) -> Coherence:
        """Of the angles with what the fit leaves in all channels."""
        problem = self.solution.problem
        h = problem.weights_of(self.solution.point)
        return coherence(self.spectra, h, problem.gains.innovations)

    def information(self, channels: int) -> Information:
        """What the first so many channels know of the coefficients."""
        return information(self.solution, channels)

    def conditioning(self, stated: SensingNoise) -> Conditioning | None:
        """For series of angles; None if it would leave them as they are."""
        gains = self.solution.steady_gains
        if np.abs(gains - np.eye(N_ANGLES)).max() <= _NO_CONDITIONING:
            return None
        return Conditioning(stated, self.spectra.f, gains, self.solution.point.lag)

    def knowledge(self, stated: SensingNoise, free: bool, conditioned: bool) -> SensorKnowledge:
        """For a fit that asked for a `free` sensor or not, and for `conditioned` angles or not."""
        solution, inferred = self.solution, self._inferred()
        gains = solution.steady_gains
        if not conditioned:
            gains = np.eye(N_ANGLES) + 0 * gains
        return SensorKnowledge(
            stated,
            inferred,
            None if free else odds_against_stated(self.spectra, solution),
            solution.angles,
            solution.problem.gains.kept,
            gains,
            remaining_errors(solution, inferred, gains),
        )

    def _inferred(self) -> InferredSensor | None:
        return describe(self.solution) if self.learnt else None
