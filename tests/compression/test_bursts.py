"""A burst in the angles is kept if the lengths show it, and cut if they do not."""

import pytest
from support import LOOP, NO_DRIFT, NO_MOSA_YAW, assert_honest, fitted, over_seeds, width

from bayesttl.compression.bursts import Burst, sorted_out
from bayesttl.compression.glitches import Glitch

KICKS = NO_DRIFT | {"kicks": [{"start": 450, "amplitude": 3e-7, "count": 24, "every": "15 min"}]}


def cuts(result):
    return [glitch.time for glitch in result.record.data.glitches]


def fault(series, amplitude):
    return {"series": series, "amplitude": amplitude, "start": 3000, "count": 2, "every": 4000}


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, LOOP], ids=["open loop", "closed loop"])
def test_kicks_are_data(more):
    result = fitted(KICKS | more | {"duration": "6 h"}, model="static", channels="all")
    assert_honest(result)
    assert result.trusted and not cuts(result) and result.record.data.share_used > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(
    "faults",
    [
        [fault("yaw_23", 1e-4)],
        [fault("yaw_12", 1e-4), fault("pitch_12", -5e-5)],
        [fault("yaw_12", 1e-4), fault("eta_12", 5e-7)],
    ],
    ids=["one readout", "both angles of a diode", "an angle and a length"],
)
def test_a_fault_that_drags_the_coefficients_is_cut_among_kicks(faults):
    result = fitted(KICKS | {"glitches": faults}, model="static")
    assert_honest(result)
    assert result.trusted and cuts(result) == pytest.approx([3000, 7000], abs=15)


@pytest.mark.slow
def test_short_manoeuvres_need_no_flag():
    manoeuvres = [
        {"mosas": [mosa], "amplitude": size, "frequency": 0.1, "start": start, "duration": 60}
        for mosa, size, start in (("12", 1e-7, 4000), ("23", 1e-7, 6000), ("31", 1e-5, 8000))
    ]
    results = over_seeds(2, NO_MOSA_YAW | {"manoeuvres": manoeuvres}, model="static")
    assert_honest(*results)
    assert not any(cuts(result) or width(result) > 10 for result in results)


@pytest.mark.slow
def test_keeping_glitches_keeps_a_fault_too():
    assert not cuts(fitted({"glitches": [fault("yaw_23", 3e-7)]}, cut_glitches=False))


def test_a_burst_is_judged_where_it_weighs_most():
    def at(row, seen_in="angles of spacecraft 1"):
        return Glitch(row - 10, row + 10, row, 9.0, seen_in)

    other = at(100, "angles of spacecraft 2")
    bursts = [Burst(at(100), 0.2, False), Burst(at(101), 0.9, True), Burst(other, 0.1, False)]
    found = sorted_out([at(110, "residual"), at(500, "residual")], bursts)
    assert (found.motion, found.during_motion) == ([at(101)], [at(110, "residual")])
    assert found.glitches == [other, at(500, "residual")]
