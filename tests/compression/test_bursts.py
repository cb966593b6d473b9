"""A burst in the angles is kept if the lengths show it, and cut if they do not."""

import pytest
from support import LOOP, NO_DRIFT, NO_MOSA_YAW, assert_honest, fitted

from bayesttl.compression.bursts import Burst, sorted_out
from bayesttl.compression.glitches import Glitch

KICKS = NO_DRIFT | {"kicks": [{"start": 450, "amplitude": 3e-7, "count": 24, "every": "15 min"}]}


def cuts(result):
    return [glitch.time for glitch in result.record.data.glitches]


def fault(series, amplitude):
    return {"series": series, "amplitude": amplitude, "start": 2700, "count": 2, "every": 1800}


@pytest.mark.slow
def test_kicks_are_data_even_behind_a_loop():
    result = fitted(KICKS | LOOP | {"duration": "6 h"}, model="static", channels="all")
    assert_honest(result)
    assert result.trusted and not cuts(result) and result.record.data.share_used > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [
        [fault("yaw_12", 1e-4), fault("pitch_12", -5e-5)],
        [fault("yaw_12", 1e-4), fault("eta_12", 5e-7)],
    ],
    ids=["both angles of a diode", "an angle and a length"],
)
def test_a_fault_that_drags_the_coefficients_is_cut_among_kicks(faults):
    result = fitted(KICKS | {"glitches": faults, "duration": "2 h"}, model="static")
    assert_honest(result)
    assert result.trusted and cuts(result) == pytest.approx([2700, 4500], abs=15)


@pytest.mark.slow
def test_short_manoeuvres_need_no_flag():
    manoeuvres = [
        {"mosas": [mosa], "amplitude": size, "frequency": 0.1, "start": start, "duration": 60}
        for mosa, size, start in (("12", 1e-7, 900), ("23", 1e-7, 1800), ("31", 1e-5, 2700))
    ]
    result = fitted(NO_MOSA_YAW | {"manoeuvres": manoeuvres, "duration": "1 h"}, model="static")
    assert_honest(result)
    assert not cuts(result) and not result.record.degenerate_directions


@pytest.mark.slow
def test_keeping_glitches_keeps_a_fault_too():
    changes = {"glitches": [fault("yaw_23", 3e-7)], "duration": "1 h"}
    assert not cuts(fitted(changes, cut_glitches=False, sensor="stated"))


def test_a_burst_is_judged_where_it_weighs_most():
    def at(row, seen_in="angles of spacecraft 1"):
        return Glitch(row - 10, row + 10, row, 9.0, seen_in)

    other = at(100, "angles of spacecraft 2")
    bursts = [Burst(at(100), 0.2, False), Burst(at(101), 0.9, True), Burst(other, 0.1, False)]
    found = sorted_out([at(110, "residual"), at(500, "residual")], bursts)
    assert (found.motion, found.during_motion) == ([at(101)], [at(110, "residual")])
    assert found.glitches == [other, at(500, "residual")]
