"""From a finished file of cleaned data to a Mojito file, a block at a time."""

from typing import Any

import numpy as np

from ...data.stretches import runs as true_runs
from ...errors import InputError
from ...files.times import Epoch
from ...instrument.constellation import DAY, Array, C, far
from ...noise.missions import Mission
from .grid import (
    BLOCK,
    LINKS,
    EvenRun,
    Sampling,
    even_runs,
    new_series,
    on_grid,
    since_lisa_epoch,
)
from .noise import USUAL_GRID, write_noise
from .orbits import OrbitFile

FORMAT, FORMAT_VERSION = "bayesttl mojito", 2

#: Our name of each series, and Mojito's.
_NAMES = {name: f"{name[-1]}2" for name in ("X", "Y", "Z", "aet/A", "aet/E", "aet/T")}
_NAMES |= {f"eta_{link}": f"eta_{link}" for link in LINKS}
#: Samples that a derivative takes from each side, and its Kaiser window's β; see `differentiator`.
REACH, _BETA = 32, 14.0
#: A gap is bridged between the means of so many samples. One alone would carry all of its noise,
#: which is far louder at high frequency, down into the band.
_ANCHOR = 512
#: Orbits are known to tens of km. Arms that differ by more, in s, are those of other orbits.
_SAME_ARMS = 1e-3
#: Two values of the laser's frequency that agree within this share differ only by rounding.
_SAME_LASER = 1e-9


def write_mojito(
    native: Any, file: Any, mission: Mission, epoch: Epoch | None, orbits: OrbitFile | None
) -> list[str]:
    """Fill the empty HDF5 `file`. Returns what its users must be told."""
    if "aet" not in native:
        raise InputError(
            "the Mojito format needs all three arms, and these data lack one; use --format native"
        )
    dt = 1 / native.attrs["fs"]
    runs = even_runs(native["t"], dt)
    size = runs[-1].place + runs[-1].stop - runs[-1].start
    sampling = Sampling(since_lisa_epoch(float(native["t"][0]), epoch), dt, size)
    days = max(round(size * dt / DAY), 1)
    span = size * dt / days
    noise_times, noise_grid = Sampling(sampling.t0 + span / 2, span, days), USUAL_GRID
    _write_attributes(native, file)
    if orbits:
        orbits.check_covers(sampling)
        orbits.write(file)
    if orbits and (brick := orbits.brick) and sampling.matches(brick.sampling):
        sampling, noise_times, noise_grid = brick.sampling, brick.noise_times, brick.noise_grid
        file.attrs["lolipops_version"] = brick.lolipops_version
        if abs(brick.laser_frequency / file.attrs["laser_frequency"] - 1) < _SAME_LASER:
            file.attrs["laser_frequency"] = brick.laser_frequency

    _write_series(native, sampling.new_group(file, "tdis"), runs, sampling)
    measured = sampling.new_group(file, "measured_delays" if orbits else "ltts")
    _write_delays(native, measured, runs, sampling)
    raw = native.attrs["clock_noise_in_eta"]
    measured.attrs["kind"] = "pseudo-ranges" if raw else "delays as given with the data"
    if orbits:
        _write_travel_times(orbits, file, sampling)
    write_noise(file, sampling, noise_times, noise_grid, mission)
    return _against_orbits(file, orbits) if orbits else [_without_orbits(raw)]


def _write_attributes(native: Any, file: Any) -> None:
    """Of all attributes, the consortium's tools hand on only the name, so it carries the doubt."""
    kept = ("clock_noise_in_eta", "result_id", "trusted", "verdict", "bayesttl_version")
    file.attrs.update(
        {key: native.attrs[key] for key in kept},
        pipeline_name="bayesttl" if native.attrs["trusted"] else "bayesttl (fit NOT trusted)",
        # Rounded, so that a frequency comes back from its wavelength as it was.
        laser_frequency=float(f"{C / native.attrs['wavelength']:.14g}"),
        lolipops_version="none (written by bayesttl)",
        format=FORMAT,
        format_version=FORMAT_VERSION,
    )


def differentiator(dt: float) -> Array:
    """Taps for `np.correlate`: exact for a ramp, and good to 10⁻⁵ up to 0.42 of the rate."""
    k = np.arange(-REACH, REACH + 1)
    taps = np.divide(-((-1.0) ** k), k, out=np.zeros(len(k)), where=k != 0)
    taps *= np.kaiser(len(k), _BETA)
    return taps / (taps @ k) / dt


def _write_series(native: Any, tdis: Any, runs: list[EvenRun], sampling: Sampling) -> None:
    """The series in Hz. A sample is flagged if any that its derivative takes is."""
    to_hertz = -native.attrs["to_metres"] / native.attrs["wavelength"]
    taps = np.ones(1) if native.attrs["pytdi_unit"] == "frequency" else differentiator(sampling.dt)
    reach = len(taps) // 2
    bad = np.ones(sampling.size, dtype=bool)
    for place, flags in on_grid(native["flags"], runs, reach):
        bad[place] = np.correlate(flags != 0, np.ones(len(taps)), "valid") > 0
    for name in ("eta_flags", "tdi_flags"):
        tdis.create_dataset(name, data=bad.view(np.int8)).attrs["units"] = "1 if bad"
    for ours, theirs in _NAMES.items():
        target, missing = new_series(tdis, theirs, sampling.size, "Hz"), np.ones_like(bad)
        for place, values in on_grid(native[ours], runs, reach):
            target[place] = hertz = np.correlate(values, taps * to_hertz, "valid")
            missing[place] = ~np.isfinite(hertz)
        _bridge(target, true_runs(missing), bad)


def _bridge(series: Any, gaps: list[tuple[int, int]], bad: Array) -> None:
    """Fill each gap with the straight line between the means of the good samples beside it."""
    for start, stop in gaps:
        means = []
        for side in (slice(max(start - _ANCHOR, 0), start), slice(stop, stop + _ANCHOR)):
            if len(good := series[side][~bad[side]]):
                means.append(np.average(good, weights=np.hanning(len(good) + 2)[1:-1]))
        means = means or [0.0]
        for low in range(start, stop, BLOCK):
            rows = np.arange(low, min(low + BLOCK, stop))
            series[low : low + len(rows)] = np.interp(rows, [start, stop], [means[0], means[-1]])


def _write_delays(native: Any, group: Any, runs: list[EvenRun], sampling: Sampling) -> None:
    """Delays have no flags, so straight lines bridge the gaps and reach the ends."""
    dt, size = sampling.dt, sampling.size
    for link in LINKS:
        times, rates = _link_series(group, link, size)
        edges = []
        for place, values in on_grid(native[f"d_{link}"], runs, 1):
            rate = (values[2:] - values[:-2]) / (2 * dt)
            known = np.isfinite(rate + values[1:-1])
            times[place], rates[place] = np.where(known, [values[1:-1], rate], np.nan)
            inner = np.pad(known, 1)
            for k in np.flatnonzero(known & ~(inner[2:] & inner[:-2])):
                edges.append((place.start + k, values[k + 1], rate[k]))
        before, after = (
            (index, value + rate * (index - k) * dt, rate)
            for index, (k, value, rate) in ((-1, edges[0]), (size, edges[-1]))
        )
        indices, *knots = np.transpose([before, *edges, after])
        for dataset, at_edges in zip((times, rates), knots, strict=True):
            for rows in sampling.blocks():
                block = dataset[rows]
                if len(gaps := np.flatnonzero(np.isnan(block))):
                    block[gaps] = np.interp(rows.start + gaps, indices, at_edges)
                    dataset[rows] = block


def _link_series(group: Any, link: str, size: int) -> list[Any]:
    kinds = {f"ltt_{link}": "s", f"ltt_derivative_{link}": "s/s"}
    return [new_series(group, name, size, unit) for name, unit in kinds.items()]


def _write_travel_times(orbits: OrbitFile, file: Any, sampling: Sampling) -> None:
    group = sampling.new_group(file, "ltts")
    group.attrs["kind"] = "light travel times from the orbits"
    datasets = [_link_series(group, link, sampling.size) for link in LINKS]
    for rows in sampling.blocks():
        by_link = orbits.travel_times(sampling.times(rows)).swapaxes(0, 1)
        for (times, rates), values in zip(datasets, by_link, strict=True):
            times[rows], rates[rows] = values


def _against_orbits(file: Any, orbits: OrbitFile) -> list[str]:
    """The clocks' offsets cancel in the sum of an arm's two delays, so that must fit the orbits."""
    row = len(file["ltts/ltt_12"]) // 2
    excess = {
        ij: file[f"measured_delays/ltt_{ij}"][row] - file[f"ltts/ltt_{ij}"][row] for ij in LINKS
    }
    apart = max(abs(excess[ij] + excess[far(ij)]) / 2 for ij in LINKS)
    if apart < _SAME_ARMS:
        return []
    return [
        f"The arms in {orbits.path} differ from the measured ones by {apart * C / 1e3:,.0f} km. "
        "These are probably other orbits, or on another clock."
    ]


def _without_orbits(raw: bool) -> str:
    delays = "pseudo-ranges, which hold the clocks' offsets" if raw else "the delays of the data"
    return (
        f"The file has no orbits, and its travel times are {delays}. mojito-processor and "
        "combine_bricks need orbits: pass --orbits FILE, or open a file with orbits beside it."
    )
