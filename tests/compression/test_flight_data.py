"""Gaps, glitches, manoeuvres and a lost arm."""

import numpy as np
import pytest
from support import (
    NO_DRIFT,
    NO_MOSA_YAW,
    assert_honest,
    fitted,
    over_seeds,
    scenario,
    simulated,
    warns,
    width,
)

from bayesttl import InputError
from bayesttl.commands.fit import fit_recording
from bayesttl.data import links
from bayesttl.simulation.scenario import load_scenario

FLIGHT = load_scenario("flight").model_dump()


@pytest.mark.parametrize("trouble", ["gaps", "glitches"])
def test_a_troubled_day_keeps_its_precision(trouble):
    result = fitted({"mode": "raw", "duration": "1 d", trouble: FLIGHT[trouble]})
    assert_honest(result)
    assert width(result) < 1.3 * 2.25
    data = result.summary["data"]
    assert 0.75 < data["share_used"] < 0.92
    expected = sorted(t for g in load_scenario("flight").glitches for t in g.starts) * (
        trouble == "glitches"
    )
    assert [glitch["time"] for glitch in data["glitches"]] == pytest.approx(expected, abs=15)


def test_every_kind_of_gap_gives_one_result():
    columns, gap = simulated().columns, slice(4000, 4600)

    def fit(changed, **options):
        return fit_recording(links.from_columns("test", columns | changed), scenario(**options).fit)

    def blanked(name, value=np.nan):
        values = columns[name].copy()
        values[gap] = value
        return {name: values}

    excluded = fit({}, exclude=[(4000, 4599)])
    others = [fit(blanked(name)) for name in ("eta_23", "pitch_31", "d_12", "t")]
    others += [
        fit(blanked("yaw_12", np.inf)),
        fit({name: np.delete(x, gap) for name, x in columns.items()}),
    ]
    for other in others:
        assert other.summary["data"]["share_used"] == excluded.summary["data"]["share_used"]
        np.testing.assert_allclose(other.mean, excluded.mean, atol=1e-9)
    assert (
        excluded.summary["data"]["share_used"]
        < fit({}).summary["data"]["share_used"] - 600 / 10_800
    )
    assert warns(fit({}, exclude=[(1e9, 2e9)]), "hold no data")


@pytest.mark.parametrize(
    ("series", "amplitude", "more"),
    [
        ("eta_31", 2e-11, {}),
        ("eta_21", 1e-6, {}),
        ("pitch_12", 3e-8, {}),
        ("yaw_23", 1e-4, {}),
        ("yaw_12", 3e-9, NO_MOSA_YAW),
    ],
    ids=[
        "under the TTL",
        "huge",
        "faint angle",
        "angle that hides from the residual",
        "blind direction",
    ],
)
def test_glitches_are_found_and_cut(series, amplitude, more):
    glitch = {"series": series, "amplitude": amplitude, "start": 3000, "count": 2, "every": 4000}
    results = over_seeds(3, NO_DRIFT | more | {"glitches": [glitch]}, model="static")
    assert_honest(*results)
    for result in results:
        assert [g["time"] for g in result.summary["data"]["glitches"]] == pytest.approx(
            [3000, 7000], abs=15
        )
        assert len(result.summary["degenerate_directions"]) == 6 * bool(more)


def test_clean_data_have_no_glitches():
    assert not any(result.summary["data"]["glitches"] for result in over_seeds(8))


@pytest.mark.parametrize("amplitude", [2e-8, 1e-7, 1e-5])
def test_a_manoeuvre_is_no_glitch_and_breaks_the_degeneracy(amplitude):
    manoeuvres = [
        {
            "mosas": [mosa],
            "amplitude": amplitude,
            "frequency": frequency,
            "start": 4000,
            "duration": 600,
        }
        for mosa, frequency in (("12", 0.11), ("23", 0.15), ("31", 0.19))
    ]
    results = over_seeds(3, NO_MOSA_YAW | {"manoeuvres": manoeuvres}, model="static")
    assert_honest(*results)
    for result in results:
        assert (
            not result.summary["data"]["glitches"] and not result.summary["degenerate_directions"]
        )


@pytest.mark.parametrize(
    ("arm", "channel", "mode"), [("23", "X", "raw"), ("31", "Y", "links"), ("12", "Z", "links")]
)
def test_a_lost_arm(arm, channel, mode):
    result = fitted({"lost_arm": arm, "mode": mode} | NO_DRIFT, model="static")
    assert result.summary["data"]["channels"] == [channel]
    assert warns(result, f"Arm {arm} is lost")
    assert len(result.summary["degenerate_directions"]) == 12
    seen = np.array([name[-2] == str("XYZ".index(channel) + 1) for name in result.names])
    # One channel tells rx from tx by their delays alone, which a readout's own lag resembles.
    if_known = result.sd[seen].max() * result.record.sensor.width_if_known
    assert if_known < 3e-6 and result.sd[seen].max() < 6e-6 < 1e-3 < result.sd[~seen].min()
    assert_honest(result)


def test_a_channel_that_needs_the_lost_arm_is_refused():
    with pytest.raises(InputError, match="needs arm 23"):
        fitted({"lost_arm": "23"}, channels="Y")
