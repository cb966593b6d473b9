import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_layer_check_finds_a_wrong_import_inside_a_function(tmp_path):
    shutil.copytree(ROOT / "bayesttl", tmp_path / "bayesttl", ignore=lambda *_: ["__pycache__"])
    shutil.copy(ROOT / "pyproject.toml", tmp_path)

    def check():
        command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert check().returncode == 0
    with (tmp_path / "bayesttl/likelihood/gram.py").open("a", encoding="utf-8") as handle:
        handle.write("def late():\n    from ..reporting import layout\n")
    broken = check()
    assert broken.returncode == 1 and "bayesttl.reporting.layout" in broken.stdout


def test_few_modules_lie_at_the_top():
    assert len(list((ROOT / "bayesttl").glob("*.py"))) <= 5
