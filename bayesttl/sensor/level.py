"""What a fitted K says about the sensor's noise N, which the lengths see only as K = N·S*.

Without a loop, S = 1. With one, S is causal and tends to 1 at high frequency, so N is the constant
that remains when a sum of low-pass filters has taken up the rest.
"""

from dataclasses import dataclass

import numpy as np

from ..instrument.constellation import Array
from .gains import remaining
from .learning import SensorFit
from .terms import MODES, N_TERMS, noise_response, readout


@dataclass(frozen=True)
class Curve:
    """K of some angles against the fine bands, with the errors of its two parts."""

    name: str
    values: Array
    real_sd: Array
    imag_sd: Array


@dataclass(frozen=True)
class InferredSensor:
    """Noise PSDs are over the stated one."""

    f: Array
    curves: list[Curve]
    lag: Array
    lag_sd: Array
    level: float
    level_sd: float
    loop_found: bool
    noise_differs: bool
    #: The N to reckon with, (bands, 3, 4, 4): the stated one, unless the data contradict it.
    noise: Array
    #: The K to reckon with, likewise.
    response: Array


def _curve(fit: SensorFit, name: str, modes: Array) -> tuple[Curve, Array]:
    """The mean over the spacecraft of a mix of the modes, and the rows that give it."""
    rows = np.tile(readout(np.append(modes, np.full(4, 0.25))), 3) / 3
    real, imag = (np.sqrt(((x @ fit.covariance) * x).sum(axis=1)) for x in (rows.real, rows.imag))
    return Curve(name, 1 + rows @ fit.point.terms.ravel(), real, imag), rows


def _level_behind_loop(f: Array, curve: Curve) -> tuple[float, float]:
    size = max(float(np.max(np.abs(curve.values) - 2 * curve.real_sd)), 0.05)
    poles = 1 / (1 - 1j * f[:, None] / np.geomspace(f[0] / 2, 0.6 * f[-1], 9))
    basis = np.hstack([np.full((len(f), 1), 30), poles, poles**2, poles**3]) * size
    # Neighbouring bands share their errors: a spline spans about six.
    sd = np.hypot(np.concatenate([curve.real_sd, curve.imag_sd]), 0.01 * size) * 2.4
    design = np.vstack([basis.real, basis.imag]) / sd[:, None]
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]))
    values = np.concatenate([curve.values.real, curve.values.imag]) / sd
    return float(covariance[0] @ (values @ design)) * 30 * size, covariance[0, 0] ** 0.5 * 30 * size


def describe(fit: SensorFit) -> InferredSensor:
    f, angles = fit.problem.spectra.f, fit.problem.gains.angles
    mean, rows = _curve(fit, "all angles", np.full(4, 0.25))
    curves = [mean]
    if fit.spread and (fit.spread.modes or fit.spread.spacecraft):
        curves = [_curve(fit, name, np.eye(4)[k])[0] for k, name in enumerate(MODES)]
    loop = any(
        np.any(np.abs(c.values.imag) > np.maximum(5 * c.imag_sd, 0.05 * np.abs(c.values).max()))
        for c in curves
    )
    response = noise_response(fit.point.terms)
    if loop:
        found, errors = np.array([_level_behind_loop(f, curve) for curve in curves]).T
        level, sd = float(np.average(found, weights=errors**-2)), float(errors.min())
        # Where the sensor's noise is all that moves the spacecraft, N = |K|²/P; elsewhere, more.
        taken = np.abs(fit.problem.gains.whitener @ response.conj().swapaxes(2, 3)) ** 2
        bound = taken.sum(axis=(2, 3)).sum(axis=1) / max(
            fit.problem.gains.kept.innovations.sum(), 1
        )
        sure = np.abs(mean.values) > 10 * mean.real_sd
        if sure.sum() > 4:
            level = max(level, float(np.quantile(bound[sure], 0.85)))
        sd = float(np.hypot(sd, 0.03 * level))
        differs = abs(level - 1) > max(3 * sd, 0.1)
        noise = np.eye(4) * np.full((len(f), 3, 1, 1), level if differs else 1.0)
    else:
        weights = angles.all_bins / mean.real_sd**2
        row = weights @ rows.real / weights.sum()
        level, sd = (
            float(1 + row @ fit.point.terms.ravel()),
            float(row @ fit.covariance @ row) ** 0.5,
        )
        off = np.abs(mean.values.real - 1) > np.maximum(4.5 * mean.real_sd, 0.1)
        differs = bool(
            off.any()
            or abs(level - 1) > max(4 * sd, 0.1)
            or (fit.spread and (fit.spread.sensors or fit.spread.odd_one is not None))
        )
        noise = np.eye(4) * np.ones((len(f), 3, 1, 1))
        if differs:  # Each band's own value where it is well known, and the level elsewhere.
            trust = (1 / (1 + (mean.real_sd / (0.3 * level)) ** 2))[:, None, None]
            own = trust * np.einsum("bsii->bsi", response).real + (1 - trust) * level
            noise = noise * np.maximum(own, 0.01)[..., None]
        response = noise + 0j
    lag_sd = np.sqrt(fit.covariance.diagonal()[N_TERMS - 1 :: N_TERMS])
    return InferredSensor(
        f, curves, fit.point.lag, lag_sd, level, sd, loop, differs, noise, response
    )


def remaining_errors(
    fit: SensorFit, sensor: InferredSensor | None, gains: Array | None = None
) -> Array:
    """The cross spectra of the true angles less the conditioned ones, (bands, 3, 4, 4).

    The sensor is as stated unless one is given, and the `gains` are the fit's.
    """
    response, noise = (sensor.response, sensor.noise) if sensor else (np.eye(4) + 0j, np.eye(4))
    return remaining(
        fit.steady_gains if gains is None else gains, fit.angles.spectral, response, noise
    )
