"""One pass over the data: subtract a guess of the TTL, and sum the cross spectra of what is left.

In each frequency bin of each segment, the whitened residual of channel c is

    e[c] = y[c] − Σ T[c, p] · h[p, r] · A[r],        h = (coefficients as port weights) · G + extra.

    y   the TDI channels, whitened with the noise model
    A   `regressors`: slow factors times signals, in units of the stated sensing noise
    G   `gains`, which take the measured regressors to the expectation of the true ones
    T   `transfers`, from the 12 ports to the whitened channels

The coefficients and gains of a pass are its `Centre`. The TTL of the regressors as measured is far
above the noise, so it is subtracted exactly, under delays that change in time. What G − 1 adds is
small, and is subtracted bin by bin. `sums` then adds up the products of e, A and T.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np

from ..data.pointing import Pointing
from ..instrument.constellation import DAY, Array
from ..instrument.terms import N_ANGLES, Terms, angles_of
from ..likelihood.by_segment import SegmentLikelihoods
from ..likelihood.cross_spectra import FINE_BANDS, PORT_ORDER, CrossSpectra
from ..noise.sensing import SensingNoise
from ..parallel import ordered_map
from ..sensor.model import response_ratio
from ..sensor.parameters import Readouts
from ..tdi.combinations import span
from . import glitches
from .bursts import Burst, Transients, judged, sorted_out
from .conditioning import Conditioning
from .gaps import Holes
from .kernels import mixed, whitened
from .residuals import Residuals, segment_likelihood, summarise_residuals
from .segments import Frame, Segment
from .spectra import Analyser, Cache, regressor_bins
from .sums import BinProducts, BinTotals, SegmentBins, added, bin_products, bin_totals, to_spectra
from .whitening import LEAST_GAIN, Whitener

#: Samples whose bins go into one matrix product. Fixed, so sums do not depend on the thread count.
_GROUP_SAMPLES = 25_000


@dataclass(frozen=True, eq=False)
class Centre:
    """What a pass subtracts."""

    theta: Array
    #: G, (band, spacecraft, local, local).
    gains: Array
    #: What the stiffness and the shared diode add to h.
    extra_weights: Array | float = 0.0
    #: The readouts that G is for. It leaves out each spacecraft's lag, which T undoes.
    readouts: Readouts | None = None
    #: What each segment adds to the linear couplings, if they are followed from one to the next.
    offsets: Mapping[Segment, Array] = field(default_factory=dict)

    @classmethod
    def nothing(cls, terms: Terms) -> "Centre":
        gains = np.tile(np.eye(terms.n_local, dtype=complex), (FINE_BANDS, 3, 1, 1))
        return cls(np.zeros(terms.size), gains)

    @property
    def lag(self) -> Array:
        """How late each spacecraft's angles are, in s."""
        return self.readouts.spacecraft_lag if self.readouts else np.zeros(3)


@dataclass(frozen=True)
class PassOutput:
    """What a pass over these `segments`, about this `centre`, leaves."""

    segments: list[Segment]
    centre: Centre
    spectra: CrossSpectra
    residuals: Residuals
    by_segment: SegmentLikelihoods
    transients: Transients
    #: The share of the segments' weight that the holes about short gaps leave.
    share_left: float
    #: See `BinProducts`.
    second_sensor: Array | None


@dataclass(frozen=True)
class _Tally:
    """What some segments add to a pass. Its arrays are summed, and its lists joined."""

    products: BinProducts
    totals: BinTotals
    #: For each segment: its residual's unweighted power, and its number of bins, by fine band.
    power: list[Array]
    counts: list[Array]
    likelihoods: list[SegmentLikelihoods]
    glitches: list[glitches.Glitch]
    bursts: list[Burst]


@dataclass(frozen=True)
class Passes:
    """All that a pass needs. The fit uses the first `fitted` channels."""

    analyser: Analyser
    pointing: Pointing
    whitener: Whitener
    noise: SensingNoise
    fitted: int
    #: The inverse of each segment's noise power, if that varies.
    weights: Mapping[Segment, float] = field(default_factory=dict)
    #: If given, the products of angles are formed from conditioned angles.
    products: Conditioning | None = None
    #: An independent reading of the angles, for a comparison with instrumental variables.
    second_sensor: Pointing | None = None
    cache: Cache = field(default_factory=Cache)

    @property
    def terms(self) -> Terms:
        return self.pointing.terms

    @property
    def units(self) -> Array:
        """The unit of each regressor, (spacecraft, local)."""
        return self.terms.units(self.noise.signal_scale)

    def run(
        self, segments: list[Segment], centre: Centre, directions: Array | None = None
    ) -> PassOutput:
        """Glitches are searched for if the `directions` of each spacecraft's angles are given."""
        size = max(_GROUP_SAMPLES // max(s.stop - s.start for s in segments), 1)
        size = min(size, -(-len(segments) // 2))  # At least two groups, for two threads.
        groups = [segments[k : k + size] for k in range(0, len(segments), size)]
        tally = reduce(added, ordered_map(partial(self._tally, centre, directions), groups))

        taper = self.analyser.layout.information_scale(segments)[0]
        products, totals = tally.products, tally.totals
        h = self._port_weights(centre.theta) @ centre.gains + centre.extra_weights
        edges, second = self.whitener.edges, products.second_sensor
        return PassOutput(
            segments,
            centre,
            to_spectra(products, totals, taper, self.terms, self.units, edges, h, centre.lag),
            summarise_residuals(np.array(tally.power), np.array(tally.counts), totals),
            SegmentLikelihoods.joined(tally.likelihoods, taper),
            sorted_out(tally.glitches, tally.bursts),
            share_left=float(totals.noise.counts.sum() / max(totals.whole_counts.sum(), 1e-300)),
            second_sensor=None if second is None else second * taper,
        )

    def _tally(self, centre: Centre, directions: Array | None, group: list[Segment]) -> _Tally:
        parts = [self.subtract(segment, centre) for segment in group]
        totals = [bin_totals(part, self.whitener.edges, self.fitted) for part in parts]
        power = [
            np.einsum("bcc->bc", total.power)[:, : self.fitted].real.mean(axis=1) / part.weight
            for part, total in zip(parts, totals, strict=True)
        ]
        found: list[glitches.Glitch] = []
        bursts: list[Burst] = []
        if directions is not None:
            found = [glitch for part in parts for glitch in self._glitches(part)]
            bursts = [burst for part in parts for burst in self._bursts(part, centre, directions)]
        return _Tally(
            bin_products(parts, self.fitted),
            reduce(added, totals),
            power,
            counts=[total.noise.counts for total in totals],
            likelihoods=[self._own_likelihood(part, centre) for part in parts],
            glitches=found,
            bursts=bursts,
        )

    def subtract(self, segment: Segment, centre: Centre) -> SegmentBins:
        """A, T and e in the bins of one segment."""
        tdi, terms = self.analyser(segment), self.terms
        frame, whitening = tdi.frame, self.whitener.at(tdi.frame, tdi.delays, tdi.beats)
        signals = self.pointing.signals(segment.start, segment.stop)
        series = self._regressor_series(segment, signals)
        slow = self.pointing.slow_factors(segment.start, segment.stop, frame.positions)
        regressors = self.cache.get(
            (segment, self.products),
            partial(self._regressor_bins, frame, series, slow),
            lambda bins: bins.nbytes,
        )
        theta = centre.theta.copy()
        theta[terms.linear] += centre.offsets.get(segment, 0.0)

        # First the TTL of the regressors as measured.
        exact_transfers, channels = tdi.transfers(centre.lag), tdi.data
        if theta.any():
            channels = channels - tdi.ttl(terms.port_series(theta, series), exact_transfers)
        holes = Holes(frame, segment, self.analyser.spread) if segment.gaps else None
        residual = holes.analyse(channels) if holes else frame.analyse(channels * frame.high)

        # Then what the gains change of it.
        unit = self._filtered_noise(frame)
        transfers = exact_transfers[:, 0, PORT_ORDER, frame.band] * unit
        weights = np.tile(self._port_weights(theta) + 0j, (FINE_BANDS, 1, 1, 1))
        paths = -mixed(weights, whitening.bounds, regressors)
        regressors = self._with_flat_response(regressors, centre.readouts, frame)
        paths += mixed(weights @ centre.gains + centre.extra_weights, whitening.bounds, regressors)
        residual = residual - np.einsum("cpf,pf->cf", transfers, paths)

        residual = whitened(whitening.matrix, np.ascontiguousarray(residual[:, None]))[:, 0]
        share_left = np.ones(len(unit))
        if holes:
            residual, share_left = holes.marginalise(residual, whitening, self.fitted)
        return SegmentBins(
            segment=segment,
            frame=frame,
            whitening=whitening,
            holes=holes,
            weight=self.weights.get(segment, 1.0),
            theta=theta,
            angles=angles_of(signals),
            slow=slow,
            regressors=regressors,
            transfers=whitened(whitening.matrix, transfers),
            residual=residual,
            angle_size=np.linalg.norm(regressors[terms.angle_rows], axis=0),
            passed=unit > 0,
            share_left=share_left,
            second_sensor=self._second_sensor_bins(segment, slow),
        )

    def _with_flat_response(self, bins: Array, readouts: Readouts | None, frame: Frame) -> Array:
        """A·R(middle of the fine band)/R(f), so that one G serves the whole of a fine band."""
        if readouts is None or readouts.are_ideal:
            return bins
        f, edges = frame.f[frame.band], self.whitener.edges
        middle = ((edges[1:] + edges[:-1]) / 2)[np.searchsorted(edges[1:-1], f, side="right")]
        return bins * response_ratio(readouts, self.terms, middle, f).reshape(len(f), -1).T

    def _port_weights(self, theta: Array) -> Array:
        return self.terms.port_weights(theta) * self.units[:, None]

    def _filtered_noise(self, frame: Frame) -> Array:
        """The ASD that the filters make of sensing noise of level 1; zero where they stop it."""
        f, gain, shape = frame.f[frame.band], frame.gain[frame.band], self.noise.shape
        return gain * shape(np.maximum(f, shape.lowest)) * (gain > LEAST_GAIN)

    def _regressor_series(self, segment: Segment, signals: Array) -> Array:
        series = self.pointing.regressors(segment.start, signals)
        if self.products:
            layout = self.analyser.layout
            conditioned = self.products.apply(signals, layout.dt, layout.rates, layout.margin)
            local = series.reshape(3, self.terms.n_local, -1)
            local[:, self.terms.products] = self.pointing.products(
                segment.start, angles_of(conditioned)
            )
        return series

    def _regressor_bins(self, frame: Frame, series: Array, slow: Array) -> Array:
        """A, (spacecraft · local, bin)."""
        bins, unit = regressor_bins(frame, self.terms, series, slow), self._filtered_noise(frame)
        return bins * np.outer(1 / self.units, 1 / np.where(unit > 0, unit, np.inf))

    def _second_sensor_bins(self, segment: Segment, slow: Array) -> Array | None:
        if not (second := self.second_sensor):
            return None
        series = second.regressors(segment.start, second.signals(segment.start, segment.stop))
        return self._regressor_bins(self.analyser.layout.frame(segment), series, slow)

    def _own_likelihood(self, part: SegmentBins, centre: Centre) -> SegmentLikelihoods:
        """What one segment by itself says of the couplings at its middle."""
        segment, frame, left = part.segment, part.frame, part.share_left
        to_signals = np.ascontiguousarray(centre.gains[:, :, : self.terms.n_signals])
        signals = mixed(to_signals, part.whitening.bounds, part.regressors)
        signals *= self.noise.signal_scale.reshape(-1, 1)
        precision, slope = segment_likelihood(
            self.terms,
            part.transfers * np.sqrt(left),
            signals.reshape(3, self.terms.n_signals, -1),
            part.residual / np.sqrt(left),
            frame.coverage * left * part.whitening.keep,
        )
        weights, time = frame.sample_weights, self.analyser.recording.time
        elapsed = time.elapsed(segment.start) + frame.positions * time.dt
        middle = float(elapsed @ frame.window**2 / (frame.window @ frame.window))
        tilts = self.pointing.tilts(segment.start, segment.stop, part.angles)
        tilt = tilts @ weights / weights.sum()
        followed = self.pointing.followed(segment.start, segment.stop) @ weights / weights.sum()
        to_couplings = self.terms.to_couplings(middle / DAY, tilt - self.pointing.offset, followed)
        return SegmentLikelihoods(
            elapsed=np.array([middle]),
            duration=np.array([weights.sum() * frame.layout.dt * left.mean()]),
            tilt=tilt[None],
            followed=followed[None],
            precision=precision[None],
            information_vector=(slope + precision @ (to_couplings @ part.theta))[None],
        )

    def _glitches(self, part: SegmentBins) -> list[glitches.Glitch]:
        segment = part.segment
        tdi_span = span(self.analyser.channels[: self.fitted]) * self.analyser(segment).delays.max()
        holes = part.holes.mask if part.holes else False
        found = glitches.in_residual(
            part.residual[: self.fitted], part.frame, segment.start, tdi_span, holes
        )
        if not self.terms.witnesses:
            return found
        search = partial(self._glitches_in_witnesses, segment)
        return found + self.cache.get((segment, "witnesses"), search, lambda _: 0)

    def _glitches_in_witnesses(self, segment: Segment) -> list[glitches.Glitch]:
        layout, signals = self.analyser.layout, self.pointing.signals(segment.start, segment.stop)
        signals = np.cumsum(signals, axis=-1) if layout.rates else signals
        return glitches.in_witnesses(signals, layout.dt, layout.band[1], segment.start)

    def _bursts(self, part: SegmentBins, centre: Centre, directions: Array) -> list[Burst]:
        search = partial(self._bursts_in_angles, part, directions)
        found = self.cache.get((part.segment, "bursts"), search, lambda _: 0)
        if not any(found):
            return []
        h = self._port_weights(part.theta) @ centre.gains
        return judged(part, self.terms, h, self.units, found)

    def _bursts_in_angles(
        self, part: SegmentBins, directions: Array
    ) -> list[list[glitches.Glitch]]:
        layout, angles = self.analyser.layout, part.angles.reshape(3, N_ANGLES, -1)
        series = directions.swapaxes(1, 2) @ (angles / self.noise.scale[..., None])
        if layout.rates:
            series = np.cumsum(series, axis=-1)
        return glitches.in_angles(series, layout.dt, layout.band[1], part.segment.start)
