"""Each remedy is tested by doing it, and the causes against a twin that has no TTL."""

import numpy as np
import pytest
from remedy_study import CASES, COMMON, SPLITS, carried_out, fit, stated_and_true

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


def history(error, sensing, motion):
    """Two bands with these ASDs over the requirement; the couplings move only in the first."""
    total = np.hypot(np.hypot(error, sensing), [motion, 0]).tolist()
    curves = dict.fromkeys(["q05", "q50", "q95", "unsubtracted"], total)
    return Requirement(
        verdict="not met",
        probability_met=0,
        worst_ratio=Interval(q05=0, q50=0, q95=total[0]),
        frequency=[0.006, 0.1],
        ttl_requirement=[1, 1],
        total_requirement=[3, 3],
        channels={"X": LeftoverCurves(**curves, sensing=[sensing] * 2, motion=[motion, 0])},
    )


def test_the_remedies_of_a_history():
    couplings = np.full(24, 2e-3)
    (remedy,) = remedies_for_track(history(0.5, 2, 0), couplings, "all")
    assert remedy.realignment.bound == 6e-4 and len(remedy.realignment.mosas) == 6
    assert remedy.worst_ratio == pytest.approx(np.hypot(0.5, 2 * 0.3))
    (remedy,) = remedies_for_track(history(0.5, 0.2, 2.7), couplings, "all")
    assert "below 6 mHz" in remedy.text and "3 times steadier" in remedy.text
    (remedy,) = remedies_for_track(history(1.8, 0, 0), couplings, "zeta")
    assert "2 times better" in remedy.text and "--channels all" in remedy.text
