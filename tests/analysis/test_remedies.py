"""Each remedy is tested by doing it, and the causes against a twin that has no TTL."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from remedy_study import CASES, COMMON, SPLITS, TRACKS, carried_out, fit, stated_and_true, track

from bayesttl.analysis import remedies
from bayesttl.analysis.remedies_for_tracks import remedies_for_track
from bayesttl.results.findings import CAUSES, Interval, LeftoverCurves, Requirement
from bayesttl.simulation.scenario import load_scenario


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "kind", "cause"),
    [
        ("one hour", "days", "coefficients"),
        ("no MOSA yaw jitter", "manoeuvre", "coefficients"),
        ("noisy DWS", "realignment", "sensing"),
    ],
)
def test_a_remedy_meets_the_requirement_and_half_of_it_does_not(case, kind, cause):
    name, changes = CASES[case]
    before = fit(name, [changes]).record.requirement
    assert before.verdict != "met" and before.limited_by == cause
    assert before.remedies[0].all_channels == (cause == "coefficients")
    remedy = next(remedy for remedy in before.remedies if getattr(remedy, kind))
    scenario, new_noise = load_scenario(name, [COMMON, changes]), {"ttl.seed": 0, "seed": 1}
    whole, half = (
        fit(name, [changes, new_noise, carried_out(remedy, scenario, share)]).record
        for share in (1, 0.5)
    )
    assert whole.requirement.verdict == "met" and whole.truth.leftover.worst_ratio < 1
    assert whole.requirement.worst_ratio.q95 == pytest.approx(remedy.worst_ratio, rel=0.2)
    assert half.requirement.verdict != "met"


@pytest.mark.slow
def test_all_channels_meet_it_and_then_nothing_is_searched(monkeypatch):
    name, changes = CASES["one hour"]
    monkeypatch.setattr(remedies, "Outlook", None)
    requirement = fit(name, [changes, {"fit.channels": "all"}]).record.requirement
    assert requirement.verdict == "met" and requirement.remedies == []


@pytest.mark.slow
def test_no_remedy_for_a_sensor_that_is_too_noisy():
    changes = {"duration": "1 h", "noise.dws": 5e-9, "ttl.linear": 3e-4, "fit.sensor": "stated"}
    (remedy,) = fit("paper", [changes]).record.requirement.remedies
    assert remedy.worst_ratio is None and "quieter sensor" in remedy.text


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["sensing", "motion"])
def test_the_causes_add_up_to_what_is_truly_left(cause):
    stated, true = stated_and_true(*SPLITS[cause])
    assert CAUSES[np.argmax(stated.sum(axis=1))] == cause
    for bands in np.array_split(np.arange(len(true)), 3):
        assert np.sqrt(stated[:, bands].sum() / true[bands].sum()) == pytest.approx(1, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["track, little MOSA yaw jitter", "track, both"])
def test_the_remedy_of_a_track_meets_the_requirement_and_half_of_it_does_not(case, monkeypatch):
    monkeypatch.setattr("bayesttl.commands.track.report_track", lambda *_: None)
    before, _ = track([TRACKS[case]])
    (remedy,), scenario = before.remedies, load_scenario("paper", [COMMON, TRACKS[case]])
    assert before.verdict != "met" and remedy.all_channels
    assert bool(remedy.realignment) == bool(remedy.steadier) == (case == "track, both")

    def after(share):
        new_noise = {"ttl.seed": 0, "seed": 1}
        return track([TRACKS[case], new_noise, carried_out(remedy, scenario, share)])

    whole, true = after(1)
    assert whole.verdict == "met" and true.max() < 1
    assert whole.worst_ratio.q95 == pytest.approx(remedy.worst_ratio, rel=0.25)
    if remedy.realignment:
        assert after(0.5)[0].verdict != "met"


def advice(error, sensing, motion, narrowing=None):
    """For two bands with these ASDs over the requirement; the couplings move only in the first."""
    total = np.hypot(np.hypot(error, sensing), [motion, 0]).tolist()
    curves = dict.fromkeys(["q05", "q50", "q95", "unsubtracted"], total)
    requirement = Requirement(
        verdict="not met",
        probability_met=0,
        worst_ratio=Interval(q05=0, q50=0, q95=total[0]),
        frequency=[0.006, 0.1],
        ttl_requirement=[1, 1],
        total_requirement=[3, 3],
        channels={"X": LeftoverCurves(**curves, sensing=[sensing] * 2, motion=[motion, 0])},
    )
    power = np.array([[motion**2, 0]])
    (remedy,) = remedies_for_track(requirement, np.full(24, 2e-3), power, narrowing)
    return remedy


def test_each_cause_of_a_history_gets_its_own_remedy():
    remedy = advice(0, 2, 0)
    assert remedy.realignment.bound == 8e-4 and len(remedy.realignment.mosas) == 6
    assert remedy.worst_ratio == pytest.approx(2 * 0.4) and not remedy.steadier
    remedy = advice(0.6, 0.3, 1.9)  # 0.9² − 0.6² − 0.3² = 0.6², and √2 · 1.9/0.6 = 4.5.
    assert remedy.steadier == 5 and "5 times steadier" in remedy.text and not remedy.realignment
    remedy = advice(1.8, 0, 0, narrowing=np.array(1 / 9))
    assert remedy.all_channels and remedy.worst_ratio == pytest.approx(0.6)
    assert advice(1.8, 0, 0).worst_ratio is None and "2 times better" in advice(1.8, 0, 0).text
    assert "quieter sensor" in advice(0, 100, 0).text


@given(*[st.floats(0, 30)] * 3, st.none() | st.floats(0.01, 1).map(np.array))
def test_no_remedy_of_a_history_stops_short_of_the_aim(error, sensing, motion, narrowing):
    assume(np.linalg.norm([error, sensing, motion]) > 1)
    remedy = advice(error, sensing, motion, narrowing)
    changes = remedy.all_channels or remedy.realignment or remedy.steadier
    assert remedy.worst_ratio <= remedies.AIM + 1e-9 if changes else remedy.worst_ratio is None
