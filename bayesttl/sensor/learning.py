"""Fitting the sensor together with the coefficients.

1. Linearise the posterior about the present point, so that each parameter is one column.
2. Average that Gaussian over the groups' widths, and step towards its mean. Repeat until it stays.
3. Ask which directions surely move, and which readouts may be far noisier than the rest. If either
   answer has changed, go back to 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from ..likelihood.cross_spectra import CrossSpectra
from ..noise.sensing import SensingNoise
from .linearised import Linearised
from .loud_readouts import suspected_noise
from .model import TtlModel
from .motion import Moving, Projectors, above_stated_noise, all_present, surely_moving
from .parameters import N_PARAMETERS, Readouts
from .posterior import Evaluation, JointPosterior, Point
from .prior import SensorPrior, sensor_prior, stated_values
from .spectral_matrix import SpectralMatrix, fit_spectral_matrix
from .widths import AmplitudePosterior, averaged_over_widths, odds_of_each_alone

#: The fit ends with a step that gains less than this in ln p, which is a move of one σ in all.
TOLERANCE = 0.5
#: Clean data take two steps, and very unequal sensors about ten.
_MOST_STEPS, _MOST_HALVINGS, _MOST_CHOICES = 15, 6, 3
#: The fit is repeated if the prior of a readout's added level changes by more than this factor.
_SAME_PRIOR = 1.5
#: A stable loop's sensitivity is at most about 3. If K is this many times the noise that the
#: residual holds, it imitates some other coupling. That is asked only if its splines are wider than
#: chance ever makes them.
_FAR_TOO_LOUD, _BEYOND_CHANCE = 30.0, 20.0
#: A step may lose this much in ln p, which is within the rounding of the cross spectra.
_SLACK = 0.1
#: A step that gains what it promised has found a parabola, and so its top. Beyond this many
#: tolerances, the match could be chance.
_LARGEST_PARABOLA = 2000


@dataclass(frozen=True)
class SensorFit:
    """The most probable point, and the Gaussian about it."""

    posterior: JointPosterior
    best: Evaluation
    #: From the start of the last step.
    linearised: Linearised
    amplitudes: AmplitudePosterior

    @property
    def free(self) -> bool:
        return bool(self.posterior.prior.groups)

    @property
    def theta(self) -> Array:
        return self.best.point.theta

    @property
    def model(self) -> TtlModel:
        return self.best.model

    @cached_property
    def steady_model(self) -> TtlModel:
        """With the best gains that do not change in time, on the signals alone."""
        posterior = self.posterior
        return replace(self.model, projectors=Projectors(posterior.matrix, posterior.moving, 1))

    @cached_property
    def covariance(self) -> Array:
        """Of the parameters, (spacecraft, parameter, spacecraft, parameter)."""
        columns = self.posterior.prior.columns
        return (columns @ self.amplitudes.covariance @ columns.T).reshape(3, N_PARAMETERS, 3, -1)

    @property
    def occam(self) -> float:
        """−ln of the share of the prior's mass that the amplitudes' posterior takes up."""
        prior = self.posterior.prior
        penalty = _penalty(prior, self.best.point, self.amplitudes.widths)
        return penalty + self.amplitudes.log_volume / 2

    @cached_property
    def suspected_noise(self) -> Array:
        """Each readout's noise PSD by the residual's power alone; see `loud_readouts`."""
        return suspected_noise(self.posterior, self.best)

    @property
    def noise_in_residual(self) -> float:
        """The same for the typical readout, over its stated PSD."""
        return float(np.median(self.suspected_noise / self.posterior.prior.stated_levels))

    def implausible_groups(self) -> list[str]:
        """Those that lie far beyond their prior, or hold a noise that the residual does not."""
        prior, widths = self.posterior.prior, self.amplitudes.widths
        names = prior.contradicted_by(self.best.point.amplitudes, widths)
        width = {g.name: w for g, w in zip(prior.groups, widths, strict=True)}.get("noise", 0.0)
        if "noise" not in names and width > _BEYOND_CHANCE:
            size = np.abs(self.model.readouts.noise_response / prior.stated_levels[..., None]).max()
            names += ["noise"] if size > _FAR_TOO_LOUD * max(self.noise_in_residual, 1) else []
        return names

    def chi2_from(self, theta: Array) -> float:
        """The distance of other coefficients from ours, for this sensor."""
        step, own = (theta - self.theta)[self.posterior.members], self.posterior.coefficients
        return float(np.einsum("si,sij,sj->", step, self.linearised.fisher[:, own, own], step))


def fit_as_stated(
    spectra: CrossSpectra, stated: SensingNoise, theta: Array, tolerance: float = TOLERANCE
) -> SensorFit:
    """The coefficients alone, from `theta` on."""
    matrix, prior = fit_spectral_matrix(spectra), sensor_prior(stated, free=False)
    moving = moving_if_stated(matrix, stated, spectra)
    posterior = JointPosterior(spectra, matrix, moving, stated, prior)
    return _climb(posterior, posterior.start(theta, np.zeros(0)), np.zeros(0), tolerance)


def moving_if_stated(matrix: SpectralMatrix, stated: SensingNoise, spectra: CrossSpectra) -> Moving:
    """What moves, if the sensor is as stated."""
    readouts = _as_stated(stated, spectra)
    noise, _ = _noise_along_directions(matrix, readouts)
    return above_stated_noise(matrix, noise, _noise_floor(readouts))


def fit_freely(
    spectra: CrossSpectra,
    stated: SensingNoise,
    theta: Array,
    earlier: SensorFit | None = None,
    leak_width: float = 0.0,
) -> SensorFit:
    """The coefficients from `theta` on, and the sensor from an `earlier` free fit, if any.

    See `witnesses` for the `leak_width`, which an earlier fit hands on.
    """
    matrix = fit_spectral_matrix(spectra)
    if earlier and earlier.free:
        prior, widths = earlier.posterior.prior, earlier.amplitudes.widths
        amplitudes, errors = earlier.best.point.amplitudes, earlier.best.point.errors
        moving, leak_width = _moving(matrix, earlier), leak_width or earlier.posterior.leak_width
    else:
        prior = sensor_prior(stated, free=True)
        widths, amplitudes, errors = prior.rms_widths, np.zeros(len(prior.group_of)), None
        moving = all_present(matrix, _noise_floor(_as_stated(stated, spectra)))
    for _ in range(_MOST_CHOICES):
        posterior = JointPosterior(spectra, matrix, moving, stated, prior, leak_width)
        fit = _climb(posterior, posterior.start(theta, amplitudes, errors), widths)
        theta, amplitudes, widths = fit.theta, fit.best.point.amplitudes, fit.amplitudes.widths
        moving, errors = _moving(matrix, fit), None
        prior = prior.allowing(fit.suspected_noise)
        change = np.abs(np.log(prior.sd(widths) / posterior.prior.sd(widths))).max(initial=0)
        if moving.same_as(posterior.moving) and change < np.log(_SAME_PRIOR):
            break
    return fit


def odds_against_stated(spectra: CrossSpectra, fit: SensorFit) -> float:
    """ln of the Bayes factor for one group of a free sensor, whichever, by one linear step."""
    old, prior = fit.posterior, sensor_prior(fit.posterior.stated, free=True)
    posterior = JointPosterior(spectra, old.matrix, old.moving, old.stated, prior)
    point = replace(fit.best.point, amplitudes=np.zeros(len(prior.group_of)))
    gaussian = Linearised(posterior, posterior.evaluate(point))
    odds = odds_of_each_alone(prior, gaussian.precision, gaussian.information_vector)
    return float(np.logaddexp.reduce(odds) - np.log(max(len(odds), 1)))


def _as_stated(stated: SensingNoise, spectra: CrossSpectra) -> Readouts:
    return Readouts(stated_values(stated)[0], stated, spectra.f, spectra.edges[-1])


def _climb(
    posterior: JointPosterior, start: Point, widths: Array, tolerance: float = TOLERANCE
) -> SensorFit:
    """Gauss–Newton steps, each halved until it gains."""
    prior, best = posterior.prior, posterior.evaluate(start)
    for _ in range(_MOST_STEPS):
        gaussian, here = Linearised(posterior, best), best.point
        amplitudes = averaged_over_widths(
            prior, gaussian.precision, gaussian.information_vector, widths
        )
        widths = amplitudes.widths
        target, promised = gaussian.best_point(amplitudes.mean)
        promised += _penalty(prior, here, widths) - _penalty(prior, target, widths)
        before = best.misfit + _penalty(prior, here, widths)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = posterior.evaluate(here.towards(target, share))
            won = before - trial.misfit - _penalty(prior, trial.point, widths)
            if won > -_SLACK:
                best = trial
                break
        if won < tolerance or _found_parabola(won, promised, tolerance):
            break
    return SensorFit(posterior, best, gaussian, amplitudes)


def _found_parabola(won: float, promised: float, tolerance: float) -> bool:
    as_promised = abs(won - promised) < 0.1 * (won * tolerance) ** 0.5
    return as_promised and won < _LARGEST_PARABOLA * tolerance


def _penalty(prior: SensorPrior, point: Point, widths: Array) -> float:
    """½ |z / w|²."""
    return float(np.sum((point.amplitudes / prior.sd(widths)) ** 2)) / 2


def _moving(matrix: SpectralMatrix, fit: SensorFit) -> Moving:
    readouts = fit.model.readouts
    noise, slopes = _noise_along_directions(matrix, readouts)
    own = np.einsum("spsq->spq", fit.covariance)
    variance = ((slopes @ own) * slopes.conj()).sum(axis=-1).real
    return surely_moving(matrix, noise, np.sqrt(variance), _noise_floor(readouts))


def _noise_along_directions(matrix: SpectralMatrix, readouts: Readouts) -> tuple[Array, Array]:
    """K·|R|² along each direction, (band, spacecraft, direction), and its slopes."""
    angles, witnesses = np.split(matrix.directions, [N_ANGLES], axis=1)
    noise, slopes = readouts.noise_along(np.einsum("sid,sjd->sdij", angles, angles))
    gain = np.einsum("bsi,sid->bsd", np.exp(2 * readouts.log_response(readouts.f).real), angles**2)
    stated = np.einsum("si,sid->sd", readouts.stated.relative_psd[:, N_ANGLES:], witnesses)
    return noise * gain + stated, slopes * gain[..., None]


def _noise_floor(readouts: Readouts) -> Array:
    """A bound on the size of K, but no less than the stated noise, (band, spacecraft)."""
    return np.maximum(np.abs(readouts.noise_response).sum(axis=-1).max(axis=-1), 1)
