"""What a fitted K says about the noise N of the readouts, which the lengths see only as N·S*.

Without a loop, S = 1. With one, S is causal and tends to 1 at high frequency, so N is the constant
that remains when a sum of low-pass filters has taken up the rest. The fit does not need N. It
serves to predict what subtraction leaves, and to tell the user.

In units of the stated PSD, readout k has N_k = (level − mean of c) · l_k + c_k.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtr

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from ..likelihood.matrices import dagger, positive
from .learning import SensorFit
from .parameters import LOOP_SPLINES, MODE_PROJECTORS, MODES, PLACES, Readouts
from .widths import group_odds

#: A finding needs so many σ, since it is sought in many bands and readouts at once. The common
#: level needs fewer if the residual's power departs in the same direction, by this share.
_SIGMAS, _LEVEL_SIGMAS, _CONFIRMING = 4.5, 3.0, 0.5
#: And this size: of K's imaginary part over its largest value, for a loop; of the PSD, for a level.
_LEAST_LOOP, _LEAST_DIFFERENCE = 0.05, 0.1
#: The modes are shown one by one if ln of the Bayes factor for their own loops exceeds this.
_ODDS_FOR_MODES = 5.0
#: Where K is known to better than this share, its own value serves as N, and elsewhere the level.
_WELL_KNOWN = 0.3
#: The low-pass filters: how many corners, their highest as a share of the band's top, and how much
#: wider than theirs the constant's prior is.
_CORNERS, _HIGHEST_CORNER, _CONSTANT_WIDTH = 9, 0.6, 30.0
#: The relative errors of the splines themselves, and of the level that is found behind a loop.
_SPLINE_ERROR, _LEVEL_ERROR = 0.02, 0.03
#: The lower bound on N is taken from bands in which K is known to this share, as this quantile.
_BOUND_PRECISION, _BOUND_QUANTILE, _LEAST_BANDS = 0.1, 0.85, 5
#: No readout is reckoned with less than this share of the stated PSD.
_LEAST_PSD = 0.01


@dataclass(frozen=True)
class Curve:
    """The common K of some angles against the fine bands, with the errors of its two parts."""

    name: str
    values: Array
    real_sd: Array
    imag_sd: Array
    #: Its derivatives, (band, spacecraft × parameter).
    slopes: Array

    @property
    def shows_a_loop(self) -> bool:
        """Only a loop gives K an imaginary part."""
        least = np.maximum(_SIGMAS * self.imag_sd, _LEAST_LOOP * np.abs(self.values).max())
        return bool(np.any(np.abs(self.values.imag) > least))


@dataclass(frozen=True)
class InferredSensor:
    """The readouts as fitted. Noise PSDs are over the stated one."""

    f: Array
    readouts: Readouts
    #: Of their parameters, (spacecraft, parameter, parameter).
    covariance: Array
    #: The RMS width of each group's prior, given the data.
    widths: dict[str, float]
    curves: list[Curve]
    #: The common level; and N_k with its error, (spacecraft, readout).
    level: float
    level_sd: float
    own_level: Array
    own_level_sd: Array
    loop_found: bool
    noise_differs: bool
    #: The N_k and the K to reckon with, (band, spacecraft, readout) and (..., readout, readout).
    #: They are the stated ones, unless the data contradict that.
    noise: Array
    noise_response: Array

    @property
    def lag(self) -> Array:
        """The mean lag of each spacecraft's readouts, in s."""
        return self.readouts.spacecraft_lag

    @property
    def lag_sd(self) -> Array:
        lags = PLACES["phase"][:, 0]
        return np.sqrt(np.abs(self.covariance[:, lags[:, None], lags].mean(axis=(1, 2))))


def common_curves(fit: SensorFit) -> tuple[Curve, list[Curve]]:
    """K of all angles; and that again, or K of each mode if the data show that they differ."""
    readouts = fit.model.readouts
    covariance = fit.covariance.reshape(readouts.values.size, -1)
    without_levels = readouts.values.copy()
    without_levels[:, PLACES["level"]] = 1
    common = replace(readouts, values=without_levels)
    mean = _curve("all angles", common, np.eye(N_ANGLES) / N_ANGLES, covariance)
    if group_odds(fit.posterior.prior, fit.amplitudes).get("mode_loops", 0) <= _ODDS_FOR_MODES:
        return mean, [mean]
    pairs = zip(MODES, MODE_PROJECTORS, strict=True)
    return mean, [_curve(name, common, projector, covariance) for name, projector in pairs]


def describe(fit: SensorFit) -> InferredSensor:
    readouts, prior, f = fit.model.readouts, fit.posterior.prior, fit.posterior.spectra.f
    covariance = fit.covariance.reshape(readouts.values.size, -1)
    mean, curves = common_curves(fit)
    loop_found = any(curve.shows_a_loop for curve in curves)
    if loop_found:
        level, level_sd, slope, causal = _level_behind_loops(f, curves, covariance)
        level = max(level, _least_level(fit, mean))
        level_sd = float(np.hypot(level_sd, _LEVEL_ERROR * level))
    else:
        weights = fit.posterior.spectra.bins / (mean.real_sd**2 + 1e-30)
        level = float(np.average(mean.values.real, weights=weights))
        slope = np.average(mean.slopes.real, axis=0, weights=weights)
        level_sd = float(slope @ covariance @ slope) ** 0.5

    own, own_sd = _own_levels(readouts, level, level_sd, slope, covariance)
    confirmed = (level - 1) * (fit.noise_in_residual - 1) > _CONFIRMING * abs(level - 1)
    common_differs = _differs(level, level_sd, _LEVEL_SIGMAS if confirmed else _SIGMAS) or (
        not loop_found and _has_another_colour(mean, covariance)
    )
    reckoned = max(level, _LEAST_PSD) if common_differs else 1.0
    expected, colour = reckoned * prior.stated_levels, np.ones(len(f))
    if common_differs and not loop_found:
        trust = 1 / (1 + (mean.real_sd / (_WELL_KNOWN * reckoned)) ** 2)
        colour = trust * mean.values.real / reckoned + 1 - trust
    own_differs = _differs(own / expected, own_sd / expected)
    noise = np.maximum(colour[:, None, None] * np.where(own_differs, own, expected), _LEAST_PSD)
    noise_response = noise[..., None] * np.eye(N_ANGLES)
    if loop_found:
        # Where the angles hold only noise, the data say little of K, and it sinks to its prior.
        # The causal curve does not.
        projectors = MODE_PROJECTORS if len(curves) > 1 else np.eye(N_ANGLES)[None]
        change = np.einsum("mb,mij->bij", causal - [c.values for c in curves], projectors)
        noise_response = readouts.noise_response + readouts["level"][..., None] * change[:, None]
    return InferredSensor(
        f=f,
        readouts=readouts,
        covariance=np.einsum("spsq->spq", fit.covariance).copy(),
        widths={g.name: float(w) for g, w in zip(prior.groups, fit.amplitudes.widths, strict=True)},
        curves=curves,
        level=level,
        level_sd=level_sd,
        own_level=own,
        own_level_sd=own_sd,
        loop_found=loop_found,
        noise_differs=bool(common_differs or own_differs.any()),
        noise=noise,
        noise_response=noise_response,
    )


def _own_levels(
    readouts: Readouts, level: float, level_sd: float, slope: Array, covariance: Array
) -> tuple[Array, Array]:
    """N_k and its error. `slope` is the derivative of the common `level` by the parameters."""
    unit = np.eye(len(covariance)).reshape(3, -1, len(covariance))
    by_excess, by_level = (unit[:, PLACES[kind]] for kind in ("excess", "level"))
    factors, common = readouts["level"], level - readouts["excess"].mean()
    slopes = factors[..., None] * (slope - by_excess.mean(axis=(0, 1))) + common * by_level
    slopes += by_excess
    # Behind a loop, the level has an error of its own beside that of the parameters.
    variance = (slopes @ covariance * slopes).sum(axis=-1)
    variance += factors**2 * (level_sd**2 - slope @ covariance @ slope)
    return common * factors + readouts["excess"], np.sqrt(np.abs(variance))


def _differs(psd: Array | float, sd: Array | float, sigmas: float = _SIGMAS) -> Array:
    """Whether a PSD over the expected one is not 1. A negative one is chance, however far out."""
    return np.abs(np.maximum(psd, 0) - 1) > np.maximum(sigmas * np.abs(sd), _LEAST_DIFFERENCE)


def _has_another_colour(curve: Curve, covariance: Array) -> bool:
    """Whether the real part of K as a whole departs from 1."""
    slopes, departure = curve.slopes.real, curve.values.real - 1
    scatter = slopes @ covariance @ slopes.T + _LEAST_DIFFERENCE**2 * np.eye(len(slopes))
    chi2 = departure @ np.linalg.solve(scatter, departure)
    return bool(chdtrc(LOOP_SPLINES.shape[1], chi2) < ndtr(-_SIGMAS))


def _curve(name: str, common: Readouts, weights: Array, covariance: Array) -> Curve:
    """The mean over the spacecraft of tr(K·weights)."""
    values, slopes = common.noise_along(np.tile(weights / 3, (3, 1, 1, 1)))
    slopes[..., PLACES["level"]] = 0
    slopes = slopes.reshape(len(slopes), -1)
    real, imag = (((x @ covariance) * x).sum(axis=1) ** 0.5 for x in (slopes.real, slopes.imag))
    return Curve(name, values.sum(axis=(1, 2)), real, imag, slopes)


def _level_behind_loops(
    f: Array, curves: list[Curve], covariance: Array
) -> tuple[float, float, Array, Array]:
    """The curves' constant part, its error and its derivatives; and the curves as causal ones."""
    low_pass = 1 / (1 - 1j * f[:, None] / np.geomspace(f[0] / 2, _HIGHEST_CORNER * f[-1], _CORNERS))
    basis = np.hstack([np.full((len(f), 1), _CONSTANT_WIDTH), low_pass, low_pass**2, low_pass**3])
    estimates, errors, causal = [], [], []
    for curve in curves:
        size = max(float(np.max(np.abs(curve.values) - 2 * curve.real_sd)), _LEAST_LOOP)
        both = np.column_stack([curve.values, curve.slopes])
        both, design = np.vstack([both.real, both.imag]), np.vstack([basis.real, basis.imag]) * size
        # A Gaussian process: the curve is the filters, its own errors, and what splines miss.
        scatter = design @ design.T + both[:, 1:] @ covariance @ both[:, 1:].T
        scatter += (_SPLINE_ERROR * size) ** 2 * np.eye(len(scatter))
        prior_sd = _CONSTANT_WIDTH * size
        weights = np.linalg.solve(scatter, design[:, 0] * prior_sd)
        estimates.append(weights @ both)
        causal.append(basis @ design.T @ np.linalg.solve(scatter, both[:, 0]) * size)
        errors.append(abs(prior_sd**2 - weights @ design[:, 0] * prior_sd) ** 0.5)
    mean = np.average(estimates, axis=0, weights=np.array(errors) ** -2)
    return float(mean[0]), min(errors), mean[1:], np.array(causal)


def _least_level(fit: SensorFit, mean: Curve) -> float:
    """Where the noise is all that moves the angles, N = |K|²/P. Elsewhere it is more."""
    model, posterior = fit.model, fit.posterior
    explained = model.noise_response * model.response.conj()[..., None, :]
    explained = (explained @ dagger(posterior.projectors.whitener))[..., :N_ANGLES, :N_ANGLES]
    power = (np.abs(explained) ** 2).sum(axis=-1) / np.maximum(model.readouts["level"], _LEAST_PSD)
    bound = power.sum(axis=(1, 2)) / max(posterior.moving.innovations[..., :N_ANGLES].sum(), 1)
    sure = mean.real_sd < _BOUND_PRECISION * np.abs(mean.values)
    return float(np.quantile(bound[sure], _BOUND_QUANTILE)) if sure.sum() >= _LEAST_BANDS else 0.0


def remaining_errors(
    gains: Array, measured: Array, response: Array, noise_response: Array, noise: Array
) -> Array:
    """The cross spectra of a − G·â, which is (R⁻¹ − G)·â − n.

    G, P and K have the axes (..., signal, signal); the diagonals R and N have (..., signal).
    """
    identity = np.eye(gains.shape[-1])
    rest = identity / response[..., None] - gains
    mixed = rest * response[..., None, :] @ dagger(noise_response)
    whole = rest @ measured @ dagger(rest) - mixed - dagger(mixed) + identity * noise[..., None]
    return positive(whole, floor=True)
