"""What a fit learnt about the angle sensor, in sentences and tables."""

from ..results.sensor import Estimate, Sensor
from .layout import decimals, figure, listed

#: The data tell the noise power if its error is below the stated power, or this share of itself.
_KNOWN_LEVEL = 1 / 3
#: Calibrating a group is worth naming if it would narrow the coefficients by this share.
_WORTH_CALIBRATING = 0.05


def level_is_known(sensor: Sensor) -> bool:
    return sensor.level.sd < max(1, _KNOWN_LEVEL * sensor.level.mean)


def sensor_sentences(sensor: Sensor) -> list[str]:
    """About all readouts together."""
    lags = listed([_with_error(lag, 1e3) for lag in sensor.lag])
    stated = figure(sensor.stated_asd * 1e9)
    noise = f"The data cannot tell the sensor's noise level; the stated one is {stated} nrad/√Hz."
    if level_is_known(sensor):
        low, middle, high = (
            figure(q * 1e9) for q in (sensor.asd.q05, sensor.asd.q50, sensor.asd.q95)
        )
        noise = (
            f"The sensor's noise is {middle} nrad/√Hz (90% between {low} and {high}), "
            f"against the stated {stated}."
        )
    if sensor.noise_differs:
        noise += " The data contradict the stated noise, and the fit allows for that."
    return [
        f"The angles of spacecraft 1, 2 and 3 lag by {lags} ms.",
        "An attitude loop was found, and the fit allows for it."
        if sensor.loop_found
        else "No attitude loop was found.",
        noise,
        *_calibration_sentences(sensor),
    ]


def _calibration_sentences(sensor: Sensor) -> list[str]:
    if sensor.width_if_known is None:
        return []
    if 1 - sensor.width_if_known < _WORTH_CALIBRATING:
        return [
            "Even a sensor that was known exactly would narrow the coefficients by less than "
            f"{_WORTH_CALIBRATING:.0%}."
        ]
    words = (
        "A sensor that was known exactly would narrow the coefficients by "
        f"{_narrowing(sensor.width_if_known)}."
    )
    costliest = min(sensor.groups, key=lambda group: group.width_if_known, default=None)
    if costliest and 1 - costliest.width_if_known >= _WORTH_CALIBRATING:
        words += (
            f" The group to calibrate first is '{costliest.name}', which alone would give "
            f"{_narrowing(costliest.width_if_known)}."
        )
    return [words]


def readout_rows(sensor: Sensor) -> tuple[list[str], list[list[str]]]:
    """Each readout's own properties. The noise has its 90% interval, and the others ±1σ."""
    header = ["readout", "noise [nrad/√Hz]", "lag [ms]", f"gain at {sensor.frequency[-1]:.2g} Hz"]
    header += ["diode correlation", "stiffness [µm/rad]"]
    rows = []
    for readout in sensor.readouts:
        asd = readout.asd
        low, middle, high = (figure(q * 1e9, 2) for q in (asd.q05, asd.q50, asd.q95))
        rows.append(
            [
                readout.name,
                f"{middle} ({low} to {high})",
                _with_error(readout.lag, 1e3),
                _with_error(Estimate(mean=readout.gain[-1], sd=readout.gain_sd[-1])),
                _with_error(readout.diode_correlation),
                _with_error(readout.stiffness, 1e6),
            ]
        )
    return header, rows


def group_rows(sensor: Sensor, brief: bool = False) -> tuple[list[str], list[list[str]]]:
    """What each group of the sensor's parameters costs, with the costliest first.

    A `brief` table, for a terminal, has no descriptions and no groups that cost nothing.
    """
    rows = [
        [
            group.name if brief else f"{group.name}: {group.description}",
            f"{figure(group.prior_width, 2)} [{group.unit}]",
            _narrowing(group.width_if_known),
        ]
        for group in sorted(sensor.groups, key=lambda group: group.width_if_known)
    ]
    rows = [row for row in rows if not brief or row[-1] != "0%"]
    return ["group of the sensor's parameters", "prior width", "narrower if known"], rows


def _narrowing(width_if_known: float) -> str:
    return f"{max(1 - width_if_known, 0):.0%}"


def _with_error(estimate: Estimate, scale: float = 1.0) -> str:
    digits = decimals(estimate.sd * scale)
    if not estimate.sd:  # The mission file has fixed it.
        return figure(estimate.mean * scale)
    return f"{estimate.mean * scale:z.{digits}f} ± {estimate.sd * scale:.{digits}f}"
