import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import simulated, write_hdf5

import bayesttl
from bayesttl.cli.commands import execute

QUICK = ["--no-report", "--sampler", "laplace"]


def cli(*words):
    return execute([str(word) for word in words])


def test_run_then_the_other_commands(tmp_path, capsys):
    out = tmp_path / "out"
    assert cli("run", "paper", "-o", out, "--set", "duration=3h", *QUICK) == 0
    printed = capsys.readouterr()
    assert (
        "rx_yaw_12 " in printed.out and "µm/rad" in printed.out and "Mission tianqin" in printed.err
    )
    assert {path.name for path in out.iterdir()} == {
        "data.h5",
        "cleaned.h5",
        "posterior.nc",
        "summary.json",
    }
    assert cli("run", "paper", "-o", out, "--set", "duration=3h", "--resume", *QUICK) == 0
    assert cli("run", "paper", "-o", out, "--set", "duration=4h", "--resume", *QUICK) == 2
    assert cli("simulate", "paper", "--set", "duration=3h", "-o", tmp_path / "same.h5") == 0
    assert (tmp_path / "same.h5").read_bytes() == (out / "data.h5").read_bytes()
    assert cli("fit", out / "data.h5", "-o", tmp_path / "static", "--model", "static", *QUICK) == 0
    assert cli("compare", out, tmp_path / "static") == 0
    assert cli("subtract", out / "data.h5", out, "-o", tmp_path / "clean.h5") == 0
    assert cli("forecast", "paper", "--scan", "band=0.01:0.1,0.1:0.3") == 0
    printed = capsys.readouterr().out
    assert (
        "model is preferred" in printed
        and "Requirement met." in printed
        and "[0.1, 0.3]" in printed
    )


@pytest.fixture
def files(tmp_path, links_file, result_folder, monkeypatch):
    monkeypatch.chdir(tmp_path)
    columns = simulated({"duration": 700}).columns
    write_hdf5("short.h5", columns)
    write_hdf5("missing.h5", {name: x for name, x in columns.items() if name != "yaw_31"})
    write_hdf5("metres.h5", {name: x * 3e8 if name[0] == "d" else x for name, x in columns.items()})
    write_hdf5("blank.h5", columns | {name: np.full(700, np.nan) for name in ("eta_12", "eta_23")})
    Path("cut.h5").write_bytes(links_file.read_bytes()[:500_000])
    Path("bad.prior").write_text("rx_roll_12 = 0\n")
    shutil.copy(links_file, "good.h5")
    with h5py.File(shutil.copy(links_file, "copy.h5"), "r+") as file:
        file["eta_12"][:] *= 2
    shutil.copytree(result_folder, "done")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.h5 -o out", "No such file"),
        ("fit done -o out", "Is a directory"),
        ("fit missing.h5 -o out", "missing series: yaw_31"),
        ("fit cut.h5 -o out", "truncated"),
        ("fit short.h5 -o out", "too little data"),
        ("fit blank.h5 -o out", "eta_12, eta_23: NaN"),
        ("fit metres.h5 -o out", "not light travel times"),
        ("fit good.h5 -o out --band 0.01 0.6", "above the Nyquist"),
        ("fit good.h5 -o out --band 0.2 0.1", "must be below"),
        ("fit good.h5 -o out --band 0.1 0.101", "too little data"),
        ("fit good.h5 -o out --prior bad.prior", "unknown name 'rx_roll_12'"),
        ("fit good.h5 -o out --prior papers", "did you mean 'paper'"),
        ("fit good.h5 -o out --dws-asd -1", "dws_asd"),
        ("fit good.h5 -o out --mission elisa", "unknown mission"),
        ("fit good.h5 -o done", "already holds a result"),
        ("fit good.h5 -o good.h5", "must be a folder"),
        ("fit good.h5 -o done --resume --seed 5", "its settings changed"),
        ("simulate paper -o good.h5", "exists"),
        ("run paper -o out --set jitter.yaw=1", "unknown key 'jitter.yaw'"),
        ("report out", "no finished result"),
        ("compare done", "two or more"),
        ("calibrate paper --runs 0", "from 2 to"),
        ("track good.h5 --window soon", "not a duration"),
        ("track good.h5 copy.h5 --window 1h", "overlap in time"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(files, capsys, line, message):
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert cli(*line.split()) == 2
    printed = capsys.readouterr()
    assert printed.out == "" and printed.err.count("Error:") == 1
    assert message in printed.err.partition("Error:")[2].splitlines()[0]
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_overwrite_replaces_the_result_and_nothing_else(files):
    Path("done/notes.txt").write_text("mine")
    Path("done/report.html").write_text("of the old result")
    assert cli("fit", "good.h5", "-o", "done", "--overwrite", "--model", "static", *QUICK) == 0
    assert len(bayesttl.load_result("done").names) == 24
    assert {path.name for path in Path("done").iterdir()} == {
        "notes.txt",
        "posterior.nc",
        "summary.json",
    }


def test_a_run_that_misses_says_so_with_status_3(files, capsys):
    starved = ["--sampler", "dynesty", "--noise", "physical", "--budget", 1]
    assert cli("fit", "good.h5", "-o", "out", "--no-report", *starved) == 3
    assert "did NOT converge" in capsys.readouterr().out
    assert json.loads(Path("out/summary.json").read_text(encoding="utf-8"))["converged"] is False


@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
def test_a_failure_while_writing_leaves_the_old_result_whole(files, monkeypatch, failure):
    def fail(*_):
        raise failure

    old = bayesttl.load_result("done")
    with monkeypatch.context() as patch:
        patch.setattr("bayesttl.results.record.write_json", fail)
        for folder in ("done", "new"):
            status = cli("fit", "good.h5", "-o", folder, "--overwrite", "--seed", 9, *QUICK)
            assert status == (2 if isinstance(failure, OSError) else 130)
    assert np.array_equal(bayesttl.load_result("done").samples, old.samples)
    assert [path.name for path in Path("new").iterdir()] == [".checkpoint"]
    assert cli("fit", "good.h5", "-o", "done", "--resume", "--seed", 9, *QUICK) == 0
    assert bayesttl.load_result("done").summary["seed"] == 9


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("sampler", ["emcee", "dynesty"])
def test_a_killed_run_resumes_to_the_same_result(files, sampler):
    line = ["fit", "good.h5", "--no-report", "--model", "static", "--sampler", sampler]
    process = subprocess.Popen(
        [sys.executable, "-m", "bayesttl", *line, "-o", "killed"], stderr=subprocess.DEVNULL
    )
    while not Path("killed/.checkpoint/0-0.npz").exists():
        assert process.poll() is None
        time.sleep(0.002)
    process.send_signal(signal.SIGKILL)
    process.wait()
    assert not Path("killed/summary.json").exists()

    Path("narrow.prior").write_text("* = Uniform(-0.009, 0.009)\n")
    write_hdf5("other.h5", simulated({"seed": 1}).columns)
    for change in (["--prior", "narrow.prior"], ["--band", 0.01, 0.3], ["--mission", "lisa"]):
        assert cli(*line, "-o", "killed", "--resume", *change) == 2
    assert cli("fit", "other.h5", *line[2:], "-o", "killed", "--resume") == 2

    first_chain = Path("killed/.checkpoint/0-0.npz")
    shutil.copytree("killed", "marked")
    with np.load(first_chain) as stored:
        np.savez("marked/.checkpoint/0-0.npz", **{**stored, "calls": stored["calls"] + 1})
    for folder in ("killed", "marked", "unbroken"):
        assert cli(*line, "-o", folder, "--resume") == 0
    killed, marked, unbroken = map(bayesttl.load_result, ("killed", "marked", "unbroken"))
    assert np.array_equal(killed.samples, unbroken.samples) and killed.summary == unbroken.summary
    assert (
        marked.summary["likelihood_calls"] == unbroken.summary["likelihood_calls"] + 1
    )  # It was reused.


def test_help_and_fits_import_no_more_than_they_need():
    code = (
        "import sys, bayesttl.cli; assert 'numpy' not in sys.modules;"
        "import bayesttl.commands.fit;"
        "assert not {'matplotlib.pyplot', 'bayesttl.simulation'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
