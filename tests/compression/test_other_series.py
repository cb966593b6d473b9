"""A fit that is not trusted names the other series that explain it, and no others."""

import numpy as np
import pytest
from support import SHORT, simulated, warns, write_hdf5

import bayesttl
from bayesttl.compression.other_series import explaining_series
from bayesttl.compression.pipeline import compress
from bayesttl.data import links
from bayesttl.instrument.constellation import MOSAS
from bayesttl.settings import Settings
from bayesttl.simulation.measurements import measure
from bayesttl.simulation.scenario import load_scenario

pytestmark = pytest.mark.slow


def with_decoys(columns):
    """The slowest shapes that wander can take, noise, a constant, and a second reading of yaw."""
    rng, size = np.random.default_rng(0), len(columns["t"])
    phase = np.linspace(0, 2 * np.pi, size)
    decoys = {"voltage": np.sin(phase), "current": np.cos(phase), "mode": np.ones(size)}
    decoys |= {f"again_{m}": columns[f"yaw_{m}"] + 3e-11 * rng.normal(size=size) for m in MOSAS}
    return columns | decoys


def test_the_flags_are_suggested(tmp_path):
    changes = {"duration": "2 h", "temperature.slope": 5e-5}
    columns = measure(load_scenario("thermal", [SHORT, changes])).columns
    data = write_hdf5(tmp_path / "data.h5", with_decoys(columns))
    result = bayesttl.fit(data, sampler="laplace", sensor="stated", model="static")
    assert result.trusted is False and not warns(result, "likely cause")
    assert result.warnings[-1].endswith(
        "add --follow temperature --witness tm_pitch --witness tm_yaw"
    )


def test_no_series_is_named_for_a_random_walk():
    columns = with_decoys(simulated({"ttl.walk": 1e-4, "duration": "2 h"}).columns)
    recording, settings = links.from_columns("test", columns), Settings(sensor="stated")
    assert explaining_series(recording, settings, compress(recording, settings)) == []
