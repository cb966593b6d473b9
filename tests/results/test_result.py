import json
import shutil

import arviz
import h5py
import numpy as np
import pytest

import bayesttl
from bayesttl.parallel import THREADS


def test_files_follow_the_interface_and_arviz_agrees(result_folder):
    summary = json.loads((result_folder / "summary.json").read_text(encoding="utf-8"))
    posterior = arviz.from_netcdf(result_folder / "posterior.nc")["posterior"]
    posterior = posterior.to_dataset() if hasattr(posterior, "to_dataset") else posterior
    assert (
        list(posterior.data_vars) == list(summary["coefficients"])
        and len(posterior.data_vars) == 48
    )
    assert posterior["rx_yaw_12"].dims == ("chain", "draw") and posterior["rx_yaw_12"].size >= 4000
    assert (
        summary["format_version"] == 1
        and summary["converged"] is True
        and summary["log_evidence"] is None
    )
    assert {"degenerate_directions", "warnings", "settings", "seed", "input", "versions"} <= set(
        summary
    )
    theirs = {
        "r_hat": arviz.rhat(posterior),
        "ess_bulk": arviz.ess(posterior),
        "ess_tail": arviz.ess(posterior, method="tail", prob=(0.05, 0.95)),
        "mean": posterior.mean(),
    }
    for name, entry in summary["coefficients"].items():
        assert entry["r_hat"] < 1.01 and min(entry["ess_bulk"], entry["ess_tail"]) > 2000
        assert abs(entry["least_squares"] - entry["mean"]) < 0.5 * entry["sd"]
        for key, values in theirs.items():
            assert entry[key] == pytest.approx(float(values[name]), rel=1e-3)


def test_a_result_survives_its_files_and_does_not_depend_on_threads(links_file, result_folder):
    token = THREADS.set(1)
    fresh, loaded = bayesttl.fit(links_file), bayesttl.load_result(result_folder)
    THREADS.reset(token)
    assert fresh.summary == loaded.summary
    assert fresh.posterior.equals(loaded.posterior)


def test_the_truth_does_not_reach_the_fit(tmp_path, links_file, result_folder):
    with h5py.File(shutil.copy(links_file, tmp_path), "r+") as file:
        del file["truth"]
    blind = bayesttl.fit(tmp_path / links_file.name)
    assert blind.truth is None
    assert np.array_equal(blind.samples, bayesttl.load_result(result_folder).samples)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "upgrade bayesttl"), ({"result_id": "x"}, "different fits")],
)
def test_foreign_summaries_are_refused(tmp_path, result_folder, change, message):
    path = shutil.copytree(result_folder, tmp_path / "copy") / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text(encoding="utf-8")) | change))
    with pytest.raises(bayesttl.InputError, match=message):
        bayesttl.load_result(path.parent)


def test_the_public_api_loads_and_names_unknown_options(links_file):
    assert all(callable(getattr(bayesttl, name)) for name in bayesttl.__all__)
    with pytest.raises(
        bayesttl.InputError, match=r"unknown key 'chanels' \(did you mean 'channels'"
    ):
        bayesttl.fit(links_file, chanels="all")
