"""The error and coverage of linked histories, with the walk's strength not given. Four minutes.

Each seed has a walk and noise of its own. One pass over a day serves both ζ and all channels.
"""

from itertools import pairwise

import h5py
import numpy as np
from study_tools import FLAT, SCRATCH, asd, simulate

import bayesttl
from bayesttl.commands.fit import fit_recording
from bayesttl.instrument.constellation import DAY, MOSAS
from bayesttl.instrument.terms import Terms
from bayesttl.parallel import THREADS, one_blas_thread
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_history
from bayesttl.tracking.cells import as_gaussian
from bayesttl.tracking.posterior import link
from bayesttl.tracking.windows import compress_windows

FULL = Terms.of()
PRIOR = as_gaussian(bayesttl.load_prior("default", FULL.names[:48]))
CHANNELS = {"zeta": 1, "all": 3}
#: The changes to the scenario, the seeds, the days of each, and the window in s.
CASES = {
    "walk 3": ({"ttl.walk": 3e-6}, 4, 4, 3600),
    "walk 30": ({"ttl.walk": 3e-5}, 8, 1, 3600),
    "walk 100": ({"ttl.walk": 1e-4}, 8, 1, 3600),
    "walk 30, 30 min": ({"ttl.walk": 3e-5}, 2, 1, 1800),
    "walk 30, 2 h": ({"ttl.walk": 3e-5}, 2, 1, 7200),
    "walk 100, 30 min": ({"ttl.walk": 1e-4}, 2, 1, 1800),
    "walk 100, 2 h": ({"ttl.walk": 1e-4}, 2, 1, 7200),
    "no wander": ({}, 4, 1, 3600),
    "daily swing of 30": ({"swings": [{"amplitude": 3e-5}]}, 2, 2, 3600),
}


def changes_of(changes, seed, day=0):
    joined = {"ttl.drift": 0, "ttl.seed": seed, "seed": 1000 * seed + day, "start": day * DAY}
    return {"mode": "links"} | joined | changes


def one_mission(changes, seed, days, window):
    """By channels: the errors, the widths and the strength; without wander, one fit's errors."""
    chunks, edges = [], np.arange(0, days * DAY + 1, window)
    for day in range(days):
        scenario = load_scenario("paper", [changes_of(changes, seed, day)], {"sampler": "laplace"})
        recording = measure(scenario).recording()
        today = edges[(edges >= day * DAY) & (edges <= (day + 1) * DAY)]
        windows = compress_windows(recording, scenario.fit, today)
        chunks.append({name: windows.likelihood(count) for name, count in CHANNELS.items()})
    for name in CHANNELS:
        history = link([chunk[name] for chunk in chunks], edges, *PRIOR)
        truth, whole = true_history(scenario, history.time).T, np.nan
        if not changes:
            fit = fit_recording(recording, scenario.fit.model_copy(update={"channels": name}))
            whole = [FULL.linearisation(t / DAY)[:, :48] @ fit.mean for t in history.time] - truth
        false = len(history.jumps) + len(history.outliers) + len(history.own_walks)
        yield history.mean - truth, history.sd, history.strength.median, false, whole


def rms(values):
    return np.sqrt(np.mean(np.square(values))) * 1e6


def true_ttl_left(changes, seed):
    """Cleaned η less η made without TTL: the worst link's ASD, in pm/√Hz, and the verdict.

    The ASD is over the whole band, and then in 8 parts of it.
    """
    changes = changes_of({"ttl.walk": 1e-4} | changes, seed)
    data = simulate("paper", changes)
    bare = simulate("paper", changes | {"ttl.walk": 0, "ttl.linear": 0}, "bare.h5")
    track = bayesttl.track(data, "1 h", SCRATCH / "t", link=True, channels="all", overwrite=True)
    outcome = bayesttl.subtract(data, track, SCRATCH / "clean.h5", overwrite=True)
    with h5py.File(SCRATCH / "clean.h5") as clean, h5py.File(bare) as file:
        spectra = [asd(clean[f"eta_{m}"][:] - file[f"eta_{m}"][:]) for m in MOSAS]
    edges = np.searchsorted(spectra[0][0], np.geomspace(5e-3, 0.3, 9))
    bands = [(edges[0], edges[-1]), *pairwise(edges)]
    power = [[np.mean(x[low:high] ** 2) for low, high in bands] for _, x in spectra]
    verdict = outcome.summary["requirement"]["verdict"]
    return np.round(np.sqrt(np.max(power, axis=0)) * 1e12, 2), verdict


def thermal(seed):
    """Two days whose couplings follow 1 K of temperature, and walk by 3 µm/rad/√day besides."""
    changes = {"duration": "2 d", "seed": seed, "ttl.walk": 3e-6, "test_mass_angles.coupling": 0}
    data = simulate("thermal", changes)
    without = {"ttl.walk": 0, "ttl.linear": 0, "temperature.slope": 0}
    bare = simulate("thermal", changes | without, "bare.h5")
    options = {"link": True, "channels": "all", "follow": "temperature", "workers": 1}
    track = bayesttl.track(data, "1 h", SCRATCH / "t", overwrite=True, **options)
    windows = track.record.windows
    truth = true_history(load_scenario("thermal", [changes]), np.array([w.time for w in windows]))
    errors, sd = (
        [w.middle.mean for w in windows] - truth.T,
        np.array([w.middle.sd for w in windows]),
    )
    outcome = bayesttl.subtract(data, track, SCRATCH / "clean.h5", overwrite=True)
    limit = outcome.record.requirement
    with h5py.File(SCRATCH / "clean.h5") as clean, h5py.File(bare) as file:
        spectra = [asd(clean[f"eta_{m}"][:] - file[f"eta_{m}"][:]) for m in MOSAS]
    f = spectra[0][0]
    over = np.array([x for _, x in spectra]) / np.interp(f, limit.frequency, limit.ttl_requirement)
    edges = np.searchsorted(f, np.geomspace(5e-3, 0.3, 13))
    worst = [np.mean(over[:, low:high] ** 2, axis=1).max() ** 0.5 for low, high in pairwise(edges)]
    print(
        f"thermal: error {rms(errors):.2f}, width {rms(sd):.2f}, "
        f"covered {np.mean(np.abs(errors) < 1.645 * sd):.1%}, "
        f"walk {track.record.link.walk.q50 * 1e6:.1f}, verdict {limit.verdict}, "
        f"true TTL of the worst link over the limit, by band: {np.round(worst, 2)}"
    )


if __name__ == "__main__":
    THREADS.set(1)
    thermal(0)
    for case, (changes, seeds, days, window) in CASES.items():
        with one_blas_thread():
            runs = [list(one_mission(changes, seed, days, window)) for seed in range(seeds)]
        for name, results in zip(CHANNELS, zip(*runs, strict=True), strict=True):
            errors, sd, walks, false, whole = map(np.array, zip(*results, strict=True))
            covered = (np.abs(errors) < 1.645 * sd).mean(axis=(1, 2))
            print(
                f"{case}, {name}, {seeds} × {days} d: error {rms(errors):.2f}, "
                f"width {rms(sd):.2f}, "
                f"covered {covered.mean():.1%} ± {covered.std(ddof=1) / seeds**0.5:.1%}, "
                f"walk {walks.mean() * 1e6:.1f}, false events {false.sum()}"
                + ("" if changes else f"; one fit's error {rms(whole):.2f}"),
                flush=True,
            )
    for name, changes in {"flat": FLAT, "TianQin's": {}}.items():
        for seed in range(3):
            print(f"True TTL left at 100, {name} jitter:", *true_ttl_left(changes, seed))
