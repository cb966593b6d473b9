"""The manual's links lead somewhere, and its example files load."""

import re
from pathlib import Path

import pytest
from support import NAMES

import bayesttl
from bayesttl.cli.commands import cli
from bayesttl.noise.missions import load_mission
from bayesttl.simulation.scenario import Scenario, load_scenario

ROOT = Path(__file__).parent.parent
each_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
#: Words in capitals that stand for nothing: a stress, and proper names.
NO_ACRONYMS = {"NOT", "MIT", "AMD", "EPYC", "MATLAB", "README"}


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"```\w*\n(.*?)```", text(page), re.S)


@each_page
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text(path).lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def acronyms(prose):
    """Words of two or more capitals or digits, outside code and the targets of links."""
    prose = re.sub(r"```.*?```|`[^`]*`|\]\([^)]*\)|^ {4}[^\n]*", " ", prose, flags=re.S | re.M)
    return set(re.findall(r"\b([A-Z][A-Z0-9]+)s?\b", prose)) - NO_ACRONYMS


def unexplained(prose, glossary):
    """Neither spelled out, as in "some words (SW)", nor a term of a glossary that is linked."""
    known = set(re.findall(r"[a-z]\s\(([A-Z][A-Z0-9]+)s?\)", prose))
    if "glossary.md" in prose or prose == glossary:
        known |= acronyms(" ".join(re.findall(r"(?m)^\| (.*?) \|", glossary)))
    return acronyms(prose) - known


@each_page
def test_every_acronym_is_spelled_out_or_in_the_glossary(page):
    assert unexplained(text(page), text("docs/glossary.md")) == set()


def test_the_search_for_acronyms_can_fail():
    glossary, prose = "| ASD | Of a DWS |", "A power density (PSD), two ASDs, a DWS and `DIR`."
    assert unexplained(prose, glossary) == {"ASD", "DWS"}
    assert unexplained(f"{prose} [Terms](glossary.md)", glossary) == {"DWS"}


def test_example_files(tmp_path):
    mission, table, sensor = examples("docs/noise.md")
    files = {
        "a.prior": examples("docs/priors.md")[0],
        "a.toml": examples("docs/scenarios.md")[1],
        "mine.toml": mission,
        "dws.csv": table,
        "sensor.toml": sensor,
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    assert bayesttl.load_prior(tmp_path / "a.prior", NAMES).maximum[24] == 1e-4
    assert len(load_scenario(tmp_path / "a.toml").manoeuvres[0].starts) == 3
    assert load_mission(str(tmp_path / "mine.toml"), 8.3).noise.isi.asd == 8e-12
    assert load_mission(str(tmp_path / "dws.csv"), 0.58).noise.zeta.level == pytest.approx(1.4e-12)
    readout = load_mission(str(tmp_path / "sensor.toml"), 0.58).sensor.readouts["yaw_23"]
    assert (readout.level, readout.average) == (7e-10, 1.0)


def test_every_command_and_flag_is_documented():
    words = {*cli.commands}
    for command in cli.commands.values():
        words |= {option.opts[0] for option in command.params if option.opts[0].startswith("-")}
    assert words - set(re.findall(r"[\w-]+", text("docs/commands.md"))) == set()


def test_every_public_name_and_scenario_key_is_documented():
    assert [name for name in bayesttl.__all__ if name not in text("docs/api.md")] == []
    documented = set(re.findall(r"`\[*(\w+)\]*`", text("docs/scenarios.md")))
    assert set(Scenario.model_fields) - documented == {"instrument"}
