"""The cross spectra that a scenario's data would have on average."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..compression.gaps import LONGEST_GAP
from ..compression.recorded import with_witnesses
from ..compression.segments import SegmentLayout, fit_band
from ..data.stretches import without
from ..errors import InputError
from ..instrument.constellation import ANGLES, DAY, INDEX, MOSAS, Array, series_names
from ..instrument.terms import N_ANGLES, Terms
from ..likelihood.bands import band_edges
from ..likelihood.cross_spectra import FINE_BANDS, PORT_ORDER, CrossSpectra
from ..likelihood.matrices import block_diagonal, dagger, diagonal_blocks, repeated_on_diagonal
from ..noise.covariance import check_table_serves, noise_covariance
from ..noise.sensing import SensingNoise
from ..sensor.model import BOTH_PORTS, RECEIVE_PORT
from ..sensor.noise_level import remaining_errors
from ..sensor.parameters import MODE_PROJECTORS, MODES
from ..tdi.combinations import CHANNEL_SETS, SURVIVOR, WITH_THE_REST, reach, taps_for
from ..tdi.response import Response
from .expected_series import expected_series, followed_at, witness_model
from .scenario import Scenario
from .world import OPENING, beat_frequencies, envelope, orbit_of, pointing_error

#: Gauss-Legendre nodes in each segment: enough for powers of τ, and for a temperature's swings.
_NODES, _NODES_FOLLOWED = 3, 16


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
    """Cross spectra of the products of the angles, (f, 6, 6), by Isserlis's theorem."""
    rate = min(scenario.sampling_rate, 4.0)
    grid = fft.rfftfreq(2 * round(2e4 * rate), 1 / rate)
    r = fft.irfft(angle_spectra(scenario, grid).T, axis=-1) * rate / 2
    pairs = {
        3 * m + k: np.add(pair, 2 * m)
        for m in (0, 1)
        for k, pair in enumerate([(1, 1), (0, 0), (1, 0)])
    }
    out = np.zeros((len(f), len(pairs), len(pairs)))
    for i, (a, b) in pairs.items():
        for j, (c, d) in pairs.items():
            if j >= i:
                spectrum = fft.rfft(r[a, c] * r[b, d] + r[a, d] * r[b, c]).real * 2 / rate
                out[:, i, j] = out[:, j, i] = np.interp(f, grid, spectrum)
    return out


@dataclass(frozen=True)
class TrueSensor:
    """In the symbols and units of `sensor.model`. Arrays start with (f, spacecraft)."""

    #: Of all signals: P; R without the spacecraft's lag; that lag; K; and N.
    measured: Array
    response: Array
    lag: Array
    noise_response: Array
    noise: Array
    #: s·(5 mHz / f)² and γ of each readout.
    stiffness: Array
    diode: Array


class Experiment:
    """A scenario's geometry, noise and usable times."""

    def __init__(self, scenario: Scenario, band: tuple[float, float] | None) -> None:
        self.scenario, self.mission, settings = scenario, scenario.instrument, scenario.fit
        self.choice: str = settings.channels
        if scenario.lost:
            self.choice = SURVIVOR[scenario.lost]
        self.channels = (self.choice,) if scenario.lost else WITH_THE_REST[self.choice]
        self.fitted, self.orbit = len(CHANNEL_SETS[self.choice]), orbit_of(scenario)
        check_table_serves(self.mission, CHANNEL_SETS[self.choice])
        dt, middle = 1 / scenario.sampling_rate, np.array([scenario.start + scenario.duration / 2])
        self.delays = self.orbit.delays(middle)[:, 0]
        self.band = fit_band(band or settings.band, self.mission, dt)
        self.beats = None
        if scenario.mode == "raw":
            beats = np.ravel(beat_frequencies(np.zeros((6, 1)))) / self.mission.modulation_frequency
            self.beats = dict(zip(series_names("beat_sci", "beat_ref"), beats, strict=True))
        dws = scenario.stated_dws
        level = dws.level if settings.dws_asd is None else settings.dws_asd
        across = np.linspace(*self.band)
        self.series = expected_series(scenario, across, angle_spectra(scenario, across))
        self.terms = Terms.of(extra=[series.term for series in self.series])
        self.model = self.terms.for_model(settings.model)
        stated = SensingNoise(np.full(6, level), dws.shape, self.mission)
        self.noise = with_witnesses(stated, self.series)
        stages = 1 + (scenario.mode == "raw")
        tdi_reach = reach(
            self.channels, 1.05 * self.delays.max(), dt, taps_for(self.band[1] * dt), stages
        )
        layout = SegmentLayout(dt, self.band, False, tdi_reach)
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
        """From a spacecraft's signals to its regressors, (t, 3, local, signal)."""
        tilts = np.zeros((len(t), 6, 2))
        if self.scenario.orbit.record_paa:
            inside, outside = pointing_error(self.scenario, self.orbit, self.scenario.start + t)
            tilts = np.stack([outside.T, inside.T], axis=-1)
        instants = zip(
            t / DAY, tilts, np.moveaxis(followed_at(self.scenario, t), -1, 0), strict=True
        )
        return np.array([self.terms.mixing(*instant) for instant in instants])

    def sensor(self, f: Array) -> "TrueSensor":
        readouts, dws = self.scenario.readouts, np.maximum(self.mission.noise.dws(f), 1e-15)

        def by_spacecraft(values: Array) -> Array:
            """From (angle, MOSA, ...) to (..., spacecraft, angle)."""
            return values.T.reshape(*values.shape[:1:-1], 3, N_ANGLES)

        unit, shape = self.noise.scale[0, 0], self.noise.shape(f)[:, None, None]
        asd = dws[:, None, None] / (unit * shape) * by_spacecraft(readouts.noise_factor)
        loops = [
            self.scenario.loops.sensitivity(mode.lower().replace(" ", "_"), f) for mode in MODES
        ]
        sensitivity = np.tensordot(np.transpose(loops), MODE_PROJECTORS, 1)[:, None]
        jitter = (angle_spectra(self.scenario, f) / (unit * shape) ** 2)[:, None]

        # The signals are (1, F)·jitter + (S, −F·(1 − S))·noise, and what a witness has of its own.
        free, own, noise = witness_model(self.scenario, f)
        witness_units = self.noise.witness_units * shape
        follows = free[:, None] * unit / self.noise.witness_units[..., None]
        angles = np.ones((len(f), 3, 1, 1)) * np.eye(N_ANGLES)
        by_jitter = np.concatenate([angles, follows], axis=2)
        by_noise = np.concatenate([angles @ sensitivity, follows @ (sensitivity - angles)], axis=2)
        own, noise = (x[:, None] / witness_units**2 for x in (own, noise))
        witnesses = np.eye(self.terms.n_signals)[:, N_ANGLES:]
        noise_response = np.concatenate(
            [asd[..., None] ** 2 * dagger(by_noise), noise[..., None] * witnesses.T], axis=2
        )
        measured = (
            by_jitter @ jitter @ dagger(by_jitter) + by_noise @ noise_response[:, :, :N_ANGLES]
        )
        measured += witnesses * (own + noise)[:, :, None] @ witnesses.T

        lag = by_spacecraft(readouts.lag).mean(axis=1)
        response = np.concatenate([by_spacecraft(readouts.response(f)), np.ones_like(own)], axis=-1)
        response = response * np.exp(2j * np.pi * np.outer(f, lag))[..., None]
        lengths = self.mission.noise.isi(f)[:, None, None] / shape
        return TrueSensor(
            measured=response[..., None] * measured * response.conj()[..., None, :],
            response=response,
            lag=lag,
            noise_response=noise_response,
            noise=np.concatenate([asd**2, noise], axis=-1),
            stiffness=by_spacecraft(readouts.stiffness) * unit / f[:, None, None] ** 2,
            diode=by_spacecraft(readouts.correlation) * lengths / np.maximum(asd, 1e-30),
        )

    def whitened_transfers(self, f: Array) -> Array:
        """From the ports to the whitened channels, (f, channels, 12), for stated sensing noise."""
        response = Response(f, self.delays)
        groups = noise_covariance(self.mission, self.channels, response, self.beats)
        try:
            root = np.linalg.cholesky(np.moveaxis(np.sum(list(groups.values()), axis=0), -1, 0))
        except np.linalg.LinAlgError:
            raise InputError("the noise model is zero in the band") from None
        ports = response.ports(self.channels)[:, PORT_ORDER] * self.noise.shape(f)
        return np.linalg.solve(root, np.moveaxis(ports, -1, 0))

    def regressors(self, f: Array, measured: Array, products: bool) -> tuple[Array, Array]:
        """The mean cross spectra of the regressors, from P; and `CrossSpectra.moments`."""
        nodes, node_weights = np.polynomial.legendre.leggauss(
            _NODES_FOLLOWED if self.terms.followed else _NODES
        )
        half = np.diff(self.spans) / 2
        t = (self.spans[:, :1] + half * (1 + nodes)).ravel()
        mixing, weight = self.mixing(t), (half * node_weights).ravel() / self.span_time
        moments = np.einsum("t,tcra,tcsb->abcrs", weight, mixing, mixing, optimize=True)
        blocks = np.einsum("fcab,abcrs->fcrs", measured, moments, optimize=True)
        if products:
            unit = (self.noise.scale[0, 0] * self.noise.shape(f))[:, None, None] ** 2
            rows = self.terms.products
            blocks[..., rows, rows] += (_product_spectra(self.scenario, f) / unit)[:, None]
        slow = self.terms.slow_factors(t / DAY, followed_at(self.scenario, t))
        return block_diagonal(blocks), slow * weight @ slow.swapaxes(1, 2)

    def lines(self) -> dict[float, Array]:
        """For each manoeuvre frequency in the band, ∫ r·rᵀ dt of the regressors."""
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
            free = witness_model(self.scenario, np.array([frequency]))[0][0]
            signals = amplitude.reshape(-1, 3, N_ANGLES) @ np.vstack([np.eye(N_ANGLES), free]).T
            r = np.einsum("tcra,tca->tcr", self.mixing(t), signals).reshape(len(t), -1)
            out[frequency] = (r.T * np.diff(nodes) * used) @ r / 2
        return out


@dataclass(frozen=True)
class Expected:
    """Cross spectra centred on the truth, with the true gains and the errors they leave."""

    spectra: CrossSpectra
    gains: Array
    errors: Array


def expected_spectra(experiment: Experiment, theta: Array) -> Expected:
    """For a scenario whose coefficients are `theta`."""
    scenario, edges = experiment.scenario, band_edges(experiment.band, FINE_BANDS)
    f, bins = (edges[1:] + edges[:-1]) / 2, np.diff(edges) * experiment.time_used
    inside = edges[:-1, None] + np.outer(np.diff(edges), np.arange(0.5, 4) / 4)
    transfers = experiment.whitened_transfers(inside.ravel()).reshape(*inside.shape, -1, 12)
    sensor, terms = experiment.sensor(f), experiment.terms
    products = experiment.model.has_products
    products |= bool(theta[terms.of_kind("quadratic")].any())
    regressors, moments = experiment.regressors(f, sensor.measured, products)
    regressors *= bins[:, None, None]
    units = terms.units(experiment.noise.signal_scale)
    for frequency, energy in experiment.lines().items():
        b = np.searchsorted(edges, frequency) - 1
        regressors[b] += energy / (np.outer(units, units) * experiment.noise.shape(f[b]) ** 2)
    if arm := scenario.lost:
        working = np.array([mosa not in (arm, arm[::-1]) for mosa in MOSAS])
        witnesses = np.tile(working, (len(terms.witnesses), 1))
        present = terms.units(terms.signals(np.column_stack([working, working]), witnesses))
        regressors *= np.outer(present, present)

    signals = slice(terms.n_signals)
    measured = diagonal_blocks(regressors)[..., signals, signals] / bins[:, None, None, None]
    expected_noise = sensor.noise_response * sensor.response.conj()[..., None, :]
    expected_noise = expected_noise @ np.linalg.pinv(measured, 1e-15, hermitian=True)
    gain = np.eye(terms.n_signals) / sensor.response[..., None] - expected_noise
    errors = remaining_errors(gain, measured, sensor.response, sensor.noise_response, sensor.noise)
    gains = np.tile(np.eye(terms.n_local, dtype=complex), (FINE_BANDS, 3, 1, 1))
    gains[..., terms.modulated, terms.modulated] = repeated_on_diagonal(gain, terms.n_slow)
    centre = terms.port_weights(theta) * units[:, None] @ gains
    centre[..., signals] += BOTH_PORTS * sensor.stiffness[:, :, None] @ gain[:, :, :N_ANGLES]
    centre[..., signals] += (
        RECEIVE_PORT * sensor.diode[:, :, None] @ expected_noise[:, :, :N_ANGLES]
    )
    count = transfers.shape[2]
    unit = bins[:, None, None] * np.eye(count)
    spectra = CrossSpectra(
        terms=terms,
        edges=edges,
        counts=bins,
        bins=bins,
        log_det=np.zeros((FINE_BANDS, count)),
        shares={"model": unit},
        regressors=regressors,
        transfers=np.einsum("bkcp,bkdq->bcpdq", transfers, transfers.conj()) / inside.shape[1],
        mean_transfers=transfers.mean(axis=1),
        cross=np.zeros((FINE_BANDS, count, 12, count, units.size), dtype=complex),
        coherent=np.zeros((FINE_BANDS, count, units.size), dtype=complex),
        power=unit + 0j,
        centre=centre,
        lag=sensor.lag,
        units=units,
        moments=moments,
    )
    return Expected(replace(spectra, power=unit + spectra.through(theta, errors)), gains, errors)
