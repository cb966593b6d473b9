"""A mission in hourly linked windows: CPU time and peak memory. About ten minutes on one core.

python benchmarks/link.py [DAYS [FOLDER]]

The days are simulated one at a time, and deleted once their likelihoods are kept. The couplings
walk by 30 µm/rad/√day, and two of them step on the middle day.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DAYS = int(sys.argv[1]) if sys.argv[1:] else 90
STEPS = {"rx_yaw_12": 3e-4, "tx_pitch_23": -2e-4}


def changes(day):
    start = "9 h" if day == DAYS // 2 else 0
    jumps = [{"start": start, "coefficient": k, "size": x} for k, x in STEPS.items()]
    walk = {"ttl.seed": 0, "ttl.drift": 0, "ttl.walk": 3e-5, "jumps": jumps * (day >= DAYS // 2)}
    return {"mode": "links", "start": f"{day} d", "seed": day} | walk


def grow(paths, folder):
    """What a daily `track --link` keeps, without its relinks. The last day is left to do."""
    import bayesttl
    from bayesttl.campaign.runner import run_tasks
    from bayesttl.settings import Settings
    from bayesttl.tracking.chunk_task import one_chunk
    from bayesttl.tracking.inventory import take_inventory
    from bayesttl.tracking.schedule import Schedule

    spent = 0.0
    for day, path in enumerate(paths[:-1]):
        bayesttl.simulate("paper", path, changes=changes(day), overwrite=True)
        start = time.process_time()
        inventory = take_inventory([path], None, folder, afresh=False)
        schedule = Schedule(inventory, 3600.0, Settings(), link=True)
        schedule.finish(run_tasks(one_chunk, schedule.tasks, folder, None, 1, None))
        spent += time.process_time() - start
        path.unlink()
    bayesttl.simulate("paper", paths[-1], changes=changes(DAYS - 1), overwrite=True)
    print(f"a day's task: {spent / (DAYS - 1):.1f} CPU s", flush=True)


def check(folder):
    import numpy as np
    import xarray

    from bayesttl.simulation.scenario import load_scenario
    from bayesttl.simulation.world import true_history

    history = xarray.load_dataset(folder / "history.nc", engine="h5netcdf")
    scenario = load_scenario("paper", [changes(DAYS // 2)])
    errors = (history["mean"] - true_history(scenario, history["time"].values).T).values
    covered = np.mean(np.abs(errors) < 1.645 * history["sd"].values)
    print(f"RMS error {np.sqrt(np.mean(errors**2)) * 1e6:.2f} µm/rad; covered {covered:.1%}")


def measure(name, *words):
    command = [sys.executable, "-m", "bayesttl", *map(str, words)]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    seconds = usage.ru_utime + usage.ru_stime
    print(f"{name}: {seconds:.1f} CPU s, {usage.ru_maxrss / 1024:.0f} MB", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(sys.argv[2] if sys.argv[2:] else scratch).resolve()
        paths, folder = [root / f"day{day:04d}.h5" for day in range(DAYS)], root / "track"
        # A child's peak memory starts from its parent's, so this process stays small.
        child = multiprocessing.get_context("spawn").Process(target=grow, args=(paths, folder))
        child.start()
        child.join()
        options = ("--window", "1h", "--link", "--workers", 1)
        measure("one day by itself", "track", paths[-1], *options, "-o", root / "one")
        for name in ("the last day, the link and the page", "the link and the page"):
            measure(name, "track", *paths, *options, "-o", folder)
        measure("the page alone", "report", folder)
        measure("subtracting a day", "subtract", paths[-1], folder, "-o", root / "clean.h5")
        sizes = {p: p.stat().st_size / 1e6 for p in folder.rglob("*")}
        kept = sum(size for path, size in sizes.items() if path.parent.name == "finished")
        print(f"the folder: {sum(sizes.values()):.0f} MB, of which {kept:.0f} MB are likelihoods")
        check(folder)
