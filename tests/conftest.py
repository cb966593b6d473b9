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
#: Costly cases that only `make test-long` runs, so that `.ci/run` ends within 15 minutes. Each of
#: these tests keeps another case in `make test`.
LONG = [
    "test_a_gap_costs_under_four_minutes[raw]",
    "test_a_killed_run_resumes_to_the_same_result[dynesty]",
    "test_a_manoeuvre_is_no_glitch_and_breaks_the_degeneracy[2e-08]",
    "test_closed_loops_are_learnt[several]",
    "test_conditioning_removes_the_bias_of_noisy_angles[1e-08]",
    "test_files_in_any_order_and_deleted_give_the_history_of_the_whole[1]",
    "test_glitches_are_found_and_cut[huge]",
    "test_noise_modes[all-fixed]",
    "test_noise_modes[all-physical]",
    "test_physical_noise_converges_on_raw_data_in_all_channels[mission1]",
    "test_slow_sensing_noise_is_in_the_widths_of_large_wavefront_terms[quadratic]",
    "test_the_evidence_picks_the_model_that_made_the_data[full]",
    "test_the_evidence_picks_the_model_that_made_the_data[quadratic]",
    "test_the_shelf_of_a_weak_noise_source_matches_quadrature[dynesty-Uniform(-2, 0.3)]",
    "test_the_yaw_ridge[dynesty-drift]",
    "test_what_remains_is_what_was_predicted[links-1]",
    "test_wrong_noise_models[halving]",
    "test_wrong_noise_models[line]",
    "test_wrong_noise_models[slope]",
]


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out by `make test-quick`")
    config.addinivalue_line("markers", "long: left out by `make test`")


def pytest_itemcollected(item):
    if any(item.path.is_relative_to(Path(__file__).parent / place) for place in SLOW):
        item.add_marker(pytest.mark.slow)
    if item.name in LONG:
        item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def links_file(tmp_path_factory):
    return bayesttl.simulate("paper", tmp_path_factory.mktemp("links") / "links.h5", changes=SHORT)


@pytest.fixture(scope="session")
def result_folder(tmp_path_factory, links_file):
    """The default fit of `links_file`, without a report. Do not change it."""
    folder = tmp_path_factory.mktemp("result")
    bayesttl.fit(links_file, folder, report=False)
    return folder
