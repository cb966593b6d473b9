import csv
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import xarray
from distributed import Client, LocalCluster
from support import NAMES, SHORT

import bayesttl
from bayesttl.simulation.scenario import load_scenario
from bayesttl.simulation.world import true_coefficients
from bayesttl.tracking.jumps import find_jumps

NOISY = {"changes": {"duration": "2 h"}, "model": "static", "sampler": "laplace"}


def test_the_check_passes_with_conditioning_and_fails_without(tmp_path):
    good = bayesttl.calibrate("noisy_dws", 20, tmp_path / "good", workers=1, **NOISY)
    assert good.summary["calibrated"] and "PASS" in str(good)
    ours, squares, instrumental = good.summary["estimators"].values()
    assert ours["rms_error"] == pytest.approx(good.summary["rms_bound"], rel=0.2)
    assert squares["coverage"]["0.9"] + 3 * squares["coverage_90_error"] < 0.9
    assert abs(instrumental["coverage"]["0.9"] - 0.9) < 3.5 * instrumental["coverage_90_error"]
    assert (tmp_path / "good" / "calibration.png").stat().st_size > 10_000
    bad = bayesttl.calibrate(
        "noisy_dws", 10, tmp_path / "bad", workers=1, condition_angles=False, **NOISY
    )
    assert not bad.summary["calibrated"] and "FAIL" in str(bad)

    done = []
    longer = bayesttl.calibrate(
        "noisy_dws", 22, tmp_path / "good", workers=1, progress=lambda k, _: done.append(k), **NOISY
    )
    assert done == [21, 22] and longer.summary["runs"] == 22
    with pytest.raises(bayesttl.InputError, match="its scenario changed"):
        bayesttl.calibrate("noisy_dws", 22, tmp_path / "good", seed=1, **NOISY)


def test_a_cluster_that_loses_a_worker_gives_the_serial_result(tmp_path):
    serial = bayesttl.calibrate("noisy_dws", 10, tmp_path / "serial", workers=1, **NOISY)
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=0, protocol="tcp", **settings) as cluster,
        Client(cluster) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)

            def kill_one(done, _):
                if done == 3:
                    workers[0].kill()

            remote = bayesttl.calibrate(
                "noisy_dws",
                10,
                tmp_path / "remote",
                scheduler=cluster.scheduler_address,
                progress=kill_one,
                **NOISY,
            )
            assert len(client.nthreads()) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert remote.summary["failed"] == {}
    assert remote.summary["estimators"] == serial.summary["estimators"]


def test_track_follows_files_flags_a_jump_and_survives_a_bad_window(tmp_path):
    hours, paths = 2, []
    for k in range(6):
        changes = SHORT | {
            "duration": f"{hours} h",
            "start": f"{k * hours} h",
            "seed": k,
            "ttl": {"seed": 0, "drift": 0},
        }
        if k >= 4:
            changes["jumps"] = [{"start": 0, "coefficient": "tx_yaw_23", "size": 3e-4}]
        if k == 1:
            changes["gaps"] = [{"start": 100, "duration": 7000}]
        paths.append(bayesttl.simulate("paper", tmp_path / f"{k}.h5", changes=changes))
    (tmp_path / "broken.h5").write_bytes(paths[0].read_bytes()[:9999])
    outcome = bayesttl.track(
        [*paths[::-1], tmp_path / "broken.h5"], "2h", tmp_path / "out", workers=2, sampler="laplace"
    )
    (jump,) = outcome.summary["jumps"]
    assert (jump["coefficient"], jump["between"]) == ("tx_yaw_23", [8 * 3600, 8 * 3600])
    assert jump["size"] == pytest.approx(3e-4, abs=5e-5)
    assert "too little data" in str(outcome) and "broken.h5" in str(outcome)

    history = xarray.open_dataset(tmp_path / "out" / "history.nc", engine="h5netcdf")
    assert list(history["status"].values) == ["ok", "failed", "ok", "ok", "ok", "ok"]
    truth = true_coefficients(load_scenario("paper"))
    expected = np.tile([truth[name] for name in NAMES[:24]], (6, 1)) + 3e-4 * history[
        "jump"
    ].cumsum("time")
    assert 0.6 < float((((history["mean"] - expected) / history["sd"]) ** 2).mean()) < 1.6
    with (tmp_path / "out" / "history.csv").open() as handle:
        rows = list(csv.DictReader(handle))
    np.testing.assert_array_equal(
        [float(row["mean"]) for row in rows], history["mean"].values.ravel()
    )

    across = bayesttl.track(paths[2:4], "4 h", tmp_path / "across", workers=1, sampler="laplace")
    (window,) = across.summary["windows"]
    assert np.mean(window["middle"]["sd"]) == pytest.approx(
        float(history["sd"][2].mean()) / 2**0.5, rel=0.1
    )


@pytest.mark.parametrize("when", np.linspace(20, 20.9, 10))
def test_a_jump_anywhere_in_a_window_is_found_once(when):
    rng, windows, x = np.random.default_rng(round(10 * when)), [], np.linspace(0, 1, 200)
    for k in range(40):
        ends = np.zeros((2, 24))
        ends[:, 5] = np.polyval(np.polyfit(x, 200 * (k + x >= when), 1), [0, 1])
        ends[:, 17] = 0.2 * (ends[:, 5] - 200 * (k + x[[0, -1]] >= when))  # The misfit leaks.
        ends += 3 * np.sin((k + np.array([[0], [1]])) / 3) + rng.normal(size=(2, 24))
        first, last = (SimpleNamespace(mean=values, sd=np.ones(24)) for values in ends)
        windows.append(SimpleNamespace(start=k, stop=k + 1, first=first, last=last))
    (jump,) = find_jumps(windows)
    assert jump.coefficient == NAMES[5] and jump.between[0] <= when <= jump.between[1]
    assert jump.size == pytest.approx(200, abs=10)
