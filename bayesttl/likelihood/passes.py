"""The passes over the segments: one for Gram matrices, one for residuals."""

from dataclasses import dataclass, field

import numpy as np

from ..coefficients import COEFFICIENTS, N_REGRESSORS
from ..constellation import Array
from ..parallel import ordered_map
from ..pointing import Pointing
from ..tdi.combinations import span
from . import glitches
from .conditioning import Conditioner
from .gram import Gram, band_products
from .kernels import whiten
from .segments import Segment, band_edges, band_sums
from .spectra import Analyser, SegmentSpectra
from .whitening import Whitener, Whitening

#: Bins that go into one matrix product. Fixed, so that sums do not depend on the thread count.
_GROUP_SAMPLES = 30_000
HISTOGRAM_EDGES = np.linspace(-6, 6, 61)
_FINE_BANDS = 160


@dataclass(frozen=True)
class Residuals:
    """What is left of the data after subtracting some coefficients' TTL."""

    #: Whitened power and effective bins, (segments, bands).
    power: Array
    counts: Array
    #: Summed over the segments; see `Whitener.sensing_shares`.
    shares: dict[str, Array]
    glitches: list[glitches.Glitch]
    #: Fine bands: "f", and the PSDs "before", "after" and "model" as (bands, channels).
    spectra: dict[str, Array]
    #: Counts of the real and imaginary parts of whitened bins, each band at its own level.
    histogram: Array


@dataclass(frozen=True)
class Passes:
    """All that a pass needs. `weights` are the segments' inverse noise levels, where they differ."""

    analyser: Analyser
    pointing: Pointing
    segments: list[Segment]
    conditioner: Conditioner
    whitener: Whitener
    condition: bool
    weights: dict[Segment, float] = field(default_factory=dict)

    def whitening(self, spectra: SegmentSpectra) -> Whitening:
        return self.whitener.at(spectra.frame, spectra.delays, spectra.beats)

    def _regressors(self, segment: Segment, angles: Array) -> Array:
        if self.condition:
            angles = self.conditioner.conditioned(segment, angles)
        return self.pointing.regressors(segment.start, angles)

    def whitened_columns(self, segment: Segment, inputs: tuple[Array, Array], size: int) -> Array:
        """[columns, data] of a segment, (channels, size + 1, bins)."""
        spectra = self.analyser(segment)
        columns = spectra.columns(inputs, size)
        whiten(self.whitening(spectra).matrix * self.weights.get(segment, 1.0) ** 0.5, columns)
        return columns

    def plain_columns(self, segment: Segment, pointing: Pointing, size: int) -> Array:
        """Whitened [columns, data] of unconditioned angles, as real rows: (size + 1, samples)."""
        regressors = pointing.regressors(segment.start, pointing.angles(segment.start, segment.stop))
        columns = self.whitened_columns(segment, self.analyser(segment).inputs(regressors), size)
        return columns.view(float)

    def gram(self) -> tuple[Gram, Array]:
        """The full model's Gram matrices, and the regressors' cross spectra.

        The latter are sums over bins in units of the TTL requirement, (bands, 3, 18, 18).
        """
        per_group = max(_GROUP_SAMPLES // (self.segments[0].stop - self.segments[0].start), 1)
        groups = [self.segments[k : k + per_group] for k in range(0, len(self.segments), per_group)]
        totals: dict[str, Array] = {}
        for sums in ordered_map(self._group_sums, groups):
            _add(totals, sums)
        count, size = len(self.analyser.channels), len(COEFFICIENTS) + 1
        matrices = totals.pop("matrices").reshape(-1, count, size, count, size)
        regressors, counts, log_det = (totals.pop(key) for key in ("regressors", "counts", "log_det"))
        return Gram(self.whitener.edges, matrices, counts, log_det, totals), regressors

    def _group_sums(self, segments: list[Segment]) -> dict[str, Array]:
        edges = self.whitener.edges
        sums: dict[str, Array] = {}
        columns, regressors = [], []
        for segment in segments:
            spectra = self.analyser(segment)
            frame, whitening = spectra.frame, self.whitening(spectra)
            f, keep = frame.f[frame.band], whitening.keep
            angles = self.pointing.angles(segment.start, segment.stop)
            inputs = spectra.inputs(self._regressors(segment, angles))
            whitened = self.whitened_columns(segment, inputs, len(COEFFICIENTS))
            columns.append((f, whitened.reshape(-1, len(f))))
            unit = frame.gain[frame.band] * self.whitener.mission.ttl_requirement(f)
            relative = frame.analyse(inputs[0]) * (keep / np.where(unit > 0, unit, np.inf))
            regressors.append((f, relative.reshape(3, 2 * N_REGRESSORS, -1)))
            log_weight = len(whitened) * np.log(self.weights.get(segment, 1.0))
            per_bin = {"counts": keep, "log_det": whitening.log_det - keep * log_weight}
            by_band = {name: band_sums(v, f, edges) for name, v in per_bin.items()}
            _add(sums, {k: frame.coverage * v for k, v in (by_band | whitening.shares).items()})
        products = {"matrices": columns, "regressors": regressors}
        return sums | {name: band_products(pieces, edges) for name, pieces in products.items()}

    def normal_equations(self, size: int, instrument: Pointing | None = None) -> Array:
        """Σ z·xᵀ of the plain [columns, data] x, with z = x or the columns of an `instrument`."""

        def product(segment: Segment) -> Array:
            x = self.plain_columns(segment, self.pointing, size)
            z = x if instrument is None else self.plain_columns(segment, instrument, size)
            return sum(a @ b.T for a, b in zip(z, x, strict=True))

        return sum(ordered_map(product, self.segments))

    def residuals(self, theta: Array, coupling: Array | None = None, search: bool = False) -> Residuals:
        """Subtract `theta`. Also find the sensing noise of a linear `coupling`, and glitches."""
        fine = band_edges(self.analyser.layout.band, _FINE_BANDS)
        sensing: dict[int, tuple[Whitening, dict[str, Array]]] = {}

        def one(segment: Segment) -> tuple[Array, Array, dict[str, Array], list[glitches.Glitch]]:
            spectra = self.analyser(segment)
            frame, whitening = spectra.frame, self.whitening(spectra)
            f, keep, edges = frame.f[frame.band], whitening.keep, self.whitener.edges
            angles = self.pointing.angles(segment.start, segment.stop)
            residual = spectra.data - spectra.ttl(self._regressors(segment, angles), theta)
            whitened = np.einsum("cdf,df->cf", whitening.matrix, residual)
            power = band_sums(np.abs(whitened) ** 2, f, edges)
            counts = band_sums(keep, f, edges)
            unfiltered = keep / np.maximum(frame.gain[frame.band], 0.1) ** 2
            psds = {"before": np.abs(spectra.data) ** 2, "after": np.abs(residual) ** 2}
            psds["model"] = whitening.variances * frame.coverage
            sums = {name: band_sums(psd * unfiltered, f, fine) for name, psd in psds.items()}
            sums["bins"] = band_sums(keep, f, fine) * frame.coverage
            sums["f"] = band_sums(keep * f, f, fine) * frame.coverage
            band = np.searchsorted(edges[1:-1], f[keep], side="right")
            pooled = self._band_levels(power, counts)[band].T
            parts = np.ascontiguousarray(whitened[:, keep] / np.sqrt(pooled / 2)).view(float)
            sums["histogram"] = np.histogram(parts, 60, HISTOGRAM_EDGES[[0, -1]])[0]
            if coupling is not None:
                known = sensing.get(0)
                if known is None or known[0] is not whitening:
                    known = sensing[0] = whitening, self.whitener.sensing_shares(whitening, coupling)
                sums |= {name: frame.coverage * share for name, share in known[1].items()}
            found = self._search(segment, spectra, angles, whitened) if search else []
            return power.mean(axis=1), counts * frame.coverage, sums, found

        totals: dict[str, Array] = {}
        powers, counts, found = [], [], []
        for power, count, sums, segment_glitches in ordered_map(one, self.segments):
            _add(totals, sums)
            powers.append(power)
            counts.append(count)
            found += segment_glitches
        bins = totals.pop("bins")
        used = bins > 0
        spectra = {
            name: (totals.pop(name)[used].T / bins[used]).T
            for name in ("f", "before", "after", "model")
        }
        histogram = totals.pop("histogram")
        return Residuals(np.array(powers), np.array(counts), totals, found, spectra, histogram)

    @staticmethod
    def _band_levels(power: Array, counts: Array) -> Array:
        """Mean power per bin, (bands, channels), pooled over neighbours so that it is steady."""
        near = np.abs(np.subtract.outer(*[np.cumsum(counts) - counts / 2] * 2)) <= 150
        return np.maximum(near @ power, 1e-300) / np.maximum(near @ counts, 1)[:, None]

    def _search(
        self, segment: Segment, spectra: SegmentSpectra, angles: Array, whitened: Array
    ) -> list[glitches.Glitch]:
        layout, conditioner = self.analyser.layout, self.conditioner
        scaled = angles.reshape(3, 4, -1) / conditioner.noise.scale[..., None]
        directions = conditioner.basis.swapaxes(1, 2) @ scaled
        if layout.rates:
            directions = np.cumsum(directions, axis=-1)
        tdi_span = span(self.analyser.channels) * spectra.delays.max()
        return [
            *glitches.in_angles(directions, layout.dt, layout.band[1], segment.start),
            *glitches.in_residual(whitened, spectra.frame, segment.start, tdi_span),
        ]


def _add(totals: dict[str, Array], sums: dict[str, Array]) -> None:
    for name, value in sums.items():
        if name in totals:
            totals[name] += value
        else:
            totals[name] = value
