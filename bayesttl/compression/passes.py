"""The passes over the segments: one for Gram matrices, one for residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce

import numpy as np

from ..data.pointing import Pointing
from ..instrument.coefficients import COEFFICIENTS, N_REGRESSORS
from ..instrument.constellation import Array
from ..likelihood.bands import band_edges, band_sums
from ..likelihood.gram import Gram, band_products
from ..parallel import ordered_map
from ..tdi.combinations import span
from . import glitches
from .conditioning import Conditioner
from .kernels import whiten
from .segments import Segment
from .spectra import Analyser, SegmentSpectra
from .whitening import Whitener, Whitening

#: Bins that go into one matrix product. Fixed, so that sums do not depend on the thread count.
_GROUP_SAMPLES = 30_000
HISTOGRAM_EDGES = np.linspace(-6, 6, 61)
_FINE_BANDS = 160


@dataclass(frozen=True)
class Screening:
    """What a pilot fit leaves."""

    #: Each segment's noise level over the mean, and its effective number of bins.
    levels: Array
    bins: Array
    #: Summed over the segments; see `Whitener.sensing_shares`.
    shares: dict[str, Array]
    glitches: list[glitches.Glitch]


@dataclass(frozen=True)
class Residuals:
    """What the final fit leaves."""

    levels: Array
    bins: Array
    #: Means in fine bands: "f"; the PSDs "before" and "after"; the response to unit noise in the
    #: "links"; and the "mixing" L[c, a]·L*[c, b] that takes a whitened covariance back to PSDs.
    spectra: dict[str, Array]
    histogram: Array


@dataclass(frozen=True)
class Passes:
    """All that a pass needs. `weights` are the segments' inverse noise levels, if they vary."""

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
        regressors = pointing.regressors(
            segment.start, pointing.angles(segment.start, segment.stop)
        )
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
        regressors, counts, log_det = (
            totals.pop(key) for key in ("regressors", "counts", "log_det")
        )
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
        sums["matrices"] = band_products(columns, edges)
        sums["regressors"] = band_products(regressors, edges)
        return sums

    def normal_equations(self, size: int, instrument: Pointing | None = None) -> Array:
        """Σ x·xᵀ, for x the plain [columns, data], followed by the same of an `instrument`."""

        def product(segment: Segment) -> Array:
            x = self.plain_columns(segment, self.pointing, size)
            if instrument is not None:
                x = np.hstack([x, self.plain_columns(segment, instrument, size)])
            return (x @ x.swapaxes(1, 2)).sum(axis=0)

        return reduce(np.add, ordered_map(product, self.segments))

    def _residual(self, segment: Segment, theta: Array) -> tuple[Array, Array, Array]:
        """The measured angles, and the residual before and after whitening."""
        spectra = self.analyser(segment)
        angles = self.pointing.angles(segment.start, segment.stop)
        residual = spectra.data - spectra.ttl(self._regressors(segment, angles), theta)
        return angles, residual, np.einsum("cdf,df->cf", self.whitening(spectra).matrix, residual)

    def _band_power(self, segment: Segment, whitened: Array) -> dict[str, Array]:
        """The mean over channels of each band's power, and its effective number of bins."""
        whitening, edges = self.whitening(self.analyser(segment)), self.whitener.edges
        frame = whitening.frame
        power = band_sums((np.abs(whitened) ** 2).mean(axis=0), frame.f[frame.band], edges)
        counts = band_sums(whitening.keep, frame.f[frame.band], edges) * frame.coverage
        return {"power": power, "counts": counts}

    def screen(self, theta: Array, coupling: Array, search: bool) -> Screening:
        """Look at what `theta` leaves, and find the sensing noise of the linear `coupling`."""
        sensing = lru_cache(maxsize=4)(partial(self.whitener.sensing_shares, coupling=coupling))

        def one(
            segment: Segment,
        ) -> tuple[dict[str, Array], dict[str, Array], list[glitches.Glitch]]:
            spectra = self.analyser(segment)
            angles, _, whitened = self._residual(segment, theta)
            shares = sensing(self.whitening(spectra))
            return (
                self._band_power(segment, whitened),
                {name: spectra.frame.coverage * share for name, share in shares.items()},
                self._search(segment, spectra, angles, whitened) if search else [],
            )

        bands, shares, found = zip(*ordered_map(one, self.segments), strict=True)
        total = {name: np.sum([share[name] for share in shares], axis=0) for name in shares[0]}
        return Screening(*_levels(bands), total, [glitch for part in found for glitch in part])

    def residuals(self, theta: Array) -> Residuals:
        """Spectra for the report."""
        fine = band_edges(self.analyser.layout.band, _FINE_BANDS)

        @lru_cache(maxsize=4)
        def expected(whitening: Whitening) -> dict[str, Array]:
            frame, root = whitening.frame, whitening.root
            values = {
                "mixing": root[:, :, None] * root[:, None].conj() * _unfiltered(whitening),
                "links": (np.abs(whitening.ports[:, :6, frame.band]) ** 2).sum(axis=1)
                * whitening.keep,
                "f": frame.f[frame.band] * whitening.keep,
                "bins": whitening.keep,
            }
            return {
                k: band_sums(v, frame.f[frame.band], fine) * frame.coverage
                for k, v in values.items()
            }

        def one(segment: Segment) -> tuple[dict[str, Array], dict[str, Array]]:
            spectra = self.analyser(segment)
            whitening, f = self.whitening(spectra), spectra.frame.f[spectra.frame.band]
            _, residual, whitened = self._residual(segment, theta)
            sums = {
                name: band_sums(np.abs(z) ** 2 * _unfiltered(whitening), f, fine)
                for name, z in (("before", spectra.data), ("after", residual))
            }
            sums["histogram"] = _histogram(whitened[:, whitening.keep])
            return self._band_power(segment, whitened), sums | expected(whitening)

        totals: dict[str, Array] = {}
        bands = []
        for band, sums in ordered_map(one, self.segments):
            bands.append(band)
            _add(totals, sums)
        histogram, bins = totals.pop("histogram"), totals.pop("bins")
        spectra = {name: (total[bins > 0].T / bins[bins > 0]).T for name, total in totals.items()}
        return Residuals(*_levels(bands), spectra, histogram)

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
            totals[name] = value.copy()


def _unfiltered(whitening: Whitening) -> Array:
    frame = whitening.frame
    return whitening.keep / np.maximum(frame.gain[frame.band], 0.1) ** 2


def _levels(bands: Sequence[dict[str, Array]]) -> tuple[Array, Array]:
    """Each segment's noise level over the mean of all, and its effective number of bins."""
    power, counts = (np.array([band[key] for band in bands]) for key in ("power", "counts"))
    pooled = np.maximum(power.sum(axis=0), 1e-300) / np.maximum(counts.sum(axis=0), 1e-300)
    bins = counts.sum(axis=1)
    # A few pseudo-bins at the mean level steady the estimate in short segments.
    return ((power / pooled).sum(axis=1) + 5) / (bins + 5), bins


def _histogram(whitened: Array) -> Array:
    """Real and imaginary parts, each run of some 300 bins scaled to unit variance."""
    runs = np.array_split(whitened, max(whitened.shape[1] // 300, 1), axis=1)
    z = np.hstack(
        [
            run / np.sqrt(np.mean(np.abs(run) ** 2, axis=1, keepdims=True) / 2 + 1e-300)
            for run in runs
        ]
    )
    return np.histogram([z.real, z.imag], len(HISTOGRAM_EDGES) - 1, (-6, 6))[0]
