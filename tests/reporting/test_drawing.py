import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import matplotlib
import pytest

import bayesttl
from bayesttl.errors import InputError
from bayesttl.reporting.corners import corner_figure
from bayesttl.reporting.spectra import measured
from bayesttl.reporting.templating import write_plots


def test_a_picture_is_the_same_whatever_the_users_style(old, tmp_path):
    drawings = dict.fromkeys("ba", partial(measured, old))
    plain = write_plots(drawings, tmp_path)
    with matplotlib.rc_context({"axes.facecolor": "black"}):
        styled = write_plots(drawings, tmp_path)
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert list(styled) == list(drawings) and styled == plain
    assert (tmp_path / "plots/a.png").read_bytes().startswith(b"\x89PNG")


def test_a_failure_reaches_the_caller(old, tmp_path):
    with pytest.raises(InputError, match="1 to 24"):
        write_plots({"bad": partial(corner_figure, old, [])}, tmp_path)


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
assert not sys.modules["matplotlib.pyplot"].get_fignums()
"""
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, b"started", b"")
    assert (tmp_path / "old" / "plots" / "corner.png").exists()


def test_the_package_never_changes_the_table_of_modules():
    changes = re.compile(r"sys\.modules(\[.*\] *=[^=]|\.(pop|set|update))|(del|=) sys\.modules")
    sources = Path(bayesttl.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if changes.search(path.read_text("utf-8"))] == []
