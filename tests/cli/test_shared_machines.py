"""Races, odd names, closed pipes, and machines with nowhere to write."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import pytest
from support import SHORT

import bayesttl
from bayesttl.cli.commands import execute
from bayesttl.commands import calibrate
from bayesttl.files.lock import locked
from bayesttl.results.folder import staged
from bayesttl.runtime import caches

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX processes and file names")

QUICK = {"sampler": "laplace", "model": "static", "sensor": "stated"}
FLAGS = [f"--{key}={value}" for key, value in QUICK.items()]
BRIEF = SHORT | {"duration": "1 h", "ttl.drift": 0}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    return bayesttl.simulate("paper", tmp_path_factory.mktemp("hour") / "hour.h5", changes=BRIEF)


def cli(*words):
    return execute([str(word) for word in words])


def test_twenty_races_each_end_in_one_result_and_one_refusal(data, tmp_path):
    script = [sys.executable, Path(__file__).with_name("races.py"), data, tmp_path]
    environment = os.environ | {"PYTHONPATH": str(Path(bayesttl.__file__).parents[1])}
    subprocess.run(script, check=True, env=environment, timeout=600)
    endings = json.loads((tmp_path / "endings.json").read_bytes())
    assert endings == [[0, 2, ["posterior.nc", "summary.json"]]] * 20


def test_a_lock_stops_every_writer_and_dies_with_its_process(data, result_folder, tmp_path, capsys):
    folder = shutil.copytree(result_folder, tmp_path / "out")
    code = (
        "import sys, pathlib; from bayesttl.files.lock import locked\n"
        "with locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, folder], **pipes) as holder:
        holder.stdout.readline()
        for line in (
            ["fit", data, "--overwrite", "-o"],
            ["run", "paper", "--overwrite", "-o"],
            ["calibrate", "paper", "--runs", 2, "-o"],
            ["track", data, "--window", "1h", "-o"],
            ["report"],
        ):
            assert cli(*line, folder) == 2
            assert "another run is writing" in capsys.readouterr().err
        holder.kill()
    assert (folder / ".lock").exists()
    with locked(folder), locked(folder), ThreadPoolExecutor(1) as pool:
        assert "another run" in str(pool.submit(bayesttl.fit, data, folder).exception())
    assert not (folder / ".lock").exists()


def test_the_result_is_saved_and_printed_before_the_report(data, tmp_path, monkeypatch, capsys):
    seen = []

    def fail(*_):
        seen.append((capsys.readouterr().out, bayesttl.load_result(tmp_path)))
        raise RuntimeError("no fonts")

    monkeypatch.setattr("bayesttl.reporting.page.write_report", fail)
    assert cli("fit", data, "-o", tmp_path, *FLAGS) == 0
    (printed, saved), after = seen[0], capsys.readouterr()
    assert printed.endswith(f"{saved}\n") and not after.out
    assert "is saved, but its report failed (RuntimeError: no fonts)" in after.err
    assert bayesttl.fit(data, tmp_path, resume=True, **QUICK).summary == saved.summary


def test_a_damaged_truth_loses_no_posterior(data, tmp_path):
    with h5py.File(shutil.copy(data, tmp_path), "r+") as file:
        file["truth"].attrs["rx_yaw_12"] = "text"
    bayesttl.fit(tmp_path / data.name, tmp_path / "out", report=False, **QUICK)
    assert bayesttl.load_result(tmp_path / "out").truth is None


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_names_that_are_not_utf_8(data, tmp_path, caplog):
    caplog.set_level("INFO", "bayesttl")
    odd = tmp_path / os.fsdecode(b"caf\xe9")
    copy, prior, folder = (odd.with_suffix(suffix) for suffix in (".h5", ".prior", ".out"))
    shutil.copy(data, copy)
    prior.write_text("* = Uniform(-0.009, 0.009)")
    assert cli("fit", copy, "-o", folder, "--prior", prior, "--no-report", *FLAGS) == 0
    result = bayesttl.load_result(folder)
    assert result.summary["input"]["name"] == "caf\\xe9.h5"
    assert result.summary["settings"]["prior"] == str(prior)
    assert bayesttl.subtract(copy, folder, odd).summary["output"] == str(odd)
    assert bayesttl.compare(folder, folder).summary["results"][0]["result"] == str(folder)
    assert b"caf\\xe9.h5" in caplog.text.encode()  # a log file must be able to hold every line


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    (tmp_path / "a.prior").write_text("* = Uniform(-0.009, 0.009)")
    (tmp_path / "a.csv").write_text("start,stop\n0,10\n")
    (tmp_path / "a.toml").write_text('mode = "links"\nduration = "1 h"\n')
    options = QUICK | {"prior": "~/a.prior", "exclude": Path("~/a.csv"), "report": False}
    assert bayesttl.simulate("~/a.toml", "~/a.h5") == tmp_path / "a.h5"
    bayesttl.fit("~/a.h5", "~/fit", **options)
    bayesttl.run("~/a.toml", "~/run", **options)
    bayesttl.subtract("~/a.h5", "~/fit", "~/clean.h5")
    bayesttl.compare("~/fit", "~/run")
    assert bayesttl.load_prior("~/a.prior", bayesttl.load_result("~/fit").names).maximum[0] == 0.009
    assert not list(Path().iterdir())


def test_workers_get_absolute_paths(tmp_path, monkeypatch):
    def stop(task, arguments, *_):
        raise KeyboardInterrupt(arguments["000000"])

    monkeypatch.chdir(tmp_path)
    Path("dws.csv").write_text("frequency,asd\n1e-5,1e-10\n10,1e-10\n")
    Path("mine").write_text("* = Uniform(-0.009, 0.009)")
    Path("links").touch()
    monkeypatch.setattr(calibrate, "run_tasks", stop)
    changes = {"noise.dws.table": "dws.csv", "fit": {"prior": "mine"}, "mode": "links"}
    with pytest.raises(KeyboardInterrupt) as caught:
        bayesttl.calibrate("paper", 2, changes=changes)
    sent = json.loads(json.dumps(caught.value.args[0]))
    monkeypatch.chdir("calibration-paper")
    scenario = calibrate.load_scenario(sent["scenario"], sent["changes"])
    assert scenario.fit.prior == str(tmp_path / "mine") and scenario.instrument.noise.dws.table


def test_no_home_a_read_only_install_and_a_closed_pipe(data, tmp_path):
    """Files stand where the caches' folders would go, which stops the superuser too."""
    package = Path(bayesttl.__file__).parent
    copy = shutil.copytree(package, tmp_path / "bayesttl", ignore=lambda *_: ["__pycache__"])
    shutil.copytree(package.parent / "priors", tmp_path / "priors")
    for folder in {path.parent for path in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "tmp").mkdir()
    environment = {"HOME": str(data), "TMPDIR": str(tmp_path / "tmp"), "PATH": os.environ["PATH"]}
    reader, writer = os.pipe()
    os.close(reader)
    line = [sys.executable, "-m", "bayesttl"]
    options = {"cwd": tmp_path, "env": environment, "stdout": writer}
    done = subprocess.run([*line, "fit", data, "-o", "out", *FLAGS], stderr=-1, **options)
    assert done.returncode == 0 and b"Warning" not in done.stderr, done.stderr
    assert (tmp_path / "out/report.html").exists() and list((tmp_path / "tmp").rglob("*.nbi"))
    assert subprocess.run([*line, "--help"], **options).returncode == 0
    assert subprocess.run([*line, "fit"], stderr=writer, **options).returncode == 2
    os.close(writer)


@pytest.mark.parametrize("planted", ["open folder", "link"])
def test_a_cache_that_others_could_fill_is_not_used(tmp_path, monkeypatch, planted):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    usual = Path(caches._private_folder())
    assert caches._private_folder() == str(usual)
    if planted == "link":
        usual.symlink_to(usual.rename(tmp_path / "elsewhere"))
    else:
        usual.chmod(0o777)
    other = Path(caches._private_folder())
    assert other != usual and other.stat().st_mode & 0o777 == 0o700


def test_old_plots_go_whatever_their_names_and_the_users_stay(tmp_path):
    (tmp_path / "plots").mkdir()
    for name in ("report.html", "plots/trace.pdf", "plots/mine.png"):
        (tmp_path / name).touch()
    for name in ("one.png", "two.svg"):
        with staged(tmp_path) as stage:
            (stage / "plots").mkdir()
            (stage / "plots" / name).touch()
        assert {path.name for path in (tmp_path / "plots").iterdir()} == {"mine.png", name}
