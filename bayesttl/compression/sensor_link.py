"""All that compression asks of the model of the sensor, which `sensor/` holds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from ..likelihood.coherence import Coherence, coherence
from ..likelihood.cross_spectra import CrossSpectra
from ..likelihood.information import Information
from ..likelihood.matrices import dagger
from ..noise.sensing import SensingNoise
from ..sensor.information import information
from ..sensor.learning import SensorFit, fit_as_stated, fit_freely, odds_against_stated
from ..sensor.motion import Moving
from ..sensor.noise_level import InferredSensor, describe, remaining_errors
from ..sensor.parameters import Readouts
from ..sensor.prior import GROUPS
from ..sensor.spectral_matrix import SpectralMatrix
from ..sensor.witnesses import with_noise_in_witnesses
from .conditioning import Conditioning
from .passes import Centre

#: The first fit only has to come near, so it stops once a step gains less than this in ln L.
_ROUGH = 3000.0
#: Gains this near to 1 change the products of angles by nothing that a fit can see.
_NO_CONDITIONING = 1e-3


@dataclass(frozen=True)
class SensorKnowledge:
    """What is known of the angle sensor (DWS) after compression."""

    #: The sensor as stated, and as inferred unless it is taken as stated.
    stated: SensingNoise
    inferred: InferredSensor | None
    #: In that case, ln of the Bayes factor for a free sensor.
    odds_against_stated: float | None
    #: Either way, the readouts that the fit used.
    readouts: Readouts
    matrix: SpectralMatrix
    moving: Moving
    #: The gains and the extra paths in the fine bands, for series.
    conditioning: Conditioning
    #: The cross spectra of the true signals less the conditioned ones, in units of the stated
    #: noise, (band, spacecraft, signal, signal).
    errors: Array

    @property
    def asd(self) -> Array:
        """The noise of each angle, (spacecraft, angle) in rad/√Hz, as far as it is known."""
        psd = self.inferred.noise.mean(axis=0) if self.inferred else self.readouts["level"]
        return self.stated.scale * np.sqrt(psd)

    def pair_coherence(self) -> dict[str, Array]:
        return self.matrix.pair_coherence()


@dataclass(frozen=True)
class JointFit:
    """The most probable coefficients and sensor for the `spectra` of one pass."""

    spectra: CrossSpectra
    solution: SensorFit

    @classmethod
    def rough(cls, spectra: CrossSpectra, stated: SensingNoise) -> "JointFit":
        """From nothing, with the sensor as stated."""
        return cls(spectra, fit_as_stated(spectra, stated, np.zeros(spectra.terms.size), _ROUGH))

    def refitted(
        self, spectra: CrossSpectra, theta: Array, channels: int, learn: bool
    ) -> "JointFit":
        """The first so many `channels`, from `theta` on. To `learn` is to free the sensor."""
        used, stated = spectra.for_channels(channels), self.solution.posterior.stated
        if learn:
            fit = fit_freely(used, stated, theta, self.solution)
            return JointFit(spectra, with_noise_in_witnesses(fit))
        return JointFit(spectra, fit_as_stated(used, stated, theta))

    @property
    def theta(self) -> Array:
        return self.solution.theta

    @property
    def channels(self) -> int:
        return self.solution.posterior.spectra.channels

    @property
    def learnt(self) -> bool:
        """Whether the sensor was free."""
        return self.solution.free

    @property
    def directions(self) -> Array:
        """The eigenvectors of each spacecraft's angles as columns, (spacecraft, angle, 4)."""
        return self.solution.posterior.matrix.directions[:, :N_ANGLES, :N_ANGLES]

    @property
    def residual_level(self) -> Array:
        """The residual's power over the noise model, by channel, as the median over the bands."""
        return np.median(np.einsum("bcc->bc", self.solution.best.noise).real, axis=0)

    @property
    def move(self) -> float:
        """The power between the pass's centre and this fit over the noise, in the worst band."""
        ratio = np.linalg.solve(self.solution.best.noise, self.solution.best.moved)
        return float(np.einsum("bcc->b", ratio).real.max() / self.channels)

    @property
    def occam(self) -> float:
        """What integrating over the sensor takes from ln of the evidence."""
        return self.solution.occam

    def chi2_from(self, theta: Array) -> float:
        return self.solution.chi2_from(theta)

    def centre(self) -> Centre:
        """For the next pass, which undoes each spacecraft's lag by itself."""
        model = self.solution.model
        advance = self.spectra.advance(model.readouts.spacecraft_lag)
        return Centre(
            self.theta, model.gains / advance, model.extra_weights / advance, model.readouts
        )

    def gains(self) -> Array:
        """G for `spectra`, (band, spacecraft, local, local), with the lags."""
        return self.solution.model.gains

    def extra_weights(self) -> Array:
        """What the stiffness and the shared diode add to the h of `spectra`."""
        return self.solution.model.extra_weights

    def errors(self, gains: Array | None = None) -> Array:
        """See `SensorKnowledge`. These `gains` on the signals replace the fitted ones."""
        model, angles = self.solution.steady_model, slice(N_ANGLES)
        noise_response = model.noise_response.copy()
        noise = np.einsum("bsii->bsi", noise_response).real.copy()
        if inferred := self._inferred:
            noise_response[..., angles, angles] = inferred.noise_response
            noise[..., angles] = inferred.noise
        gains = model.signal_gains if gains is None else gains
        matrix = self.solution.posterior.matrix
        errors = remaining_errors(gains, matrix.values, model.response, noise_response, noise)
        return matrix.with_copies @ errors @ dagger(matrix.with_copies)

    def doubts(self) -> list[str]:
        """A sensor that must be bent far beyond its prior may only imitate the true one."""
        names = self.solution.implausible_groups()
        if not names:
            return []
        groups = " and ".join(GROUPS[n][0] if n in GROUPS else "the stated readouts" for n in names)
        return [
            f"The angles fit only through a sensor far beyond its prior, in {groups}. Its model "
            "may not hold there. State each readout's lag and filter in a mission file, or lower "
            "the top of --band."
        ]

    def coherence(self) -> Coherence:
        """Of the signals that move with what the fit leaves in all channels."""
        moving = self.solution.steady_model.projectors
        directions = moving.onto @ moving.passed
        return coherence(self.spectra, self.solution.model.weights, directions)

    def information(self, channels: int) -> Information:
        """What the first so many channels know of the coefficients."""
        return information(self.solution, channels)

    def conditioning(self) -> Conditioning | None:
        """For the factors of the products; None if it would leave them as they are.

        It keeps the readouts' response, which G undoes for the product as a whole.
        """
        gains = self.solution.model.response[..., None] * self._conditioning.gains
        changed = np.abs(gains - np.eye(gains.shape[-1])).max() > _NO_CONDITIONING
        return replace(self._conditioning, gains=gains) if changed else None

    def knowledge(self, free: bool, conditioned: bool) -> SensorKnowledge:
        """For a fit that asked for a `free` sensor or not, and for `conditioned` angles or not."""
        solution, posterior = self.solution, self.solution.posterior
        identity = np.eye(self.spectra.terms.n_signals)
        return SensorKnowledge(
            stated=posterior.stated,
            inferred=self._inferred,
            odds_against_stated=None if free else odds_against_stated(self.spectra, solution),
            readouts=solution.model.readouts,
            matrix=posterior.matrix,
            moving=posterior.moving,
            conditioning=self._conditioning,
            errors=self.errors(None if conditioned else identity),
        )

    @cached_property
    def _inferred(self) -> InferredSensor | None:
        return describe(self.solution) if self.learnt else None

    @cached_property
    def _conditioning(self) -> Conditioning:
        model = self.solution.steady_model
        stated, lag = model.readouts.stated, model.readouts.spacecraft_lag
        return Conditioning(stated, self.spectra.f, model.signal_gains, model.extra_paths, lag)
