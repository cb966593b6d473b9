"""Mojito's noise estimates: one-sided cross spectra ⟨x_i x_j*⟩ in Hz²/Hz.

They are measured from the good samples by Welch's method, at the frequencies that those resolve.
Below and above, the mission's noise model goes on, scaled to meet the measurement. Users lay cubic
splines through the table, so all of it is smoothed in ln f until such a spline stays positive.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...data.stretches import runs
from ...instrument.constellation import INDEX, Array, far
from ...noise.covariance import noise_covariance, outer
from ...noise.missions import Mission
from ...noise.spectrum import Spectrum
from ...tdi.response import Response
from ..series import ORTHOGONAL
from .grid import LINKS, Sampling

#: The grid of the consortium's own files, in Hz.
USUAL_GRID = {"fmin": 1e-5, "fmax": 1.0, "size": 1000}
_F = np.geomspace(*USUAL_GRID.values())  # type: ignore[call-overload]
#: Segments last up to so many seconds and samples, and have at least so many samples.
_LONGEST, _MOST_SAMPLES, _LEAST_SAMPLES = 8192.0, 2**16, 128
#: The Kaiser window's β: the spectra span 20 decades. So narrow a window needs four to overlap.
_BETA, _OVERLAP = 30.0, 4
#: The window smears a steep spectrum, by about 5% at this bin. Above this share of the sampling
#: rate, interpolation and the derivative are no longer exact.
_LOWEST_BIN, _HIGHEST_SHARE = 24, 0.4
#: A value is the mean over a Gaussian in ln f, wide enough to hold `_WANTED` independent bins, but
#: no wider than `_WIDEST`, which biases a spectrum as steep as f⁶ by 5%. With fewer than `_LEAST`
#: bins, it would scatter by over 20%, and the model takes its place.
_WANTED, _LEAST, _WIDEST = 400, 25, 0.05
#: The last smoothing, in ln f. Over 1.5 steps of the grid, a spline can follow even a TDI null.
_SMOOTHING = 1.5 * np.log(_F[1] / _F[0])
#: The model is scaled by the mean over so many points at each end of the measurement.
_JOINT = 20
#: X, Y and Z are almost dependent at low frequency. This share keeps their matrix invertible.
_FLOOR = 1e-13
_TO_AET = np.array(list(ORTHOGONAL.values()))


def write_noise(
    file: Any, data: Sampling, times: Sampling, grid: dict[str, Any], mission: Mission
) -> None:
    """One estimate for each of the `times`, from the series in `file`, on the frequency `grid`."""
    tdis, f = file["tdis"], np.geomspace(grid["fmin"], grid["fmax"], grid["size"])
    group = times.new_group(file, "noise_estimates")
    group.create_group("log_frequency_sampling").attrs.update(grid)
    group.attrs["note"] = (
        "Measured from the cleaned data, signals included, between the two frequencies of "
        "measured_band. Elsewhere the mission's noise model, scaled to meet the measurement."
    )
    for name, count in (("XYZ", 3), ("AET", 3), ("eta", 6)):
        dataset = group.create_dataset(name, (times.size, len(f), count, count), complex)
        dataset.attrs["units"] = "Hz^2/Hz"
    bands = group.create_dataset("measured_band", (times.size, 2), float)
    onto_grid = _linear_weights(f)
    series = {"AET": [tdis[f"{c}2"] for c in "AET"], "eta": [tdis[f"eta_{ij}"] for ij in LINKS]}
    for k, time in enumerate(times.times()):
        edges = np.round((time + np.array([-0.5, 0, 0.5]) * times.dt - data.t0) / data.dt)
        first, middle, last = np.clip(edges, 0, data.size).astype(int)
        good = [(first + a, first + b) for a, b in runs(tdis["tdi_flags"][first:last] == 0)]
        row = min(middle, data.size - 1)
        delays = np.array([file[f"ltts/ltt_{ij}"][row] for ij in INDEX])
        for name, model in _models(mission, delays).items():
            known, measured = _measured(series[name], good, data.dt)
            table = np.tensordot(onto_grid, _continued(known, measured, model), 1)
            group[name][k] = table
            if name == "AET":
                group["XYZ"][k] = _TO_AET.T @ table @ _TO_AET
                bands[k] = _F[known[[0, -1]]] if len(known) else 0


def _linear_weights(f: Array) -> Array:
    """From our grid to the frequencies `f`, by straight lines in ln f."""
    return np.array([np.interp(np.log(f), np.log(_F), unit) for unit in np.eye(len(_F))]).T


def _models(mission: Mission, delays: Array) -> dict[str, Array]:
    """The mission's noise in Hz²/Hz, (f, series, series). Free lasers rule the single links."""
    # A mission's spectra end at 0.1 mHz. Here their formulas go on.
    sources = {name: x for name, x in mission.noise if isinstance(x, Spectrum)}
    longer = {name: x.model_copy(update={"lowest": _F[0]}) for name, x in sources.items()}
    noise = mission.noise.model_copy(update=longer | {"zeta": None})
    plain, response = mission.model_copy(update={"noise": noise}), Response(_F, delays)
    to_hertz = (2 * np.pi * _F / mission.wavelength) ** 2
    xyz = sum(noise_covariance(plain, "XYZ", response).values()) * to_hertz
    lasers = np.zeros((len(LINKS), 3, len(_F)), complex)
    for k, ij in enumerate(LINKS):  # η_ij = D_ij p_j − p_i
        lasers[k, int(ij[0]) - 1] = -1
        lasers[k, int(far(ij)[0]) - 1] = response.phasor((f"D_{ij}",))
    readout = noise.isi(_F) ** 2 + 2 * (noise.test_mass(_F) / (2 * np.pi * _F) ** 2) ** 2
    eta = outer(lasers) * noise.laser(_F) ** 2 + np.eye(len(LINKS))[..., None] * readout * to_hertz
    return {"AET": _TO_AET @ np.moveaxis(xyz, -1, 0) @ _TO_AET.T, "eta": np.moveaxis(eta, -1, 0)}


def _measured(series: Sequence[Any], good: list[tuple[int, int]], dt: float) -> tuple[Array, Array]:
    """The points of the grid that the `good` rows resolve, and the cross spectra there."""
    lengths = np.sort([stop - start for start, stop in good] or [0])
    typical = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
    length = int(np.clip(min(typical / 2, _LONGEST / dt), _LEAST_SAMPLES, _MOST_SAMPLES))
    hop, window = length // _OVERLAP, np.kaiser(length, _BETA)
    starts = [low for start, stop in good for low in range(start, stop - length + 1, hop)]
    window *= np.sqrt(2 * dt / (window @ window) / max(len(starts), 1))
    f = np.fft.rfftfreq(length, dt)[1:]
    total = np.zeros((len(f), len(series), len(series)), complex)
    for low in starts:
        x = np.array([values[low : low + length] for values in series])
        spectra = np.fft.rfft((x - x.mean(axis=1, keepdims=True)) * window)[:, 1:].T
        total += spectra[:, :, None] * spectra[:, None].conj()

    # A Gaussian of the width σ in ln f holds 2√π·σ·f·T independent bins.
    bins_per_width = 2 * np.sqrt(np.pi) * _F * len(starts) * hop * dt
    resolved = (_LOWEST_BIN * f[0] <= _F) & (_HIGHEST_SHARE / dt >= _F)
    known = np.flatnonzero(resolved & (bins_per_width * _WIDEST >= _LEAST))
    widths = np.clip(_WANTED / bins_per_width[known], f[0] / _F[known], _WIDEST)
    return known, _smoothed(total, f, _F[known], widths)


def _smoothed(spectra: Array, f: Array, centres: Array, widths: Array) -> Array:
    """Means over Gaussians in ln f, of `spectra` at the frequencies `f`."""
    out = np.zeros((len(centres), *spectra.shape[1:]), complex)
    for k, (centre, width) in enumerate(zip(centres, widths, strict=True)):
        near = slice(*np.searchsorted(f, centre * np.exp([-8 * width, 8 * width])))
        weights = np.exp(-0.5 * (np.log(f[near] / centre) / width) ** 2)
        out[k] = np.tensordot(weights / weights.sum(), spectra[near], 1)
    return out


def _continued(known: Array, measured: Array, model: Array) -> Array:
    """The `measured` spectra at the points `known`, and the `model` elsewhere."""
    table = model.copy()
    if len(known):
        ours, theirs = (np.einsum("fcc->fc", x).real for x in (measured, model[known]))
        ends = (slice(known[0]), slice(_JOINT)), (slice(known[-1], None), slice(-_JOINT, None))
        for beyond, joint in ends:
            # Each series by itself: a link whose laser is locked is far quieter than the others.
            scale = np.sqrt(ours[joint].sum(axis=0) / (theirs[joint].sum(axis=0) + 1e-300))
            table[beyond] *= np.outer(scale, scale)
    table[known] = measured
    table += _FLOOR * np.einsum("fcc->f", table).real[:, None, None] * np.eye(table.shape[1])
    return _smoothed(table, _F, _F, np.full(len(_F), _SMOOTHING))
