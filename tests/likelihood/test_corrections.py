"""A mistake is named only if correcting it explains the data."""

import numpy as np
import pytest
from calibration_study import drawn_case
from support import SHORT, scenario

from bayesttl.compression.pilot import _start, next_pass
from bayesttl.compression.setup import set_up
from bayesttl.data import links
from bayesttl.instrument.constellation import series_names
from bayesttl.likelihood.corrections import find_mistake
from bayesttl.simulation.measurements import measure, record
from bayesttl.simulation.scenario import load_scenario

pytestmark = pytest.mark.slow
ANGLES = series_names("pitch", "yaw")


@pytest.fixture(scope="module")
def as_built():
    """Its readouts leave a third of the residual coherent, until the sensor is learnt."""
    return measure(load_scenario("as_built", [SHORT, {"duration": "2 h"}])).columns


def first_pilot(columns):
    return _start(set_up(links.from_columns("test", columns), scenario().fit))


def named(columns):
    pilot = first_pilot(columns)
    return find_mistake(pilot.passes.run(pilot.segments, pilot.fit.centre()).spectra, 1.0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda c: {"yaw_31": c["yaw_32"], "yaw_32": c["yaw_31"]}, "yaw_31 and yaw_32 are swapped"),
        (lambda c: {n: np.gradient(c[n]) for n in series_names("eta")}, "the lengths are rates"),
        (lambda c: {"yaw_13": c["yaw_13"] / 1000}, "the unit of yaw_13"),
    ],
)
def test_a_mistake_is_named_beside_readouts_that_differ(as_built, change, words):
    assert words in named(as_built | change(as_built))


@pytest.mark.parametrize(
    "change",
    [
        lambda c: {},
        lambda c: {"yaw_12": np.roll(c["yaw_12"], 1)},
        lambda c: {"eta_23": c["eta_23"] + 2e-3 * c["yaw_12"]},
        lambda c: {"yaw_12": c["yaw_23"], "yaw_23": c["yaw_31"], "yaw_31": c["yaw_12"]},
    ],
    ids=["nothing", "lag", "leak", "three labels in a ring"],
)
def test_what_no_correction_explains_is_not_named(as_built, change):
    assert named(as_built | change(as_built)) is None


@pytest.mark.parametrize("run", [0, 1, 21, 30])
def test_angles_that_move_alike_are_not_called_swapped(run):
    """In the last two runs of the calibration, such a swap gains 0.5% of the residual."""
    world = drawn_case("no_mosa_yaw", run)[0]
    pilot = _start(set_up(record(world).recording(), world.scenario.fit))
    assert next_pass(pilot).mistake is None


def test_the_sensor_is_never_freed_on_a_mistake(as_built):
    """That search is what would take the time."""
    swapped = {name: as_built[name[:-2] + name[:-3:-1]] for name in ANGLES}
    pilot = next_pass(first_pilot(as_built | swapped), search_glitches=True)
    assert "ij ↔ ji" in pilot.mistake and not pilot.fit.learnt
