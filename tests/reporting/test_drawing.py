import subprocess
import sys
import threading

import matplotlib
import pytest

from bayesttl.errors import InputError
from bayesttl.parallel import THREADS
from bayesttl.reporting import drawing
from bayesttl.reporting.drawing import Job, draw_all, workers


@pytest.fixture(autouse=True)
def two_processes():
    token = THREADS.set(2)
    yield
    THREADS.reset(token)


@pytest.fixture
def jobs(sensor):
    return {name: Job("spectra.sensor", (sensor,)) for name in "abc"}


@pytest.fixture
def drawn_here(monkeypatch):
    """Holds this process back until a worker has sent an answer, or has died."""
    draw, here, answered = drawing._draw, [], threading.Event()
    load = drawing.pickle.load

    def loaded(pipe):
        try:
            return load(pipe)
        finally:
            answered.set()

    def held_back(*job):
        assert answered.wait(120)
        here.append(job)
        return draw(*job)

    monkeypatch.setattr(drawing.pickle, "load", loaded)
    monkeypatch.setattr(drawing, "_draw", held_back)
    return here


def test_a_worker_draws_the_same_picture_whatever_the_users_style(jobs, drawn_here):
    with matplotlib.rc_context({"axes.facecolor": "black"}), workers() as (worker,):
        files = draw_all(jobs)
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert 0 < len(drawn_here) < len(jobs) and worker.returncode is not None
    assert list(files) == list(jobs) and files["a"] == files["b"] == files["c"]


def test_the_job_of_a_worker_that_dies_is_drawn_here(jobs, drawn_here, monkeypatch):
    dies = "import sys; print('ready to draw', flush=True); sys.stdin.buffer.read(1)"
    monkeypatch.setattr(drawing, "_START", dies)
    assert all(files["png"].startswith(b"\x89PNG") for files in draw_all(jobs).values())
    assert len(drawn_here) == len(jobs)


def test_without_an_interpreter_all_is_drawn_here(jobs, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    assert list(draw_all(jobs)) == list(jobs)


def test_a_failure_reaches_the_caller_and_leaves_no_worker(jobs, old):
    with pytest.raises(InputError, match="1 to 24"), workers() as (worker,):
        draw_all(jobs | {"bad": Job("corners.corner_figure", (old, []))})
    assert worker.returncode is not None


def test_a_script_needs_no_main_guard_and_hears_from_no_library(tmp_path, old_folder):
    (tmp_path / "script.py").write_text(
        f"""
import shutil, sys, threading, warnings
import bayesttl
print("started")
threading.Thread(target=threading.Event().wait, daemon=True).start()
result = bayesttl.load_result(shutil.copytree({str(old_folder)!r}, "old"))
warnings.simplefilter("always")
result.corner("rx_yaw_1?")
bayesttl.report("old")
assert "arviz" not in sys.modules and not sys.modules["matplotlib.pyplot"].get_fignums()
assert not [name for name in sys.modules if name.startswith("corner")]
"""
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, b"started", b"")
    assert (tmp_path / "old" / "plots" / "corner.png").exists()
