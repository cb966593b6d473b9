"""One pass over the segments: subtract the TTL of a centre, and sum what `CrossSpectra` needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..data.pointing import Pointing
from ..instrument.constellation import DAY, Array
from ..instrument.terms import N_ANGLES, Terms
from ..likelihood.bands import band_sums
from ..likelihood.by_segment import SegmentLikelihoods
from ..likelihood.cross_spectra import FINE_BANDS, FINE_PER_BAND, PORT_ORDER, CrossSpectra
from ..noise.sensing import SensingNoise
from ..parallel import ordered_map
from ..tdi.combinations import span
from . import glitches
from .conditioning import Conditioning
from .gaps import Holes
from .kernels import mixed, whitened
from .residuals import Residuals, histogram, segment_levels, segment_likelihood, understatement
from .segments import Frame, Segment
from .spectra import Analyser, Cache, regressor_bins
from .sums import Bins, Sums, add_to, band_products
from .whitening import LEAST_GAIN, Whitener, Whitening

#: Samples whose bins go into one matrix product. Fixed, so sums do not depend on the thread count.
_GROUP_SAMPLES = 25_000


@dataclass(frozen=True, eq=False)
class Centre:
    """What a pass subtracts: coefficients, gains (bands, 3, local, local), lags (3,) in s."""

    theta: Array
    gains: Array
    lag: Array
    #: What each segment adds to the 24 linear coefficients.
    offsets: Mapping[Segment, Array] = field(default_factory=dict)

    @classmethod
    def nothing(cls, terms: Terms) -> "Centre":
        gains = np.tile(np.eye(terms.n_local, dtype=complex), (FINE_BANDS, 3, 1, 1))
        return cls(np.zeros(terms.size), gains, np.zeros(3))


@dataclass(frozen=True)
class Found:
    """What one pass leaves."""

    spectra: CrossSpectra
    residuals: Residuals
    by_segment: SegmentLikelihoods
    glitches: list[glitches.Glitch]
    #: The share of the segments' weight that the holes about short gaps leave.
    share_left: float
    #: Sums of a second sensor's regressors times our regressors*, its own*, and Σ T·e* by port.
    second_sensor: Array | None


@dataclass(frozen=True)
class _Seen:
    """One segment, after the TTL of `theta` is subtracted."""

    frame: Frame
    whitening: Whitening
    holes: Holes | None
    #: Seconds from the first sample to the frame's positions.
    elapsed: Array
    theta: Array
    angles: Array
    #: By bin: A, the angles' size, the whitened T and residual, and the share that holes leave.
    regressors: Array
    sizes: Array
    ports: Array
    residual: Array
    left: Array


@dataclass(frozen=True)
class Passes:
    """All that a pass needs. The fit uses the first `fitted` channels."""

    analyser: Analyser
    pointing: Pointing
    whitener: Whitener
    noise: SensingNoise
    fitted: int
    #: The segments' inverse noise levels, if they vary.
    weights: Mapping[Segment, float] = field(default_factory=dict)
    #: If given, the products are formed from conditioned angles.
    products: Conditioning | None = None
    second_sensor: Pointing | None = None
    cache: Cache = field(default_factory=Cache)

    def run(
        self, segments: list[Segment], centre: Centre, directions: Array | None = None
    ) -> Found:
        """Glitches are searched for if the `directions` of each spacecraft's angles are given."""
        per_group = max(_GROUP_SAMPLES // max(s.stop - s.start for s in segments), 1)
        per_group = min(per_group, -(-len(segments) // 2))
        groups = [segments[k : k + per_group] for k in range(0, len(segments), per_group)]

        def one(group: list[Segment]) -> tuple[Sums, list[Sums], list[glitches.Glitch]]:
            parts = [self._bins(segment, centre, directions) for segment in group]
            sums = band_products(parts, self.fitted, self.units.size)
            for part in parts:
                add_to(sums, part.sums)
            return sums, [part.own for part in parts], [g for part in parts for g in part.glitches]

        totals: Sums = {}
        rows, found = [], []
        for sums, own, cuts in ordered_map(one, groups):
            add_to(totals, sums)
            rows += own
            found += cuts
        by_segment = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return self._found(segments, centre, totals, by_segment, found)

    def _found(
        self,
        segments: list[Segment],
        centre: Centre,
        sums: Sums,
        own: Sums,
        found: list[glitches.Glitch],
    ) -> Found:
        scale = self.analyser.layout.information_scale(segments)[0]
        count, counts = len(self.analyser.channels), sums["counts"]
        left = counts / np.maximum(sums["whole counts"], 1e-300)

        def mean(values: Array, over: Array) -> Array:
            return (values.T / np.maximum(over, 1e-300)).T

        # Holes take more from the residual than the filled samples take from the regressors.
        holes = mean(sums["bins"], sums["whole bins"]) / np.maximum(left, 1e-300)
        products = sums["residual"] * scale
        spectra = CrossSpectra(
            terms=self.terms,
            edges=self.whitener.edges,
            counts=counts * scale,
            bins=sums["bins"] * scale,
            log_det=sums["log_det"] * scale,
            shares={
                k.removeprefix("share "): v * scale
                for k, v in sums.items()
                if k.startswith("share ")
            },
            regressors=sums["regressors"] * scale,
            transfers=mean(sums["transfers"], sums["squared sizes"] * holes).reshape(
                -1, count, 12, count, 12
            ),
            mean_transfers=mean(sums["mean transfers"], sums["sizes"] * holes).reshape(
                -1, count, 12
            ),
            cross=products[:, :-count].reshape(-1, count, 12, count, self.units.size),
            coherent=products[:, -count:],
            power=sums["power"] * scale,
            centre=self._port_weights(centre.theta) @ centre.gains,
            lag=centre.lag,
            units=self.units,
            moments=sums["moments"] / sums["moments"][0, 0, 0],
        )
        levels, bins = segment_levels(own["power"], own["counts"])
        f, links, mixing = (mean(sums[name], counts) for name in ("f", "links", "mixing"))
        too_low = understatement(own["power"], own["counts"], levels)
        residuals = Residuals(levels, bins, too_low, f, links, mixing, sums["histogram"])
        by_segment = SegmentLikelihoods(
            own["elapsed"],
            own["duration"],
            own["tilt"],
            own["precision"] * scale,
            own["shift"] * scale,
        )
        second = sums["second sensor"] * scale if self.second_sensor else None
        share_left = float(counts.sum() / max(sums["whole counts"].sum(), 1e-300))
        return Found(spectra, residuals, by_segment, found, share_left, second)

    @property
    def terms(self) -> Terms:
        return self.pointing.terms

    @property
    def units(self) -> Array:
        return self.terms.units(self.noise.scale)

    def _port_weights(self, theta: Array) -> Array:
        return self.terms.port_weights(theta) * self.units[:, None]

    def _regressors(self, segment: Segment, angles: Array) -> Array:
        regressors = self.pointing.regressors(segment.start, angles)
        if self.products:
            layout = self.analyser.layout
            angles = self.products.apply(angles, layout.dt, layout.rates, layout.margin)
            local = regressors.reshape(3, self.terms.n_local, -1)
            local[:, self.terms.products] = self.pointing.products(segment.start, angles)
        return regressors

    def _unit(self, frame: Frame) -> Array:
        """What the filters make of sensing noise of level 1; zero in bins that they stop."""
        f, gain, shape = frame.f[frame.band], frame.gain[frame.band], self.noise.shape
        return gain * shape(np.maximum(f, shape.lowest)) * (gain > LEAST_GAIN)

    def _normalised(self, segment: Segment, regressors: Array) -> Array:
        frame, time = self.analyser.layout.frame(segment), self.analyser.recording.time
        slow = self.pointing.slow_factors(time.elapsed(segment.start) + frame.positions * time.dt)
        bins, unit = regressor_bins(frame, self.terms, regressors, slow), self._unit(frame)
        return bins * np.outer(1 / self.units, 1 / np.where(unit > 0, unit, np.inf))

    def _look(self, segment: Segment, centre: Centre) -> _Seen:
        """The TTL of the angles as measured is exact; what the gains change of it is small."""
        spectra = self.analyser(segment)
        frame, f = spectra.frame, spectra.frame.f[spectra.frame.band]
        whitening, unit = self.whitener.at(frame, spectra.delays, spectra.beats), self._unit(frame)
        angles, bounds = self.pointing.angles(segment.start, segment.stop), whitening.bounds
        series = self._regressors(segment, angles)
        normalised = partial(self._normalised, segment, series)
        regressors = self.cache.get((segment, self.products), normalised, lambda x: x.nbytes)

        theta = centre.theta.copy()
        theta[self.terms.linear] += centre.offsets.get(segment, 0.0)
        transfers = spectra.transfers(centre.lag)
        low = spectra.data
        if theta.any():
            low = low - spectra.ttl(self.terms.port_series(theta, series), transfers)
        holes = Holes(frame, segment, self.analyser.spread) if segment.gaps else None
        residual = holes.analyse(low) if holes else frame.analyse(low * frame.high)
        ports = transfers[:, 0, PORT_ORDER, frame.band] * unit
        changes = self._port_weights(theta) @ (centre.gains - np.eye(self.terms.n_local))
        residual = residual - np.einsum("cpf,pf->cf", ports, mixed(changes, bounds, regressors))
        ports, left = whitened(whitening.matrix, ports), np.ones(len(f))
        residual = whitened(whitening.matrix, np.ascontiguousarray(residual[:, None]))[:, 0]
        if holes:  # The fitted channels must not lean on the others.
            fitted, left = holes.project(residual, whitening, self.fitted)
            if self.fitted < len(residual):
                residual = holes.project(residual, whitening, len(residual))[0]
            residual[: self.fitted] = fitted

        sizes = np.linalg.norm(regressors[self.terms.angle_rows], axis=0)
        elapsed = (
            self.analyser.recording.time.elapsed(segment.start) + frame.positions * frame.layout.dt
        )
        return _Seen(
            frame,
            whitening,
            holes,
            elapsed,
            theta,
            angles,
            regressors,
            sizes,
            ports,
            residual,
            left,
        )

    def _band_sums(self, seen: _Seen, weight: float) -> Sums:
        frame, whitening, edges = seen.frame, seen.whitening, self.whitener.edges
        f, unit = frame.f[frame.band], self._unit(frame)
        terms, kept = band_sums(unit > 0, f, edges), whitening.sums["counts"]
        share = (
            frame.coverage * band_sums(seen.left * whitening.keep, f, edges) / np.maximum(kept, 1)
        )
        shares = {f"share {name}": x * weight for name, x in whitening.shares.items()}
        sums = {name: (x.T * share).T for name, x in (whitening.sums | shares).items()}
        sums["log_det"] -= sums["counts"][:, None] * np.log(weight)
        power = band_sums(seen.residual[:, None] * seen.residual.conj(), f, edges)
        slow = self.pointing.slow_factors(seen.elapsed)
        sums |= {
            "sizes": band_sums(seen.sizes, f, edges),
            "squared sizes": band_sums(seen.sizes**2, f, edges),
            "whole counts": kept * frame.coverage,
            "whole bins": terms * frame.coverage * weight,
            "bins": terms
            * frame.coverage
            * weight
            * (1 - (seen.holes.filled if seen.holes else 0)),
            "power": power * weight,
            "moments": (slow * frame.window**2 @ slow.swapaxes(1, 2))
            * (weight * frame.positions[1]),
            "histogram": histogram(seen.residual[: self.fitted, whitening.keep]),
        }
        return sums

    def _own(self, segment: Segment, centre: Centre, seen: _Seen, sums: Sums) -> Sums:
        """What is kept of each segment: its noise level, and the likelihood of its couplings."""
        frame, whitening, bounds = seen.frame, seen.whitening, seen.whitening.bounds
        power = sums["power"] / self.weights.get(segment, 1.0)
        conditioned = mixed(
            np.ascontiguousarray(centre.gains[:, :, :N_ANGLES]), bounds, seen.regressors
        )
        conditioned *= self.noise.scale.reshape(12, 1)
        precision, slope = segment_likelihood(
            seen.ports * np.sqrt(seen.left),
            conditioned,
            seen.residual / np.sqrt(seen.left),
            frame.coverage * seen.left * whitening.keep,
        )
        weights = frame.sample_weights
        middle = float(seen.elapsed @ frame.window**2 / (frame.window @ frame.window))
        tilt = (
            self.pointing.tilts(segment.start, segment.stop, seen.angles) @ weights / weights.sum()
        )
        coupling = self.terms.linearisation(middle / DAY, tilt - self.pointing.offset) @ seen.theta
        return {
            "power": np.einsum("bcc->b", power[:, : self.fitted, : self.fitted])
            .real.reshape(-1, FINE_PER_BAND)
            .sum(axis=1)
            / self.fitted,
            "counts": sums["counts"].reshape(-1, FINE_PER_BAND).sum(axis=1),
            "elapsed": np.array(middle),
            "duration": np.array(weights.sum() * frame.layout.dt * seen.left.mean()),
            "tilt": tilt,
            "precision": precision,
            "shift": slope + precision @ coupling,
        }

    def _bins(self, segment: Segment, centre: Centre, directions: Array | None) -> Bins:
        seen, weight = self._look(segment, centre), self.weights.get(segment, 1.0)
        sums = self._band_sums(seen, weight)
        own = self._own(segment, centre, seen, sums)
        regressors, residual, holes = seen.regressors, seen.residual, seen.holes
        found = []
        if directions is not None:
            tdi_span = (
                span(self.analyser.channels[: self.fitted]) * self.analyser(segment).delays.max()
            )
            found = glitches.in_residual(
                residual[: self.fitted],
                seen.frame,
                segment.start,
                tdi_span,
                holes.mask if holes else False,
            )
            search = partial(self._in_angles, segment, seen.angles, directions)
            found = found + self.cache.get((segment, "glitches"), search, lambda _: 0)
        if self.second_sensor:
            second = self.second_sensor.regressors(
                segment.start, self.second_sensor.angles(segment.start, segment.stop)
            )
            regressors = np.vstack([regressors, self._normalised(segment, second)])
        if weight != 1:
            regressors, residual = regressors * weight**0.5, residual * weight**0.5
        return Bins(
            seen.whitening.bounds, seen.ports, regressors, residual, seen.sizes, sums, own, found
        )

    def _in_angles(
        self, segment: Segment, angles: Array, directions: Array
    ) -> list[glitches.Glitch]:
        layout = self.analyser.layout
        series = directions.swapaxes(1, 2) @ (
            angles.reshape(3, 4, -1) / self.noise.scale[..., None]
        )
        if layout.rates:
            series = np.cumsum(series, axis=-1)
        return glitches.in_angles(series, layout.dt, layout.band[1], segment.start)
