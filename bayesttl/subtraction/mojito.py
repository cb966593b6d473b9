"""Cleaned data as Mojito L1, the LISA consortium's exchange format.

Mojito holds frequencies in Hz, −(dη/dt)/λ, on one even grid, and marks gaps with flags. The names
and shapes are those that the ``mojito`` package (0.5) reads.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..instrument.constellation import DAY, Array, C

FORMAT, FORMAT_VERSION = "bayesttl mojito", 1

_LINKS = ("12", "23", "31", "13", "32", "21")
_ETAS = [f"eta_{link}" for link in _LINKS]
_AET = ["aet/A", "aet/E", "aet/T"]
#: Our names of the series in each noise covariance, and Mojito's names of all series.
_SETS = {"XYZ": list("XYZ"), "AET": _AET, "eta": _ETAS}
_NAMES = {name: f"{name[-1]}2" for name in (*"XYZ", *_AET)} | {name: name for name in _ETAS}
_BLOCK = 2**17
#: Samples that a derivative takes from each side.
REACH = 32
_FREQUENCIES = 100

#: The rows `start:stop` of our file, and the index of `start` on Mojito's grid.
Run = tuple[int, int, int]


def write_mojito(native: Any, file: Any, version: str) -> None:
    """Fill the empty HDF5 `file` from a finished file of cleaned data, a block at a time."""
    if "aet" not in native:
        raise InputError(
            "the Mojito format needs all three arms, and these data lack one; use --format native"
        )
    dt = 1 / native.attrs["fs"]
    t0, runs = _runs(native["t"], dt)
    size = runs[-1][2] + runs[-1][1] - runs[-1][0]
    file.attrs.update(
        pipeline_name="bayesttl",
        laser_frequency=C / native.attrs["wavelength"],
        lolipops_version=f"none (written by bayesttl {version})",
        format=FORMAT,
        format_version=FORMAT_VERSION,
    )
    file.attrs.update({key: native.attrs[key] for key in ("clock_noise_in_eta", "result_id")})
    tdis = _group(file, "tdis", t0, dt, size)
    _write_series(native, tdis, runs, dt, size)
    _write_travel_times(native, _group(file, "ltts", t0, dt, size), runs, dt, size)
    _write_noise(tdis, file, t0, dt, size)
    orbits = _group(file, "orbits", t0, size * dt, 2)
    orbits.attrs["note"] = "NaN: the measurements do not say where the spacecraft are."
    for kind in ("position", "velocity"):
        for spacecraft in "123":
            orbits[f"sc_{kind}_{spacecraft}"] = np.full((2, 3), np.nan)


def _group(file: Any, name: str, t0: float, dt: float, size: int) -> Any:
    group = file.create_group(name)
    group.create_group("sampling").attrs.update(t0=t0, dt=dt, size=size)
    return group


def _dataset(group: Any, name: str, size: int, unit: str, fill: Any = np.nan) -> Any:
    """Chunks that lie wholly in a gap take no space."""
    dataset = group.create_dataset(
        name, (size,), type(fill), fillvalue=fill, chunks=(min(size, 2**14),)
    )
    dataset.attrs["units"] = unit
    return dataset


def _runs(t: Any, dt: float) -> tuple[float, list[Run]]:
    """The first time, and the evenly sampled runs."""
    t0, size = float(t[0]), len(t)
    starts = [0]
    for first in range(0, size - 1, _BLOCK):
        steps = np.diff(t[first : first + _BLOCK + 1])
        starts += (first + 1 + np.flatnonzero(np.abs(steps - dt) > 0.01 * dt)).tolist()
    runs = []
    for start, stop in zip(starts, [*starts[1:], size], strict=True):
        place = (t[start] - t0) / dt
        if abs(place - round(place)) > 0.01:
            raise InputError(
                f"the Mojito format needs one even grid of times, but the samples from t = "
                f"{t[start]:.15g} s lie between those of the first; use --format native, or "
                "clean that stretch as a file of its own"
            )
        runs.append((start, stop, round(place)))
    return t0, runs


def _blocks(dataset: Any, runs: list[Run], reach: int) -> Iterator[tuple[slice, Array]]:
    """Places on the grid, with their values and `reach` more on each side: NaN beyond a run."""
    for start, stop, place in runs:
        for low in range(start, stop, _BLOCK):
            high = min(low + _BLOCK, stop)
            first, last = max(low - reach, start), min(high + reach, stop)
            padding = (first - low + reach, high + reach - last)
            values = np.pad(dataset[first:last], padding, constant_values=np.nan)
            yield slice(place + low - start, place + high - start), values


def _differentiator(dt: float) -> Array:
    """Taps for `np.correlate`: exact for a ramp, and good to 10⁻⁵ up to 0.42 of the rate."""
    k = np.arange(-REACH, REACH + 1)
    taps = np.divide(-((-1.0) ** k), k, out=np.zeros(len(k)), where=k != 0) * np.kaiser(len(k), 14)
    return taps / (taps @ k) / dt


def _write_series(native: Any, tdis: Any, runs: list[Run], dt: float, size: int) -> None:
    to_hertz = -native.attrs["to_metres"] / native.attrs["wavelength"]
    taps = np.ones(1) if native.attrs["pytdi_unit"] == "frequency" else _differentiator(dt)
    for ours, theirs in _NAMES.items():
        target = _dataset(tdis, theirs, size, "Hz")
        for place, values in _blocks(native[ours], runs, len(taps) // 2):
            target[place] = np.correlate(values, taps * to_hertz, "valid")
    for name, members in (("eta_flags", _ETAS), ("tdi_flags", "XYZ")):
        flags = _dataset(tdis, name, size, "1 in a gap", fill=1)
        for place, _ in _blocks(native["t"], runs, 0):
            flags[place] = np.isnan(sum(tdis[_NAMES[member]][place] for member in members))


def _write_travel_times(native: Any, ltts: Any, runs: list[Run], dt: float, size: int) -> None:
    """Travel times have no flags, so straight lines bridge the gaps and reach the ends."""
    for link in _LINKS:
        times = _dataset(ltts, f"ltt_{link}", size, "s")
        rates = _dataset(ltts, f"ltt_derivative_{link}", size, "s/s")
        edges = []
        for place, values in _blocks(native[f"d_{link}"], runs, 1):
            rate = (values[2:] - values[:-2]) / (2 * dt)
            known = np.isfinite(rate + values[1:-1])
            times[place], rates[place] = np.where(known, [values[1:-1], rate], np.nan)
            inner = np.pad(known, 1)
            for k in np.flatnonzero(known & ~(inner[2:] & inner[:-2])):
                edges.append((place.start + k, values[k + 1], rate[k]))
        if not edges:
            continue
        before, after = (
            (index, value + rate * (index - k) * dt, rate)
            for index, (k, value, rate) in ((-1, edges[0]), (size, edges[-1]))
        )
        indices, *knots = np.transpose([before, *edges, after])
        for dataset, at_edges in zip((times, rates), knots, strict=True):
            for low in range(0, size, _BLOCK):
                block = dataset[low : low + _BLOCK]
                if len(gaps := np.flatnonzero(np.isnan(block))):
                    block[gaps] = np.interp(low + gaps, indices, at_edges)
                    dataset[low : low + _BLOCK] = block


def _write_noise(tdis: Any, file: Any, t0: float, dt: float, size: int) -> None:
    """One-sided cross-spectra ⟨x_i x_j*⟩ of the cleaned series, by Welch's method, for each day."""
    days = max(round(size * dt / DAY), 1)
    span = size // days
    length = 2 ** int(np.log2(np.clip(min(8192 / dt, span / 8), 64, 2**16)))
    window = np.kaiser(length, 30)
    window *= np.sqrt(2 * dt / (window @ window))
    # Each frequency takes the mean of the bins around it, or else the nearest bin.
    centres = np.geomspace(12, 0.4 * length, _FREQUENCIES)
    ratio = np.sqrt(centres[1] / centres[0])
    bins = [slice(round(k / ratio), round(k * ratio) + 1) for k in centres]
    group = _group(file, "noise_estimates", t0 + span * dt / 2, span * dt, days)
    group.attrs["note"] = "Measured from the cleaned data, signals included."
    group.create_group("log_frequency_sampling").attrs.update(
        fmin=centres[0] / (length * dt), fmax=centres[-1] / (length * dt), size=_FREQUENCIES
    )
    for name, members in _SETS.items():
        shape = (_FREQUENCIES, len(members), len(members))
        estimates = group.create_dataset(name, (days, *shape), complex)
        estimates.attrs["units"] = "Hz^2/Hz"
        for day in range(days):
            total, count = np.zeros(shape, complex), 0
            for low in range(day * span, (day + 1) * span - length + 1, length // 4):
                x = np.array([tdis[_NAMES[member]][low : low + length] for member in members])
                if np.isfinite(x).all():
                    spectra = np.fft.rfft((x - x.mean(axis=1, keepdims=True)) * window)
                    parts = (spectra[:, around] for around in bins)
                    total += [part @ part.conj().T / part.shape[1] for part in parts]
                    count += 1
            estimates[day] = total / count if count else np.full(shape, complex(np.nan))
