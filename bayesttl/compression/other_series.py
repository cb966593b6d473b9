"""Which of a file's other series explain what a fit leaves, without a fit for each.

In the bins of some segments, the fit's whitened residual e is regressed on columns T[c, p]·A:

    always        the fit's own regressors, and each angle through a lag, a filter and a spring
    a witness w   A = w, at both ports of its MOSA
    a followed s  A = s(t) · angle, for each linear coupling

The series that lowers χ² most joins the model, the noise is estimated anew, and so on. Almost any
slow series takes up a part of a random walk. So at the end each series must show that it matters:
a followed one by leaving little wander, and a witness by the power that it removes.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import fft
from scipy.special import chdtrc, chdtri

from ..data.extras import extra_names, with_extras
from ..data.recording import Recording
from ..errors import InputError
from ..instrument.constellation import INDEX, Array, series_names
from ..instrument.terms import Terms
from ..likelihood.coherence import ALARM
from ..settings import Settings
from .compressed import Compressed
from .passes import Centre
from .pilot import passes_for
from .setup import set_up
from .sums import SegmentBins

#: So many segments show the course in time. With so many bins and series, a test takes seconds.
_MOST_SEGMENTS, _MOST_BINS, _MOST_TRIED = 16, 5000, 40
#: More slow series than two could together mimic any wander over so few segments.
_MOST_CHOSEN = {"follow": 2, "witness": 4}
#: The noise is estimated in runs of so many bins, which gives it to 10%.
_RUN = 100
#: A readout's departures, as powers of i·f: a spring on the test mass, a lag and a filter.
_RESPONSE_POWERS = (-2, 1, 2, 3)
#: A followed series must take up so many times the wander that may be left. One that happens to
#: resemble the slowest part of a random walk takes up two or three times as much.
_OVER_WANDER = 6.0
#: A witness must remove this share of the residual's power, or the second share of what was
#: coherent with the angles. A second reading of the angles removes some noise, but less.
_LEAST_POWER, _OF_COHERENT = 0.3, 0.3
#: Added to the unit diagonal of a matrix, it keeps blind directions finite.
_RIDGE = 1e-9


class Suspect(NamedTuple):
    """A series, and the flag with which a fit would take it in."""

    role: Literal["follow", "witness"]
    name: str


def explaining_series(recording: Recording, settings: Settings, data: Compressed) -> list[Suspect]:
    """For the `data` that were compressed from this recording with these settings."""
    known = {*settings.follow, *settings.witness}
    names = [name for name in extra_names(recording) if name.lower() not in known][:_MOST_TRIED]
    if not names:
        return []
    regression = _Regression(recording, settings, data)
    for name in names:
        regression.offer(Suspect("follow", name))
        regression.offer(Suspect("witness", name))

    chosen: list[Suspect] = []
    while offers := [s for s in regression.offers if _may_join(s, chosen)]:
        fit = regression.fit(chosen)
        gains = {suspect: fit.gain(regression.columns(suspect)) for suspect in offers}
        best = max(gains, key=gains.__getitem__)
        if chdtrc(len(regression.offers[best].ports), gains[best]) > ALARM:
            break
        chosen.append(best)

    coherence = data.best.coherence
    least = min(_LEAST_POWER, _OF_COHERENT * coherence.share if coherence.is_real else 1.0)
    while chosen:
        margins = regression.margins(chosen, least)
        if min(margins) >= 1:
            break
        del chosen[int(np.argmin(margins))]
    return sorted(chosen)


def _may_join(suspect: Suspect, chosen: list[Suspect]) -> bool:
    room = sum(other.role == suspect.role for other in chosen) < _MOST_CHOSEN[suspect.role]
    return room and all(other.name != suspect.name for other in chosen)


class _Offer(NamedTuple):
    """A series' regressors (regressor, bin), and the port and regressor of each of its columns."""

    bins: Array
    ports: Array
    rows: Array


class _Fit(NamedTuple):
    """Least squares with these `weights`. `basis` spans its real columns, with unit rows."""

    weights: Array
    basis: Array
    #: Weighted, (channel, bin).
    residual: Array

    def gain(self, further: Array) -> float:
        """By how much `further` columns, (column, channel, bin), would lower χ²."""
        new = _real(further * self.weights)
        new /= np.linalg.norm(new, axis=1, keepdims=True) + 1e-100
        shared, slope = new @ self.basis.T, new @ _real(self.residual)
        normal = new @ new.T - shared @ shared.T + _RIDGE * np.eye(len(new))
        return float(slope @ np.linalg.solve(normal, slope))


class _Regression:
    """The chosen bins of the chosen segments, side by side along the last axis."""

    def __init__(self, recording: Recording, settings: Settings, data: Compressed) -> None:
        self._setup = setup = set_up(recording, settings, data.scope.mission)
        segments = setup.segments(list(data.scope.glitches))
        picks = np.unique(np.linspace(0, len(segments) - 1, _MOST_SEGMENTS).round().astype(int))
        passes = passes_for(setup)
        centre = replace(Centre.nothing(passes.terms), theta=data.best.theta)
        self._parts = parts = [passes.subtract(segments[k], centre) for k in picks]
        usable = [np.flatnonzero(part.passed & part.whitening.keep) for part in parts]
        stride = -(-sum(map(len, usable)) // _MOST_BINS)
        self._picks = [bins[::stride] for bins in usable]
        self._segment = np.repeat(np.arange(len(parts)), list(map(len, self._picks)))
        f = self._joined([part.frame.f[part.frame.band] for part in parts])
        self._run = np.argsort(np.argsort(f)) * max(len(f) // _RUN, 1) // len(f)
        #: A taper makes neighbouring bins alike, so that each counts for less than one.
        self._worth = min(stride * float(np.mean([part.frame.coverage for part in parts])), 1.0)

        self._residual = self._joined([p.residual / np.sqrt(p.share_left) for p in parts])
        self._transfers = self._joined([p.transfers * np.sqrt(p.share_left) for p in parts])
        self._linear = Terms.of("static")
        terms, regressors = passes.terms, self._joined([part.regressors for part in parts])
        own = self._columns(_Offer(regressors, terms.flat_port, terms.flat_row))
        self._base = np.vstack(
            [own, *(own[terms.linear] * (1j * f) ** n for n in _RESPONSE_POWERS)]
        )
        self.offers: dict[Suspect, _Offer] = {}

    def offer(self, suspect: Suspect) -> None:
        """Note a series' regressors, unless it cannot serve in this role."""
        try:
            recording = with_extras(self._setup.recording, **{suspect.role: [suspect.name]})
            bins = self._joined([self._bins(recording, suspect, part) for part in self._parts])
        except InputError:
            return
        ports, linear = self._linear.flat_port, self._linear
        if suspect.role == "follow":
            self.offers[suspect] = _Offer(bins, ports, linear.angle)
        else:  # At the ports of the pitch couplings, which are each port once.
            once = [k for k, c in enumerate(linear.coefficients) if c.angle == "pitch"]
            mosas = np.array([INDEX[linear.coefficients[k].mosa] for k in once])
            self.offers[suspect] = _Offer(bins, ports[once], mosas)

    def columns(self, suspect: Suspect) -> Array:
        return self._columns(self.offers[suspect])

    def fit(self, chosen: list[Suspect], weights: Array | None = None) -> _Fit:
        """Without `weights` it fits twice: at first the noise still holds what it takes up."""
        if weights is None:
            first = self.fit(chosen, self._weights(self._residual))
            return self.fit(chosen, self._weights(first.residual / first.weights))
        basis = _orthonormal(np.vstack([self._base, *map(self.columns, chosen)]) * weights)
        target = _real(self._residual * weights)
        residual = target - basis @ target @ basis
        return _Fit(weights, basis, residual.view(complex).reshape(weights.shape))

    def margins(self, chosen: list[Suspect], least_power: float) -> list[float]:
        """What each series gains beside the others, over what it must gain to be named."""
        whole = self.fit(chosen)
        power = np.sum(np.abs(whole.residual) ** 2)
        needed = {"witness": least_power * power, "follow": _OVER_WANDER * self._wander(whole)}
        margins = []
        for suspect in chosen:
            without = self.fit([s for s in chosen if s != suspect], whole.weights)
            gain = np.sum(np.abs(without.residual) ** 2) - power
            by_chance = chdtri(len(self.offers[suspect].ports), ALARM)
            margins.append(float(gain / max(needed[suspect.role], by_chance)))
        return margins

    def _wander(self, fit: _Fit) -> float:
        """An upper limit, at 2σ, to what freely moving couplings would gain beyond chance.

        They are polynomials within each segment, with `_MOST_SEGMENTS` or more terms in all.
        """
        gain, count, linear = 0.0, -(-_MOST_SEGMENTS // len(self._parts)), self._linear
        for k, (part, picks) in enumerate(zip(self._parts, self._picks, strict=True)):
            inside, frame = self._segment == k, part.frame
            shapes = legendre.legvander(2 * frame.positions / frame.size - 1, count - 1).T
            bins = np.array([self._modulated(part, shape)[linear.angle] for shape in shapes])
            columns = (
                bins[..., None, picks]
                * self._transfers[..., inside].swapaxes(0, 1)[linear.flat_port]
            )
            basis = _orthonormal(np.vstack(list(columns)) * fit.weights[:, inside])
            gain += np.sum((basis @ _real(fit.residual[:, inside])) ** 2)
        dof = linear.size * (count * len(self._parts) - 2)  # The model has a line of its own.
        return max(gain - dof, 0) + 2 * np.sqrt(2 * dof)

    def _weights(self, residual: Array) -> Array:
        """For a unit variance of real and imaginary parts, less what the taper takes."""
        counts = np.bincount(self._run)
        power = np.array([np.bincount(self._run, np.abs(x) ** 2) / counts for x in residual])
        return np.sqrt(2 * self._worth / (power + 1e-100))[:, self._run]

    def _columns(self, offer: _Offer) -> Array:
        return (self._transfers[:, offer.ports] * offer.bins[offer.rows]).swapaxes(0, 1)

    def _joined(self, arrays: list[Array]) -> Array:
        return np.concatenate([x[..., k] for x, k in zip(arrays, self._picks, strict=True)], -1)

    def _bins(self, recording: Recording, suspect: Suspect, part: SegmentBins) -> Array:
        frame = part.frame
        stored = recording.read(series_names(suspect.name), part.segment.start, part.segment.stop)
        if suspect.role == "follow":
            series = np.array([_bridged(x, frame.positions) for x in stored])
            return self._modulated(part, series[:, None])
        series = np.array([_bridged(x, np.arange(frame.size)) for x in stored])
        series -= series.mean(axis=1, keepdims=True)
        return self._in_noise_units(part, frame.analyse(frame.transform(series)))

    def _modulated(self, part: SegmentBins, slow: Array) -> Array:
        """The bins of the twelve angles times a `slow` factor, given at the frame's positions."""
        frame = part.frame
        angles = fft.irfft(frame.transform(part.angles), frame.decimated) * slow
        return self._in_noise_units(part, frame.windowed(angles.reshape(-1, frame.decimated)))

    def _in_noise_units(self, part: SegmentBins, bins: Array) -> Array:
        """Over the filtered shape of the sensing noise, as the transfers expect."""
        frame, shape = part.frame, self._setup.noise.shape
        unit = frame.gain[frame.band] * shape(np.maximum(frame.f[frame.band], shape.lowest))
        return bins / np.where(part.passed, unit, np.inf)


def _bridged(series: Array, at: Array) -> Array:
    """The values `at` these rows, with straight lines across gaps."""
    known = np.flatnonzero(np.isfinite(series))
    return np.interp(at, known, series[known]) if len(known) else np.zeros(len(at))


def _real(values: Array) -> Array:
    """(..., channel, bin) as real numbers along one axis."""
    return np.ascontiguousarray(values).view(float).reshape(*values.shape[:-2], -1)


def _orthonormal(columns: Array) -> Array:
    """Real unit rows that span these columns, (column, channel, bin)."""
    rows = _real(columns)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-100
    root = np.linalg.cholesky(rows @ rows.T + _RIDGE * np.eye(len(rows)))
    return np.linalg.inv(root) @ rows
