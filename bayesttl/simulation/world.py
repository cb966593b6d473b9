"""What happens during a scenario, before any of it is measured: orbit, noises, angles and TTL."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import fft

from ..instrument.constellation import ADJACENT, ANGLES, DAY, FAR, INDEX, LEFT, MOSAS, Array
from ..instrument.wavefront import zernike_matrix
from ..noise.spectrum import Spectrum
from ..tdi.combinations import MAX_TAPS
from . import orbits
from .events import LINEAR, Manoeuvre
from .housekeeping import SLOPES
from .scenario import Scenario
from .streams import generator
from .wander import wander

#: Each MOSA's angle from the spacecraft's axis.
OPENING = np.radians([30.0 if mosa in LEFT else -30.0 for mosa in MOSAS])[:, None]
_AXES = ("roll", "pitch", "yaw")
_PRODUCTS = ("yaw_yaw", "pitch_pitch", "yaw_pitch")
#: The laser of MOSA 12 is the primary. The others lock in this order, each at its beat frequency.
LOCKS = (
    ("13", "rfi", -6e6),
    ("21", "isi", 9e6),
    ("31", "isi", -8e6),
    ("23", "rfi", 7e6),
    ("32", "rfi", 10e6),
)
#: In m. Arms this long no longer fit in the Earth's sphere of influence, so they circle the Sun.
_LONGEST_GEOCENTRIC_ARM = 1e9
#: A manoeuvre swells, and fades, over this share of its duration.
_RAMP = 0.1
#: So many widths from its centre, a Gaussian pulse is below rounding error.
_PULSE_REACH = 5
#: No arm ever gets this many times longer than the longest is at the start.
_FLEXING = 1.1
#: In s: the period of the lowest frequency in any noise, beyond which samples are unrelated.
_MEMORY = 1e4
#: In s. A cubic spline through nodes this far apart follows even TianQin's 3.6-day orbit closely.
_ORBIT_STEP = 300
#: A slow series is thinned to about so many points before a polynomial is fitted to it.
_TREND_POINTS = 1000


def orbit_of(scenario: Scenario) -> orbits.Orbit:
    end = scenario.start + scenario.duration
    if scenario.orbit.table:
        return orbits.tabulated(Path(scenario.orbit.table), scenario.start, end)
    if scenario.instrument.arm_length < _LONGEST_GEOCENTRIC_ARM:
        return orbits.tianqin(2 ** math.ceil(math.log2(end / DAY + 1)))
    return orbits.heliocentric(scenario.instrument.arm_length)


def pointing_error(scenario: Scenario, orbit: orbits.Orbit, t: Array) -> Array:
    """In-plane and out-of-plane point-ahead angles after compensation, (2, 6, n)."""
    compensation = scenario.orbit.compensation or ("static" if orbit.mean_in_plane else "active")
    if compensation == "active":
        return np.zeros((2, 6, len(t)))
    in_plane, out_of_plane = orbit.point_ahead(t)
    return np.array([in_plane - (orbit.mean_in_plane or in_plane.mean()), out_of_plane])


def beat_frequencies(doppler: Array) -> tuple[Array, Array]:
    """Incoming minus local frequency in the ISIs and the RFIs; (6, n) in Hz, like `doppler`."""
    offset = np.zeros_like(doppler)
    for mosa, interferometer, beat in LOCKS:
        k = INDEX[mosa]
        incoming = offset[ADJACENT[k]] if interferometer == "rfi" else offset[FAR[k]] + doppler[k]
        offset[k] = incoming - beat
    return offset[FAR] + doppler - offset, offset[ADJACENT] - offset


def envelope(manoeuvre: Manoeuvre, t: Array) -> Array:
    """A manoeuvre's amplitude in time. It swells and fades over a tenth of its duration."""
    total = np.zeros(len(t))
    for start in manoeuvre.starts:
        edge = np.minimum(t - start, start + manoeuvre.duration - t) / (_RAMP * manoeuvre.duration)
        total += np.sin(np.pi / 2 * np.clip(edge, 0, 1)) ** 2
    return manoeuvre.amplitude * total


def pulse(t: Array, centre: float, width: float) -> tuple[slice, Array]:
    """A Gaussian of height 1 and full `width` at half height, and the rows of `t` that it fills."""
    reach = _PULSE_REACH * width
    rows = slice(*np.searchsorted(t, [centre - reach, centre + reach]))
    return rows, 0.5 ** ((2 * (t[rows] - centre) / width) ** 2)


def kicked_attitude(scenario: Scenario, t: Array) -> Array:
    """What the kicks add to each spacecraft's attitude, (axis, spacecraft, n) in rad."""
    total = np.zeros((len(_AXES), 3, len(t)))
    for k, kick in enumerate(scenario.kicks):
        rng = generator(scenario.seed, f"kick {k}")
        for start in kick.starts:
            spacecraft, axis = int(rng.integers(3)), rng.standard_normal(len(_AXES))
            if kick.spacecraft:
                spacecraft = kick.spacecraft - 1
            if kick.axis:
                axis = np.eye(len(_AXES))[_AXES.index(kick.axis)]
            rows, shape = pulse(t, start, kick.width)
            turn = kick.amplitude * axis / np.linalg.norm(axis)
            total[:, spacecraft, rows] += np.outer(turn, shape)
    return total


def true_coefficients(scenario: Scenario) -> dict[str, float]:
    """All coefficients of a scenario at its first sample, by name."""
    ttl, mission = scenario.ttl, scenario.instrument
    rng = generator(scenario.hardware_seed, "coefficients")
    values: dict[str, float] = {}
    for suffix, bound in (("", ttl.linear), ("_drift", ttl.drift), ("_curve", ttl.curve)):
        for prefix in ("rx_pitch", "rx_yaw", "tx_pitch", "tx_yaw")[2 * (suffix == "_curve") :]:
            shares = rng.uniform(-1, 1, 6) if ttl.distribution == "uniform" else np.ones(6)
            values |= {
                f"{prefix}_{m}{suffix}": bound * s for m, s in zip(MOSAS, shares, strict=True)
            }
    matrix = zernike_matrix(mission.wavelength, mission.aperture_radius, mission.wavefront_error)
    quadratic = matrix @ list(scenario.wavefront.model_dump().values()) * mission.wavelength
    for product, value in zip(_PRODUCTS, quadratic, strict=True):
        values |= {f"quad_{product}_{mosa}": value for mosa in MOSAS}
    if scenario.test_mass_angles:
        values |= scenario.test_mass_angles.couplings(scenario.hardware_seed)
    if scenario.temperature:
        values |= scenario.temperature.slopes(scenario.hardware_seed)
        # What was drawn holds at the start of the orbit, so that files join up.
        earlier = thermal_change(scenario, values | ttl.values, np.zeros(1))[:, 0]
        values |= {name: values[name] - x for name, x in zip(LINEAR, earlier, strict=True)}
    return {name: float(value) for name, value in (values | ttl.values).items()}


def thermal_change(scenario: Scenario, coefficients: Mapping[str, float], t: Array) -> Array:
    """What temperature has added to the 24 linear couplings since the first sample, (24, n)."""
    if not scenario.temperature:
        return np.zeros((len(SLOPES), len(t)))
    kelvin = scenario.temperature.at(scenario.hardware_seed, np.append(scenario.start, t))
    slopes = np.reshape([coefficients[name] for name in SLOPES], (-1, len(MOSAS), 1))
    return (slopes * (kelvin[:, 1:] - kelvin[:, :1])).reshape(len(SLOPES), -1)


def true_history(scenario: Scenario, t: Array) -> Array:
    """The 24 linear coefficients at the times `t` of the data's clock, (24, n)."""
    c, elapsed = true_coefficients(scenario), t - scenario.start
    terms = np.array(
        [[c.get(name + suffix, 0) for name in LINEAR] for suffix in ("", "_drift", "_curve")]
    )
    history = np.polynomial.polynomial.polyval(elapsed / DAY, terms) + wander(scenario, t)
    history += thermal_change(scenario, c, t)
    for jump in scenario.jumps:
        history[LINEAR.index(jump.coefficient)] += jump.size * (elapsed >= jump.start)
    return history


class World:
    """Series on a time axis `t` that reaches beyond the scenario's at both ends, by `margin`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.mission = scenario, scenario.instrument
        self.dt = 1 / scenario.sampling_rate
        self.orbit = orbit_of(scenario)
        longest = self.orbit.delays(np.array([scenario.start])).max()
        # A beam passes through two locked lasers before its last measurement.
        self.margin = 3 * (MAX_TAPS // 2 + math.ceil(_FLEXING * longest / self.dt) + 1)
        self.t = np.arange(-self.margin, scenario.size + self.margin) * self.dt
        self.delays = self.slow(self.orbit.delays)
        self.coefficients, self.readouts = true_coefficients(scenario), scenario.readouts
        # Noise made by one FFT is periodic; a longer one keeps its two ends unrelated.
        extra = min(len(self.t), round(_MEMORY / self.dt))
        self._padded = fft.next_fast_len(len(self.t) + extra, real=True)
        self.f = fft.rfftfreq(self._padded, self.dt)

    def slow(self, function: Callable[[Array], Array], derivative: int = 0) -> Array:
        """A function of orbit time, evaluated every few minutes and interpolated."""
        from scipy.interpolate import CubicSpline

        nodes = np.linspace(self.t[0], self.t[-1], max(math.ceil(np.ptp(self.t) / _ORBIT_STEP), 5))
        return CubicSpline(nodes, function(self.scenario.start + nodes), axis=-1)(
            self.t, derivative
        )

    def noise(self, name: str, asd: Array | Spectrum, count: int = 6) -> Array:
        """Independent Gaussian series, (count, n), with a one-sided ASD on the grid `f`.

        The same `name` gives the same white noise, so two ASDs give two filters of one source.
        """
        level = asd(self.f) if isinstance(asd, Spectrum) else asd
        if not level.any():
            return np.zeros((count, len(self.t)))
        white = generator(self.scenario.seed, name).standard_normal((count, 2 * len(self.f)))
        spectrum = white.view(complex) * (level * np.sqrt(self._padded / (4 * self.dt)))
        return fft.irfft(spectrum, self._padded)[:, : len(self.t)]

    def filtered(self, series: Array, response: Array) -> Array:
        """The (..., n) series through a filter whose `response` is given on the grid `f`.

        An FFT takes a series as periodic, so the padding carries each end on, reflected about its
        last sample, and fades from one into the other. An edge would ring far into the data.
        """
        extra = self._padded - len(self.t)
        widths = [(0, 0)] * (series.ndim - 1) + [(extra, extra)]
        wide = np.pad(series, widths, mode="reflect", reflect_type="odd")
        fade = np.cos(np.linspace(0, np.pi / 2, extra)) ** 2
        bridge = fade * wide[..., -extra:] + (1 - fade) * wide[..., :extra]
        spectrum = fft.rfft(np.concatenate([series, bridge], axis=-1))
        return fft.irfft(spectrum * response, self._padded)[..., : len(self.t)]

    def integrated(self, spectrum: Spectrum, times: int = 1) -> Array:
        """The ASD of a source's integral over time."""
        return spectrum(self.f) / (2 * np.pi * np.maximum(self.f, 1e-12)) ** times

    def readout(self, name: str) -> Array:
        """An interferometer's readout and optical noise, (6, n) in m.

        The ISI's diode gives the angles too. The share ρ² of its readout noise's power is the
        noise of an angle.
        """
        sources = self.mission.noise
        diode = getattr(sources, name)(self.f)
        shared = self.readouts.correlation[..., None]
        if name == "isi" and shared.any():
            own = diode * np.sqrt(1 - (shared**2).sum(axis=0))
            series = self.noise(name, np.hypot(own, sources.optical(self.f)))
            for angle, correlation in zip(ANGLES, shared, strict=True):
                series += self.noise(f"dws {angle}", correlation * diode)
        else:
            series = self.noise(name, np.hypot(diode, sources.optical(self.f)))
        for step in self.scenario.noise_steps:
            series[:, self.t >= step.start] *= step.factor
        return series

    def sensor_noise(self, angle: str, through: Array | float = 1.0, sensor: str = "dws") -> Array:
        """n, the noise of an angle's six readouts, `through` a response on the grid `f`."""
        factor = self.readouts.noise_factor[ANGLES.index(angle), :, None]
        return factor * self.noise(f"{sensor} {angle}", through * self.mission.noise.dws(self.f))

    def delayed(self, mosa: str, series: Array) -> Array:
        """D_ij: what MOSA ij receives of a series at the far end."""
        from ..tdi.interpolation import shifted  # A forecast needs no compiler.

        return shifted(series, -self.delays[INDEX[mosa]] / self.dt, MAX_TAPS)

    @cached_property
    def angles(self) -> dict[str, Array]:
        """True pitch and yaw of each MOSA, (6, n) in rad."""
        jitter = self.mission.jitter
        attitude = [self.noise(axis, getattr(jitter, f"spacecraft_{axis}"), 3) for axis in _AXES]
        roll, pitch, yaw = np.repeat(attitude + kicked_attitude(self.scenario, self.t), 2, axis=1)
        pitch = pitch * np.cos(OPENING) - roll * np.sin(OPENING)
        angles = {
            "pitch": pitch + self.noise("mosa pitch", jitter.mosa_pitch),
            "yaw": yaw + self.noise("mosa yaw", jitter.mosa_yaw),
        }
        for name, series in angles.items():
            series -= self._steering(name)
        for manoeuvre in self.scenario.manoeuvres:
            wave = envelope(manoeuvre, self.t) * np.sin(2 * np.pi * manoeuvre.frequency * self.t)
            angles[manoeuvre.angle][[INDEX[mosa] for mosa in manoeuvre.mosas]] += wave
        return angles

    def _steering(self, angle: str) -> Array | float:
        """(1 − S)·n: the sensor's noise that the loops turn into real motion."""
        total: Array | float = 0.0
        for body, sign in (("spacecraft", 1), ("mosa", -1)):
            share = 1 - self.scenario.loops.sensitivity(f"{body}_{angle}", self.f)
            if share.any():
                fed = self.sensor_noise(angle, through=share)
                total = total + (fed + sign * fed[ADJACENT]) / 2
        return total

    def read_out(self, angle: str, series: Array) -> Array:
        """R·x: the (6, n) series of an angle, each through its readout's filter and lag."""
        from ..tdi.interpolation import shifted

        readouts, row = self.readouts, ANGLES.index(angle)
        if readouts.averaging[row].any() or readouts.low_pass[row].any():
            series = self.filtered(series, readouts.filter(self.f)[row])
        lags = readouts.lag[row, :, None] + np.outer(readouts.lag_drift[row], self.t / DAY)
        return np.array(
            [
                shifted(x, -lag / self.dt, MAX_TAPS) if lag.any() else x
                for x, lag in zip(series, lags, strict=True)
            ]
        )

    def stiffness_motion(self) -> Array | float:
        """How far the forces that follow the angles lengthen each test mass's arm, (6, n) in m."""
        if not self.readouts.stiffness.any():
            return 0.0
        force = np.einsum("am,amn->mn", self.readouts.stiffness, list(self.angles.values()))
        # Like every noise, it ends at the edge of the measurement band, below which it is steered.
        return self.filtered(force, Spectrum(asd=1.0, slope=-2.0)(self.f))

    @cached_property
    def test_mass_angles(self) -> dict[str, Array]:
        """True ``tm_pitch`` and ``tm_yaw`` of each MOSA, (6, n) in rad, if there are any."""
        if not (tilts := self.scenario.test_mass_angles):
            return {}
        free = self.f**2 / (self.f**2 + tilts.corner**2)
        return {
            f"tm_{angle}": self.filtered(series, free) + self.noise(f"tm {angle}", tilts.jitter)
            for angle, series in self.angles.items()
        }

    @cached_property
    def temperatures(self) -> Array | None:
        """Of each MOSA, (6, n) in K, if the scenario has them."""
        scenario = self.scenario
        if not scenario.temperature:
            return None
        return scenario.temperature.at(scenario.hardware_seed, scenario.start + self.t)

    @cached_property
    def wander(self) -> Array:
        return wander(self.scenario, self.scenario.start + self.t)

    @cached_property
    def point_ahead(self) -> Array:
        return self.slow(lambda t: pointing_error(self.scenario, self.orbit, t))

    def path_lengths(self, mosa: str) -> tuple[Array, Array]:
        """The TTL of a MOSA's received and transmitted beam, in m."""
        k, tau, c = INDEX[mosa], self.t / DAY, self.coefficients
        rho = {}
        for side in ("rx", "tx"):
            rho[side] = np.zeros(len(tau))
            for angle, series in self.angles.items():
                name = f"{side}_{angle}_{mosa}"
                coupling = c[name] + tau * (c[f"{name}_drift"] + tau * c.get(f"{name}_curve", 0))
                if self.scenario.wanders:
                    coupling += self.wander[LINEAR.index(name)]
                if (kelvin := self.temperatures) is not None:
                    coupling += c[f"{name}_per_temperature"] * (kelvin[k] - kelvin[k, self.margin])
                for jump in self.scenario.jumps:
                    if jump.coefficient == name:
                        coupling += jump.size * (self.t >= jump.start)
                rho[side] += coupling * series[k]
            for angle, series in self.test_mass_angles.items():
                rho[side] += c[f"{side}_{angle}_{mosa}"] * series[k]
        c3, c4, c5 = (c[f"quad_{product}_{mosa}"] for product in _PRODUCTS)
        if c3 or c4 or c5:
            alpha = self.point_ahead[0, k] + self.angles["yaw"][k]
            beta = self.point_ahead[1, k] + self.angles["pitch"][k]
            rho["tx"] += c3 * alpha**2 + c4 * beta**2 + c5 * alpha * beta
        return rho["rx"], rho["tx"]

    def truth(self) -> Mapping[str, float]:
        """The coefficients that a fit should find.

        Point-ahead angles that the data do not carry show as drifts of the transmit coupling.
        Of a wander, the line through it counts.
        """
        truth = dict(self.coefficients)
        rows = slice(self.margin, -self.margin, max(self.scenario.size // _TREND_POINTS, 1))
        if self.scenario.wanders:
            lines = np.polynomial.polynomial.polyfit(self.t[rows] / DAY, self.wander[:, rows].T, 1)
            for name, (value, drift) in zip(LINEAR, lines.T.tolist(), strict=True):
                truth[name] += value
                truth[f"{name}_drift"] += drift
        quadratic = [[truth[f"quad_{product}_{mosa}"] for product in _PRODUCTS] for mosa in MOSAS]
        if self.scenario.orbit.record_paa or not np.any(quadratic):
            return truth
        for k, (mosa, (c3, c4, c5)) in enumerate(zip(MOSAS, quadratic, strict=True)):
            inside, out = self.point_ahead[:, k, rows]
            for angle, extra in (
                ("yaw", 2 * c3 * inside + c5 * out),
                ("pitch", 2 * c4 * out + c5 * inside),
            ):
                terms = np.polynomial.polynomial.polyfit(self.t[rows] / DAY, extra, 2)
                for suffix, term in zip(("", "_drift", "_curve"), terms, strict=True):
                    truth[f"tx_{angle}_{mosa}{suffix}"] += float(term)
        return truth
