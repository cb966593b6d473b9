"""The record of the sensor: each readout with its errors, and what each group costs."""

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import READOUT_NAMES, Array
from ..instrument.terms import N_ANGLES, Terms
from ..likelihood.information import Information
from ..priors.truncated_normal import quantile
from ..results.findings import Interval
from ..results.sensor import Estimate, GroupEffect, NoiseResponse, Readout, Sensor
from ..sensor.information import ALL_GROUPS
from ..sensor.noise_level import InferredSensor
from ..sensor.parameters import PLACES, roll_off_basis
from ..sensor.prior import GROUPS
from .leftover import QUANTILES

#: A coupling that keeps more of the default prior's width is blind, whatever the sensor is like.
_SEEN = 0.3


def sensor_record(data: Compressed) -> Sensor | None:
    if (found := data.dws.inferred) is None:
        return None
    stated = float(np.sqrt(np.mean(data.dws.stated.levels**2)))
    model, variances = data.model, _variances(data.information, data.model)
    seen = variances < (_SEEN * model.default_bounds[model.linear]) ** 2

    def width_if_known(group: str) -> float:
        known = _variances(data.information.if_known(group), model)
        return min(float(known[seen].sum() / variances[seen].sum()) ** 0.5, 1) if seen.any() else 1

    return Sensor(
        channels=list(data.scope.all_channels),
        lag=[Estimate(mean=mean, sd=sd) for mean, sd in zip(found.lag, found.lag_sd, strict=True)],
        level=Estimate(mean=found.level, sd=found.level_sd),
        stated_asd=stated,
        asd=_asd(stated, found.level, found.level_sd),
        frequency=found.f.tolist(),
        responses=[
            NoiseResponse(
                name=curve.name,
                real=curve.values.real.tolist(),
                real_sd=curve.real_sd.tolist(),
                imag=curve.values.imag.tolist(),
                imag_sd=curve.imag_sd.tolist(),
            )
            for curve in found.curves
        ],
        loop_found=found.loop_found,
        noise_differs=found.noise_differs,
        readouts=[_readout(found, k, name) for k, name in enumerate(READOUT_NAMES)],
        groups=[
            GroupEffect(
                name=name,
                description=description,
                prior_width=found.widths[name],
                unit=unit,
                width_if_known=width_if_known(name),
            )
            for name, (description, unit, _) in GROUPS.items()
            if name in found.widths
        ],
        width_if_known=width_if_known(ALL_GROUPS),
    )


def _variances(information: Information, model: Terms) -> Array:
    return np.abs(information.for_model(model).covariance().diagonal()[model.linear])


def _asd(stated: float, psd: float, sd: float) -> Interval:
    """From a Gaussian for the PSD over the stated one, cut at zero."""
    psds = np.full(len(QUANTILES), psd)
    if sd > 0:
        psds += sd * quantile(np.array(QUANTILES), -psds / sd, np.full(len(psds), np.inf))[0]
    q05, q50, q95 = stated * np.sqrt(np.maximum(psds, 0))
    return Interval(q05=q05, q50=q50, q95=q95)


def _readout(found: InferredSensor, index: int, name: str) -> Readout:
    spacecraft, k = divmod(index, N_ANGLES)
    readouts, covariance = found.readouts, found.covariance[spacecraft]

    def estimate(place: Array, factor: float = 1.0) -> Estimate:
        mean, variance = readouts.values[spacecraft, place], covariance[place, place]
        return Estimate(mean=factor * mean, sd=factor * variance**0.5)

    basis, roll_off = roll_off_basis(found.f, readouts.top), PLACES["roll_off"][k]
    gain = np.exp(readouts.log_response(found.f)[:, spacecraft, k].real)
    log_gain_variance = (basis @ covariance[np.ix_(roll_off, roll_off)] * basis).sum(axis=1)
    level, level_sd = found.own_level[spacecraft, k], found.own_level_sd[spacecraft, k]
    # The fit's ρ is for a readout of the stated noise. The same γ in a louder one is a larger ρ.
    louder = float(np.median(found.noise[:, spacecraft, k])) ** 0.5
    return Readout(
        name=name,
        asd=_asd(readouts.stated.scale[spacecraft, k], level, level_sd),
        lag=estimate(PLACES["phase"][k, 0]),
        gain=gain.tolist(),
        gain_sd=(gain * np.sqrt(np.maximum(log_gain_variance, 0))).tolist(),
        diode_correlation=estimate(PLACES["diode"][k], louder),
        stiffness=estimate(PLACES["stiffness"][k]),
    )
