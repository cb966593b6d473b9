"""The manual's links lead somewhere, and its example files load."""

import re
from pathlib import Path

import pytest

import bayesttl
from bayesttl.instrument.coefficients import NAMES
from bayesttl.noise.missions import load_mission
from bayesttl.simulation.scenario import Scenario, load_scenario

ROOT = Path(__file__).parent.parent


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"```\w*\n(.*?)```", text(page), re.S)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./]*)#?([\w-]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text(path).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_example_files(tmp_path):
    mission, table = examples("docs/noise.md")
    files = {
        "a.prior": examples("docs/priors.md")[0],
        "a.toml": examples("docs/scenarios.md")[1],
        "mine.toml": mission,
        "dws.csv": table,
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    assert bayesttl.load_prior(tmp_path / "a.prior", NAMES).maximum[24] == 1e-4
    assert len(load_scenario(tmp_path / "a.toml").manoeuvres[0].starts) == 3
    assert load_mission(str(tmp_path / "mine.toml"), 8.3).noise.isi.asd == 8e-12
    assert load_mission(str(tmp_path / "dws.csv"), 0.58).noise.zeta.level == pytest.approx(1.4e-12)


def test_every_public_name_and_scenario_key_is_documented():
    assert [name for name in bayesttl.__all__ if name not in text("docs/api.md")] == []
    documented = set(re.findall(r"`\[*(\w+)\]*`", text("docs/scenarios.md")))
    assert set(Scenario.model_fields) - documented == {"instrument"}
