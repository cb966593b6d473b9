"""The tutorial runs as written, and what it says of each step is true."""

import re
import shlex
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
from click.testing import CliRunner

import bayesttl
from bayesttl.cli.commands import cli
from bayesttl.data.opening import read_truth

TUTORIAL = Path(__file__).parent.parent / "docs" / "tutorial.md"


@pytest.mark.slow
def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    printed = []
    for language, code in re.findall(r"```(\w+)\n(.*?)```", TUTORIAL.read_text("utf-8"), re.S):
        if language == "sh":
            run = CliRunner().invoke(cli, shlex.split(code)[1:], catch_exceptions=False)
            assert run.exit_code == 0, run.output
            printed.append(run.output)
        elif language == "toml":
            Path("layout.toml").write_text(code)
        else:
            with plt.rc_context():
                exec(code, {})
    plt.close("all")

    first, both, truth = *map(bayesttl.load_result, ("first", "all")), read_truth("simulation.h5")
    for result in (first, both):
        assert result.summary["trusted"] and result.converged
        assert np.abs((result.mean - [truth[n] for n in result.names]) / result.sd).max() < 4
    assert first.summary["requirement"]["verdict"] == "not met" and "--channels all" in printed[1]
    assert both.summary["requirement"]["verdict"] == "met"
    assert len(both.summary["degenerate_directions"]) == 3
    yaws = [both.posterior[name].values.ravel() for name in ("rx_yaw_12", "rx_yaw_13")]
    assert abs(np.corrcoef(yaws)[0, 1]) > 0.99
    for name in ("all/report.html", "trace.png", "rank.png", "pair.png"):
        assert Path(name).stat().st_size > 10_000
    with h5py.File("cleaned.h5") as cleaned:
        t, flags = cleaned["t"][:], cleaned["flags"][:]
    assert flags[(t >= 3000) & (t < 3010)].all() and np.mean(flags == 0) > 0.8
