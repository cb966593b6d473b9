"""Whether a burst in the angles is true motion, or a fault of the sensor.

A thruster turns the spacecraft, so its burst is in the lengths too, and is the best data of the
day. A fault is in the angles alone. The residual cannot tell them apart, because a loud fault drags
the coefficients to zero and so leaves none. We therefore ask the lengths themselves.

A *suspect* is what may hold the fault: a spacecraft's four angles together, or one readout that
accounts for the burst alone. For each suspect, we

1. put its TTL back into the residual, which gives r;
2. carry the burst's waveform from each port to the channels, which gives four templates X;
3. slide them along r. The overlap g = X·r at the burst's own time is compared with its covariance
   C at all quiet times.

A fault has g ~ N(0, C). Motion has g ~ N(0, C + F·Π·F), with F = X·X and Π the variance of a
typical coupling. The burst is kept if the odds favour motion for every suspect.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES, N_PORTS, Terms
from .glitches import FULL_WINDOW, Glitch, as_series, overlap
from .kernels import mixed
from .sums import SegmentBins

#: A typical coupling is the RMS of the fitted ones, but at least this, in m/rad: a loud fault in
#: all readouts may have dragged them all to zero.
_LEAST_COUPLING = 3e-4
#: One readout is a suspect if it accounts for this share of the burst's significance.
_ONE_READOUT = 0.8
#: If Occam's factor is below this in ln, the lengths could not show the burst even if it were
#: motion. Then they do not contradict it, and it has no weight in the fit.
_INVISIBLE = 1.0
#: Otherwise motion must have these odds in ln, since to keep a fault is worse than to lose data.
_LEAST_ODDS = 2.0
#: With fewer quiet rows than this, C is not known.
_LEAST_QUIET = 100
#: This share of a covariance's trace keeps it invertible where an arm is lost.
_RIDGE = 1e-12


@dataclass(frozen=True)
class Burst:
    """A burst in the angles, as one segment sees it."""

    rows: Glitch
    #: The segment's window at its peak.
    weight: float
    is_motion: bool


@dataclass(frozen=True)
class Transients:
    """What the search of one pass has found."""

    #: Faults of the sensor, and excesses of the residual at times when nothing moves.
    glitches: list[Glitch]
    #: Bursts of true motion, and excesses of the residual during those.
    motion: list[Glitch]
    during_motion: list[Glitch]


def judged(
    part: SegmentBins, terms: Terms, h: Array, units: Array, found: Sequence[Sequence[Glitch]]
) -> list[Burst]:
    """The bursts that were `found` on each spacecraft. `h` is what the pass has subtracted."""
    frame = part.frame
    at = part.segment.start + frame.positions
    masks = [[(at >= b.start) & (at < b.stop) for b in bursts] for bursts in found]
    calm = (frame.window > FULL_WINDOW) & ~np.any([m for row in masks for m in row], axis=0)
    holes = part.holes.mask if part.holes else np.zeros(len(at), dtype=bool)
    coupling = max(float(np.sqrt(np.mean(part.theta[terms.linear] ** 2))), _LEAST_COUPLING)

    out = []
    for spacecraft, bursts in enumerate(found):
        first = spacecraft * terms.n_local
        angles = as_series(part.regressors[first : first + N_ANGLES], frame)
        test = _LengthTest(part, terms, h, spacecraft, coupling * units[spacecraft, :N_ANGLES])
        for burst, rows in zip(bursts, masks[spacecraft], strict=True):
            quiet = _clear_of(rows, calm & ~holes)
            # About a short gap, the lengths are not used, so they can vouch for nothing.
            is_motion = quiet.sum() >= _LEAST_QUIET and not (rows & holes).any()
            if is_motion:
                suspects = _suspects(angles[:, rows], np.cov(angles[:, calm]))
                is_motion = not any(test.denies(s, angles * rows, quiet) for s in suspects)
            weight = float(np.interp(burst.peak, at, frame.window))
            out.append(Burst(burst, weight, bool(is_motion)))
    return out


def sorted_out(in_residual: Sequence[Glitch], bursts: Sequence[Burst]) -> Transients:
    """Segments overlap. Each burst is judged by the one that gives it the most weight."""
    faults: list[Glitch] = []
    motion: list[Glitch] = []
    for burst in bursts:
        same = (b for b in bursts if b.rows.seen_in == burst.rows.seen_in)
        if burst is max((b for b in same if overlap(b.rows, burst.rows)), key=lambda b: b.weight):
            (motion if burst.is_motion else faults).append(burst.rows)
    during_motion = [g for g in in_residual if any(overlap(g, burst) for burst in motion)]
    others = [glitch for glitch in in_residual if glitch not in during_motion]
    return Transients(faults + others, motion, during_motion)


def _clear_of(rows: Array, calm: Array) -> Array:
    """The circular shifts that move all of the `rows` onto `calm` ones."""
    hits = fft.irfft(fft.rfft(~calm) * fft.rfft(rows).conj(), len(rows))
    return hits < 0.5


def _suspects(burst: Array, covariance: Array) -> Iterator[Array]:
    """The (angle, angle) projectors onto what may hold the fault.

    `burst` is (angle, time). One readout's part is what the other three do not predict, given
    their quiet `covariance`.
    """
    yield np.eye(N_ANGLES)
    whiten = np.linalg.inv(np.linalg.cholesky(_invertible(covariance)))
    direction = np.linalg.svd(whiten @ burst, full_matrices=False)[0][:, 0]
    for readout, pattern in enumerate(whiten.T):
        if (pattern @ direction) ** 2 > _ONE_READOUT * (pattern @ pattern):
            yield np.outer(np.eye(N_ANGLES)[readout], pattern @ whiten / (pattern @ pattern))


@dataclass(frozen=True)
class _LengthTest:
    """What the lengths of one segment say of bursts on one spacecraft."""

    part: SegmentBins
    terms: Terms
    h: Array
    spacecraft: int
    #: The path length that a typical coupling makes of each angle's unit, in m.
    typical: Array

    def denies(self, suspect: Array, burst: Array, quiet: Array) -> bool:
        """`burst` holds the angles, and zero outside its rows. `quiet` marks the shifts for C."""
        part, frame = self.part, self.part.frame
        ports = slice(N_PORTS * self.spacecraft, N_PORTS * (self.spacecraft + 1))
        transfers = part.transfers[:, ports]
        put_back = np.einsum("cpf,pf->cf", transfers, self._paths(suspect)[ports])

        pattern, size, waveform = np.linalg.svd(suspect @ burst, full_matrices=False)
        templates = transfers * fft.rfft(size[0] * waveform[0])[frame.band]
        # The ports are rx a, rx b, tx a, tx b, and each MOSA has two angles.
        by_mosa = np.linalg.norm((self.typical * pattern[:, 0]).reshape(2, 2), axis=1)
        products = np.zeros((N_PORTS, len(frame.f)), dtype=complex)
        products[:, frame.band] = np.einsum(
            "cpf,cf->pf", templates.conj(), part.residual + put_back
        )
        overlaps = fft.irfft(products, frame.decimated) * (frame.decimated / 2)
        response = np.einsum("cpf,cqf->pq", templates.conj(), templates).real * np.tile(by_mosa, 2)

        fault = _invertible(np.cov(overlaps[:, quiet]))
        # In these directions both covariances are diagonal: 1, and 1 + `gains`.
        whiten = np.linalg.inv(np.linalg.cholesky(fault))
        directions, gains, _ = np.linalg.svd(whiten @ response)
        z, gains = directions.T @ whiten @ overlaps[:, 0], gains**2
        occam = np.log1p(gains).sum() / 2
        odds = z**2 @ (gains / (1 + gains)) / 2 - occam
        return bool(occam > _INVISIBLE and odds < _LEAST_ODDS)

    def _paths(self, suspect: Array) -> Array:
        """The path lengths that the pass has subtracted for the suspect, (port, bin)."""
        terms = self.terms
        signals = np.zeros((terms.n_signals, terms.n_signals))
        signals[:N_ANGLES, :N_ANGLES] = suspect
        weights = np.zeros_like(self.h)
        own = weights[:, self.spacecraft]
        # The products go back whole: a fit can use them to cancel the TTL of a loud fault.
        own[:] = self.h[:, self.spacecraft]
        own[..., terms.modulated] @= np.kron(np.eye(terms.n_slow), signals)
        return mixed(weights, self.part.whitening.bounds, self.part.regressors)


def _invertible(covariance: Array) -> Array:
    return covariance + (_RIDGE * np.trace(covariance) + 1e-300) * np.eye(len(covariance))
