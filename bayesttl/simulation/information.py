"""The Fisher matrix that a scenario's data would have, from its spectra alone."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..analysis.degeneracy import Circumstances
from ..analysis.leftover import Leftover, band_grid
from ..compression.gaps import LONGEST_GAP
from ..compression.segments import Layout, fit_band
from ..data.stretches import without
from ..errors import InputError
from ..instrument.coefficients import N_REGRESSORS, PORTS, ROWS, linearisation
from ..instrument.constellation import ANGLES, DAY, INDEX, Array, series_names
from ..likelihood.bands import band_edges
from ..likelihood.matrices import dagger
from ..noise.covariance import noise_covariance, sensing_covariance
from ..noise.sensing import SensingNoise
from ..sensor.angles import pair_coherence
from ..sensor.gains import TOLERANCE, remaining
from ..sensor.terms import MODES, SHAPES
from ..tdi.combinations import CHANNEL_SETS, SURVIVOR, channels_left, reach, taps_for
from ..tdi.response import Response
from .scenario import Scenario
from .world import OPENING, beat_frequencies, envelope, orbit_of, pointing_error

_BANDS = 32
_SPACECRAFT, _ROW = np.divmod(ROWS, 2 * N_REGRESSORS)


@dataclass(frozen=True)
class Information:
    """`by_band` is (bands, 78, 78); its sum is the Fisher matrix."""

    edges: Array
    by_band: Array
    circumstances: Circumstances
    #: The mean slope of ln L at the truth, (78,), for a fit that takes the sensor as stated.
    pull: Array


@dataclass(frozen=True)
class Sensing:
    """For one spacecraft, each (f, 4, 4) in rad²/Hz: P, K and N of `sensor`, and a projector."""

    measured: Array
    response: Array
    noise: Array
    kept: Array

    def gain(self, response: Array) -> Array:
        """If the fit takes this for K."""
        rest = (np.eye(4) - self.kept) * np.einsum("fii->f", self.measured)[:, None, None]
        inverse = self.kept @ np.linalg.inv(self.kept @ self.measured @ self.kept + rest)
        return self.kept @ (np.eye(4) - response @ inverse)

    @property
    def conditioned(self) -> Array:
        gain = self.gain(self.response)
        return gain @ self.measured @ dagger(gain)

    @property
    def errors(self) -> Array:
        return remaining(
            self.gain(self.response), self.measured, self.response, self.noise * np.eye(4)
        )


def angle_spectra(scenario: Scenario, f: Array) -> Array:
    """Cross spectra of one spacecraft's true angles, (f, 4, 4), as pitch, yaw, pitch, yaw."""
    jitter = scenario.instrument.jitter
    cos, sin = np.cos(OPENING[:2, 0]), np.sin(OPENING[:2, 0])
    sources = [
        (jitter.spacecraft_pitch, [[cos[0], 0, cos[1], 0]]),
        (jitter.spacecraft_roll, [[-sin[0], 0, -sin[1], 0]]),
        (jitter.spacecraft_yaw, [[0, 1, 0, 1]]),
        (jitter.mosa_pitch, [[1, 0, 0, 0], [0, 0, 1, 0]]),
        (jitter.mosa_yaw, [[0, 1, 0, 0], [0, 0, 0, 1]]),
    ]
    return np.sum(
        [asd(f)[:, None, None] ** 2 * (np.transpose(w) @ w) for asd, w in sources], axis=0
    )


def _product_spectra(scenario: Scenario, f: Array) -> Array:
    """Cross spectra of the products of the angles, (f, 18, 18), by Isserlis's theorem."""
    rate = min(scenario.sampling_rate, 4.0)
    grid = fft.rfftfreq(2 * round(2e4 * rate), 1 / rate)
    r = fft.irfft(angle_spectra(scenario, grid).T, axis=-1) * rate / 2
    pairs = {
        N_REGRESSORS * m + 6 + k: np.add(pair, 2 * m)
        for m in (0, 1)
        for k, pair in enumerate([(1, 1), (0, 0), (1, 0)])
    }
    out = np.zeros((len(f), 2 * N_REGRESSORS, 2 * N_REGRESSORS))
    for i, (a, b) in pairs.items():
        for j, (c, d) in pairs.items():
            if j >= i:
                spectrum = fft.rfft(r[a, c] * r[b, d] + r[a, d] * r[b, c]).real * 2 / rate
                out[:, i, j] = out[:, j, i] = np.interp(f, grid, spectrum)
    return out


class _Experiment:
    """A scenario's geometry, noise and usable times."""

    def __init__(self, scenario: Scenario, theta: Array, band: tuple[float, float] | None) -> None:
        self.scenario, self.mission, settings = scenario, scenario.instrument, scenario.fit
        self.choice: str = settings.channels
        if scenario.lost:
            self.choice = SURVIVOR[scenario.lost]
        self.channels, self.orbit = CHANNEL_SETS[self.choice], orbit_of(scenario)
        dt, middle = 1 / scenario.sampling_rate, np.array([scenario.start + scenario.duration / 2])
        self.delays = self.orbit.delays(middle)[:, 0]
        self.band = fit_band(band or settings.band, self.mission, dt)
        self.beats = None
        if scenario.mode == "raw":
            beats = np.ravel(beat_frequencies(np.zeros((6, 1)))) / self.mission.modulation_frequency
            self.beats = dict(zip(series_names("beat_sci", "beat_ref"), beats, strict=True))
        dws = self.mission.noise.dws
        self.noise = SensingNoise(np.full(6, dws.level), dws.shape)
        self.coupling = linearisation(scenario.duration / DAY / 2) @ theta
        stages = 1 + (scenario.mode == "raw")
        tdi_reach = reach(
            self.channels, 1.05 * self.delays.max(), dt, taps_for(self.band[1] * dt), stages
        )
        layout = Layout(dt, self.band, False, tdi_reach)
        gaps = [(t, t + gap.duration) for gap in scenario.gaps for t in gap.starts]
        cuts = [(a, b) for a, b in gaps if b - a > LONGEST_GAP]
        cuts += [
            (t - 20 - 2 * g.width, t + 20 + 2 * g.width)
            for g in scenario.glitches
            for t in g.starts
        ]
        cuts += [(low - scenario.start, high - scenario.start) for low, high in settings.exclude]
        segments = layout.segments(
            without([(0, scenario.size)], [(round(a / dt), round(b / dt)) for a, b in cuts])
        )
        if not segments:
            raise InputError(f"{scenario.name}: too little data: no stretch outlasts the filters")
        margin = layout.margin
        self.spans = dt * np.array(
            [(s.start + margin + s.rise / 2, s.stop - margin - s.fall / 2) for s in segments]
        )
        reach_of_hole = (2 * layout.low_pass_reach + 30) * dt
        holes = sum(b - a + reach_of_hole for a, b in gaps if b - a <= LONGEST_GAP)
        self.span_time = float(np.diff(self.spans).sum())
        self.time_used = max(self.span_time - holes, 0.02 * self.span_time)

    def mixing(self, t: Array) -> Array:
        """From a spacecraft's four angles to its 18 regressors, (t, 3, 18, 4), products aside."""
        out = np.zeros((len(t), 6, N_REGRESSORS, 2))
        for power in range(3):
            out[:, :, 2 * power : 2 * power + 2] = (t / DAY)[:, None, None, None] ** power * np.eye(
                2
            )
        if self.scenario.orbit.record_paa:
            inside, outside = pointing_error(
                self.scenario, self.orbit, self.scenario.start + t
            ).swapaxes(1, 2)
            out[..., 6, 1], out[..., 7, 0] = 2 * inside, 2 * outside
            out[..., 8, 0], out[..., 8, 1] = inside, outside
        by_pair = out.reshape(len(t), 3, 2, N_REGRESSORS, 2)
        return np.einsum("tcmra,mn->tcmrna", by_pair, np.eye(2)).reshape(len(t), 3, -1, 4)

    def sensor(self, f: Array) -> Sensing:
        """What the loops and the conditioning make of the angles, for a sensor that is known."""
        noise = np.maximum(self.noise.scale[0, 0] * self.noise.shape(f), 1e-15)[:, None, None] ** 2
        sensitivity = np.sum(
            [
                self.scenario.loops.sensitivity(mode.lower().replace(" ", "_"), f)[:, None, None]
                * shape
                for mode, shape in zip(MODES, SHAPES, strict=False)
            ],
            axis=0,
        )
        jitter, response = angle_spectra(self.scenario, f), noise * dagger(sensitivity)
        measured = jitter + sensitivity @ response
        # A fit leaves a direction blind unless its jitter stands out from the sensor's noise.
        power, vectors = np.linalg.eigh(jitter)
        least = TOLERANCE + 4.5 / np.sqrt(self.time_used * (self.band[1] - self.band[0]) / 12)
        moving = (power > least * noise[:, 0]) | (
            np.abs(sensitivity - np.eye(4)).max(axis=(1, 2)) > least
        )[:, None] & (power > 1e-6 * power[:, -1:])
        kept = (vectors * moving[:, None]) @ vectors.swapaxes(1, 2)
        return Sensing(measured, response, noise, kept)

    def weights(self, f: Array) -> Array:
        """2· TᴴC⁻¹T between the 12 ports, (f, 12, 12)."""
        response = Response(f, self.delays)
        ports, kept = response.ports(self.channels), self.sensor(f).kept
        covariance = sum(
            noise_covariance(self.mission, self.channels, response, self.beats).values()
        )
        sensing = sensing_covariance(ports, self.coupling, self.noise.scale, kept[:, None])
        transfer = np.moveaxis(ports, -1, 0)
        total = np.moveaxis(covariance + sensing * self.noise.shape(f) ** 2, -1, 0)
        try:
            return 2 * (transfer.conj().swapaxes(1, 2) @ np.linalg.solve(total, transfer))
        except np.linalg.LinAlgError:
            raise InputError("the noise model is zero in the band") from None

    def lines(self) -> dict[float, Array]:
        """For each manoeuvre frequency in the band, ∫ r·rᵀ dt of the 54 regressors."""
        out = {}
        manoeuvres = self.scenario.manoeuvres
        for frequency in {
            m.frequency for m in manoeuvres if self.band[0] < m.frequency < self.band[1]
        }:
            group = [m for m in manoeuvres if m.frequency == frequency]
            nodes = np.unique([np.linspace(t, t + m.duration, 41) for m in group for t in m.starts])
            t = (nodes[1:] + nodes[:-1]) / 2
            used = ((t[:, None] > self.spans[:, 0]) & (t[:, None] < self.spans[:, 1])).any(axis=1)
            amplitude = np.zeros((len(t), 6, 2))
            for m in group:
                amplitude[:, [INDEX[mosa] for mosa in m.mosas], ANGLES.index(m.angle)] += envelope(
                    m, t
                )[:, None]
            r = np.einsum("tcra,tca->tcr", self.mixing(t), amplitude.reshape(-1, 3, 4)).reshape(
                len(t), -1
            )
            out[frequency] = (r.T * np.diff(nodes) * used) @ r / 2
        return out


def expected_information(
    scenario: Scenario, theta: Array, band: tuple[float, float] | None = None
) -> Information:
    """For a scenario whose 78 coefficients are `theta`, which set the sensing noise let in."""
    experiment = _Experiment(scenario, theta, band)
    edges = band_edges(experiment.band, _BANDS)
    grid = band_grid(edges)
    coarse = grid[:, 1::3]
    f = coarse.ravel()
    nodes, node_weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(experiment.spans) / 2
    mixing = experiment.mixing((experiment.spans[:, :1] + half * (1 + nodes)).ravel())
    weight = (half * node_weights).ravel() / experiment.span_time
    moments = np.einsum("t,tcra,tcsb->abcrs", weight, mixing, mixing, optimize=True)
    products = (
        _product_spectra(scenario, f)[:, None]
        if scenario.fit.model in ("quadratic", "full") or theta[48:66].any()
        else 0
    )

    sensor = experiment.sensor(f)

    def regressors(angles: Array) -> Array:
        return (np.tensordot(angles, moments, 2) + products).reshape(
            *coarse.shape, *moments.shape[2:]
        )

    seen = regressors(sensor.conditioned)[:, :, _SPACECRAFT[:, None], _ROW[:, None], _ROW]
    weights = experiment.weights(f).reshape(*coarse.shape, 12, 12)[..., PORTS[:, None], PORTS]
    by_band = (seen * weights.conj()).real.mean(axis=1) * (_SPACECRAFT[:, None] == _SPACECRAFT)
    by_band *= np.diff(edges)[:, None, None] * experiment.time_used
    requirement, true = experiment.mission.ttl_requirement, sensor.conditioned + sensor.errors
    relative = (regressors(true) / requirement(coarse)[..., None, None, None] ** 2).mean(axis=1)
    for frequency, energy in experiment.lines().items():
        b, at = np.searchsorted(edges, frequency) - 1, np.array([frequency])
        by_band[b] += (
            experiment.weights(at)[0].real[np.ix_(PORTS, PORTS)] * energy[np.ix_(ROWS, ROWS)]
        )
        blocks = np.einsum("crcs->crs", energy.reshape(3, 2 * N_REGRESSORS, 3, -1))
        relative[b] += blocks / (experiment.time_used * np.diff(edges)[b] * requirement(at) ** 2)

    errors = (sensor.errors / requirement(f)[:, None, None] ** 2).reshape(*coarse.shape, 1, 4, 4)
    leftover = Leftover(
        experiment.mission,
        channels_left(scenario.lost),
        experiment.delays,
        grid,
        relative,
        errors.mean(axis=1).repeat(3, axis=1),
        scenario.duration / DAY / 2,
    )
    coherence = pair_coherence(
        np.repeat(sensor.measured[:, None], 3, axis=1), np.gradient(f)[:, None]
    )
    # A fit of the stated sensor subtracts G·â, where the truth is E[a | â] without its lag.
    stated = sensor.gain(scenario.stated_dws(f)[:, None, None] ** 2 * np.eye(4))
    unlagged = np.exp(2j * np.pi * np.outer(f, scenario.sensor.lag))[..., None, None]
    missed = (sensor.gain(sensor.response)[:, None] * unlagged - stated[:, None]) @ (
        sensor.measured @ dagger(stated)
    )[:, None]
    missed = np.einsum("fcab,abcrs->fcrs", missed, moments, optimize=True)
    missed = missed[:, _SPACECRAFT[:, None], _ROW[:, None], _ROW].reshape(weights.shape)
    pull = (missed * weights.conj()).real.mean(axis=1) * (_SPACECRAFT[:, None] == _SPACECRAFT)
    pull = theta @ np.tensordot(np.diff(edges), pull, 1) * experiment.time_used
    circumstances = Circumstances(experiment.choice, scenario.lost, coherence, leftover)
    return Information(edges, by_band, circumstances, pull)
