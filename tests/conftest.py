from pathlib import Path

import pytest
from hypothesis import settings
from support import SHORT

import bayesttl
from bayesttl.runtime.memory import keep_freed_memory

keep_freed_memory()
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=150, database=None
)
settings.load_profile("seeded")

#: Folders and modules in which most tests fit data or start the program. All their tests count as
#: slow, so `make test-quick` leaves them out. Elsewhere, mark a test that takes over a second.
SLOW = [
    "analysis/test_degeneracy.py",
    "analysis/test_verdict.py",
    "cli",
    "commands",
    "compression/test_flight_data.py",
    "compression/test_honesty.py",
    "compression/test_short_gaps.py",
    "data/test_lisa_instrument.py",
    "releases",
    "reporting/test_browser.py",
    "reporting/test_drawing.py",
    "reporting/test_report.py",
    "samplers/test_log_uniform.py",
    "samplers/test_samplers.py",
    "sensor/test_flying.py",
]


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out by `make test-quick`")


def pytest_itemcollected(item):
    if any(item.path.is_relative_to(Path(__file__).parent / place) for place in SLOW):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def links_file(tmp_path_factory):
    return bayesttl.simulate("paper", tmp_path_factory.mktemp("links") / "links.h5", changes=SHORT)


@pytest.fixture(scope="session")
def result_folder(tmp_path_factory, links_file):
    """The default fit of `links_file`, without a report. Do not change it."""
    folder = tmp_path_factory.mktemp("result")
    bayesttl.fit(links_file, folder, report=False)
    return folder
