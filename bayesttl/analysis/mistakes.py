"""Naming the usual mistakes in a file: labels, units, and rates for angles."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import ADJACENT, ANGLES, FAR, MOSAS, Array

_NAMES = [f"{angle}_{mosa}" for mosa in MOSAS for angle in ANGLES]
_GROUPS = {
    "angles": np.arange(12),
    "pitch angles": np.arange(0, 12, 2),
    "yaw angles": np.arange(1, 12, 2),
}


def _corrections(f: Array, dt: float) -> Iterator[tuple[str, Array, Array]]:
    """Each mistake in words; which series is really each angle; and a factor on it, (bands, 12)."""
    same, one = np.arange(12), np.ones((len(f), 12), dtype=complex)
    for what, group in _GROUPS.items():
        for mosas, how in ((FAR, "ij ↔ ji"), (ADJACENT, "ij ↔ ik")):
            order = same.copy()
            order[group] = (2 * np.repeat(mosas, 2) + same % 2)[group]
            yield f"the labels of the {what} are swapped, {how}", order, one
    for a, b in combinations(range(12), 2):
        order = same.copy()
        order[[a, b]] = b, a
        yield f"the labels {_NAMES[a]} and {_NAMES[b]} are swapped", order, one
    for a, b in combinations(range(6), 2):
        pairs = same.copy().reshape(6, 2)
        pairs[[a, b]] = pairs[[b, a]]
        yield (
            f"the labels of the angles of MOSAs {MOSAS[a]} and {MOSAS[b]} are swapped",
            pairs.ravel(),
            one,
        )
    subjects = {f"the {what} are": group for what, group in _GROUPS.items()}
    subjects |= {
        f"the angles of MOSA {m} are": same[2 * k : 2 * k + 2] for k, m in enumerate(MOSAS)
    }
    subjects |= {f"{name} holds": same[k : k + 1] for k, name in enumerate(_NAMES)}
    omega = 2 * np.pi * f[:, None]
    # An exact derivative, a central difference, and a backward and a forward one.
    rates = [1j * omega, 1j * np.sin(omega * dt) / dt]
    rates += [sign * (np.exp(1j * sign * omega * dt) - 1) / dt for sign in (-1, 1)]
    for subject, group in subjects.items():
        for rate in rates:
            factor = one.copy()
            factor[:, group] = 1 / rate
            yield f"{subject} rates, in rad/s", same, factor
    yield "the lengths are rates, in m/s", same, one * rates[0]


def hidden_in_sensor(data: Compressed) -> str | None:
    """A mistake that the free sensor has undone, as a lag and a steep gain undo a derivative."""
    gains = np.einsum("bsii->bsi", data.best.gains[..., :4, :4])
    turned = gains / data.best.spectra.advance(np.zeros(3))[..., 0]
    if data.dws.inferred is None or np.median(np.abs(turned - 1), axis=0).max() < 0.3:
        return None
    words, plain, best, _ = _best_correction(data)
    return words if best < 0.5 * plain else None


def wrong_labels_or_rates(data: Compressed) -> str | None:
    """The correction under which a plain fit of all channels takes up most of what is coherent."""
    words, plain, best, coherent = _best_correction(data)
    return words if plain - best > 0.5 * min(coherent, plain) else None


def _best_correction(data: Compressed) -> tuple[str, float, float, float]:
    """Its words; the share of the power left without and with it; and the share still coherent."""
    spectra, rows = data.best.spectra, data.terms.angle_rows
    ports = data.terms.flat_port[data.terms.linear]
    nothing, used = 0 * spectra.centre, spectra.counts > 0
    power = np.abs(np.einsum("bcc->bc", spectra.power_at(nothing)[0]))
    weights = (
        np.eye(spectra.channels)
        * (spectra.counts[:, None] / np.maximum(power, 1e-300) * used[:, None])[..., None]
    )
    transfers, cross = spectra.slopes(nothing, weights)
    undo = np.repeat(spectra.advance(np.zeros(3))[..., 0, 0], 4, axis=1)[:, ports]
    transfers = transfers[:, ports[:, None], ports] * undo[:, :, None] * undo[:, None].conj()
    levels = data.dws.stated.scale.ravel()
    angles = spectra.regressors[:, rows[:, None], rows] * np.outer(levels, levels)
    cross, total = cross[..., rows] * levels, spectra.channels * spectra.counts.sum()

    def left(order: Array, factor: Array) -> float:
        which, factor = order[data.terms.angle], factor[:, data.terms.angle]
        normal = np.einsum(
            "bjk,bjk,bj,bk->jk", transfers, angles[:, which[:, None], which], factor, factor.conj()
        ).real
        right = (cross[:, ports, which] * factor * undo).sum(axis=0).real
        scale = 1 / np.sqrt(normal.diagonal() + 1e-300)
        solution = np.linalg.solve(
            normal * np.outer(scale, scale) + 1e-9 * np.eye(len(ports)), right * scale
        )
        return float(1 - solution @ (right * scale) / total)

    plain = left(np.arange(12), np.ones((len(used), 12)))
    best, words = min(
        (left(order, factor), words)
        for words, order, factor in _corrections(spectra.f, data.scope.time.dt)
    )
    coherent = (
        np.maximum(data.best.coherence.power, 0)
        @ (
            data.best.coherence.pools
            @ (spectra.counts * (spectra.counts / np.maximum(power.mean(axis=1), 1e-300)))
            / data.best.coherence.counts
        )
        / total
    )
    return words, plain, best, float(coherent)


def _levels(data: Compressed) -> tuple[Array, Array, float]:
    """The angles' spectral matrices; each one's typical ASD; and that of the mission's jitter."""
    scale, used = data.dws.stated.scale, data.best.spectra.bins > 0
    spectral, f = (
        (data.dws.matrix.values[..., :4, :4] * scale[..., None] * scale[:, None])[used],
        data.best.spectra.f[used],
    )
    asd = (
        np.sqrt(np.einsum("bsii->bsi", spectral).real.reshape(-1, 12))
        * data.dws.stated.shape(f)[:, None]
    )
    usual = np.max([spectrum(f) for _, spectrum in data.scope.mission.jitter], axis=0)
    return spectral, np.median(asd, axis=0), float(np.median(usual))


def _present(data: Compressed) -> Array:
    rows = data.terms.angle_rows
    return data.best.spectra.regressors[:, rows, rows].real.max(axis=0) > 0


def faint_angles(data: Compressed) -> str | None:
    """Angles far too small to explain the lengths. By themselves, they might just be quiet."""
    (_, level, usual), present = _levels(data), _present(data)
    typical = float(np.median(level[present]))
    if typical < min(usual / 100, data.dws.stated.levels.max() / 2):
        return f"the unit of the angles is wrong: they move by only {typical:.2g} rad/√Hz"
    faintest = int(np.argmin(np.where(present, level, np.inf)))
    if (ratio := typical / level[faintest]) > 40:
        name = _NAMES[faintest]
        return f"the unit of {name} is wrong: it is {ratio:.3g} times fainter than the others"
    return None


def implausible_angles(data: Compressed) -> str | None:
    """Mistakes that fit perfectly, and show only in the angles themselves."""
    spectral, level, usual = _levels(data)
    power, present = np.einsum("bsii->bsi", spectral).real.reshape(-1, 12), _present(data)
    if np.any((level > 300 * usual) & (level > 1e-6)):
        loud = level > 0.01 * level.max()
        which = "the angles jitter" if loud.sum() > 2 else f"{_NAMES[np.argmax(level)]} jitters"
        return (
            f"{which} by {level.max():.2g} rad/√Hz, far too much: "
            "the unit is wrong, and they may not be in radians"
        )
    linear, sd = data.terms.linear, np.sqrt(data.best.information.covariance().diagonal())
    size = np.abs(data.best.theta[linear]) - 5 * sd[linear]
    if (wild := np.unique(data.terms.angle[size > 5 * data.terms.default_bounds[linear]])).size:
        which = _NAMES[wild[0]] if len(wild) == 1 else "the angles or the lengths"
        return (
            f"the unit of {which} is wrong: couplings of {size.max():.2g} m/rad are far too large"
        )

    # The two MOSAs of a spacecraft turn with it: pitch with pitch, and yaw with yaw.
    ratio = np.median(power[:, [2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9]] / power, axis=0)
    coherence = np.median(
        np.abs(spectral) ** 2 / (power.reshape(-1, 3, 4, 1) * power.reshape(-1, 3, 1, 4)), axis=0
    )
    for k, c in enumerate(coherence):
        if not present[4 * k : 4 * k + 4].all():
            continue
        if c[0, 3] + c[1, 2] > 0.1 + 5 * (c[0, 2] + c[1, 3]):
            return (
                f"the labels pitch and yaw are swapped on MOSA {MOSAS[2 * k]} or {MOSAS[2 * k + 1]}"
            )
        for angle in (4 * k + i for i in range(4)):
            others = np.median(level[angle % 2 :: 2][present[angle % 2 :: 2]])
            if ratio[angle] < 40.0**-2 and level[angle] > 40 * others:
                return (
                    f"the unit of {_NAMES[angle]} is wrong: it jitters "
                    f"{level[angle] / others:.3g} times as much as the others"
                )
    return None
