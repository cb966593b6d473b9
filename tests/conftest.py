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


@pytest.fixture(scope="session")
def links_file(tmp_path_factory):
    return bayesttl.simulate("paper", tmp_path_factory.mktemp("links") / "links.h5", changes=SHORT)


@pytest.fixture(scope="session")
def result_folder(tmp_path_factory, links_file):
    """The default fit of `links_file`, without a report. Do not change it."""
    folder = tmp_path_factory.mktemp("result")
    bayesttl.fit(links_file, folder, report=False)
    return folder
