"""Clusters as they are: disks without locks, a scheduler that dies, and workers that differ."""

import errno
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack

import h5py
import pytest
from support import SHORT

import bayesttl
from bayesttl.campaign import cluster
from bayesttl.campaign.runner import run_tasks

pytestmark = pytest.mark.slow


def test_every_command_works_on_a_disk_without_locks(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "unable to lock file, errno = 37, No locks available")

    def opening(self, name, *arguments, plain=h5py.File.__init__, **keywords):
        if isinstance(name, str | os.PathLike) and keywords.get("locking") is not False:
            refuse()
        plain(self, name, *arguments, **keywords)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("fcntl.lockf", refuse)
    monkeypatch.setattr(h5py.File, "__init__", opening)
    monkeypatch.setattr("bayesttl.commands.track.report_track", lambda *_: None)
    quick = {"model": "static", "sampler": "laplace", "sensor": "stated"}
    data = bayesttl.simulate("paper", "a.h5", changes=SHORT | {"duration": "1 h", "ttl.drift": 0})
    bayesttl.fit(data, "fit", report=False, **quick)
    bayesttl.track(data, "1 h", "track", link=True, workers=1, **quick)
    for source in ("fit", "track"):
        assert bayesttl.subtract(data, source, f"{source}.h5").summary["trusted"]
    assert "cannot be locked" in caplog.text


def test_a_bare_scheduler_a_foreign_worker_and_a_lost_scheduler(tmp_path, monkeypatch):
    """The task is `dict`, which returns its arguments."""
    address_file = tmp_path / "scheduler.json"

    def start(stack, role, fake, *words):
        """`fake` is the source of a package that stands in the place of bayesttl."""
        folder = tmp_path / f"{role}-{bool(fake)}"
        folder.mkdir()
        if fake:
            (folder / "bayesttl.py").write_text(fake)
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", *words]
        command += ["--scheduler-file", address_file]
        process = stack.enter_context(
            subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
        )
        stack.callback(process.kill)
        return process

    def run(count, progress=None):
        arguments = {str(k): {"k": k} for k in range(count)}
        return run_tasks(dict, arguments, tmp_path / "out", address, None, progress)

    monkeypatch.setattr(cluster, "_TIMEOUT", 3)
    with ExitStack() as stack:
        scheduler = start(stack, "scheduler", "raise ImportError", "--port", "0")
        while not (address_file.exists() and address_file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        address = json.loads(address_file.read_text())["address"]
        foreign = start(stack, "worker", "__version__ = '0.0.1'", "--no-nanny")
        with pytest.raises(bayesttl.InputError, match=r"has bayesttl 0\.0\.1; install bayesttl"):
            run(2)
        assert not list(tmp_path.glob("out/finished/*"))
        foreign.kill()

        start(stack, "worker", "", "--no-nanny", "--nthreads", "1")
        assert run(2) == {"0": {"k": 0}, "1": {"k": 1}}
        with pytest.raises(bayesttl.InputError, match=r"was lost.*run the same command again"):
            run(50, lambda *_: scheduler.kill())
    assert 3 <= len(list(tmp_path.glob("out/finished/*"))) < 50
