import itertools
import re

import numpy as np
import pytest

import bayesttl
from bayesttl.analysis.verdict import decide
from bayesttl.reporting.outcomes import forecast_text, subtraction_text
from bayesttl.reporting.spectra import causes
from bayesttl.reporting.verdict import CAUSE_WORDS, MeasuredSpectra, requirement_answer
from bayesttl.results.findings import CAUSES, Remedy
from bayesttl.results.sensor import Estimate
from bayesttl.results.subtraction import Subtraction

CLAIM = re.compile(r"requirement (is )?met", re.IGNORECASE)


def flat(text):
    return " ".join(str(text).split())


def subtracted(result):
    shared = {key: getattr(result.record, key) for key in ("requirement", "trusted", "warnings")}
    return subtraction_text(
        Subtraction(output="clean.h5", channels=["X"], unit="m", share_cleaned=1, **shared)
    )


def test_only_a_trusted_and_measured_verdict_says_met(edited):
    chances = itertools.combinations_with_replacement((0, 0.5, 1), 2)
    for trusted, (probability, at_best) in itertools.product((True, False, None), chances):
        verdict = decide(probability, trusted=bool(trusted), at_best=at_best)
        assert (verdict == "met") == (trusted is True and probability == 1)
        assert (verdict == "not met") == (at_best == 0)
        result = edited(verdict, probability, trusted=trusted)
        assert result.trusted is trusted
        for text in map(flat, (result, subtracted(result), result._repr_html_())):
            assert bool(CLAIM.search(text)) == (trusted is True and verdict == "met")
            assert f"Requirement {verdict}." in text
            assert {True: "Trusted.", False: "NOT trusted.", None: "Not checked."}[trusted] in text


def test_an_old_result_was_never_measured(old):
    assert old.trusted is None and not CLAIM.search(flat(old))
    assert "Not checked." in str(old) and "Requirement unknown." in str(old)


def test_the_table_comes_first_and_the_verdict_and_warnings_last(edited):
    advice, warnings = ["All channels give 2.7 µm/rad."], ["Yaw 12 and 13 are swapped."]
    result = edited("unknown", trusted=False, warnings=warnings, advice=advice)
    assert str(result).startswith("coefficient") and "NOT trusted" in repr(result)
    assert str(result).split("\n\n")[-2] == f"Advice: {advice[0]}"
    for text in (str(result), subtracted(result)):
        last = text.split("\n\n")[-1]
        assert last.index("NOT trusted.") < last.index("Requirement unknown.")
        assert last.endswith(f"Warning: {warnings[0]}")


def test_the_sensor_in_words(edited, sensor):
    text = flat(edited(sensor=sensor))
    assert "10.012 ± 0.072, 0.000 ± 0.072 and 20.000 ± 0.072 ms" in text
    assert "An attitude loop was found" in text and "contradict the stated noise" in text
    assert "1 nrad/√Hz (90% between 0.96 and 1.04), against the stated 0.5" in text
    vague = {"level": Estimate(mean=3, sd=25), "loop_found": False, "noise_differs": False}
    text = flat(edited(sensor=sensor.model_copy(update=vague)))
    assert "cannot tell the sensor's noise level" in text and "No attitude loop" in text
    assert "0.96 and" not in text and " lag " not in flat(edited(sensor=None))


@pytest.fixture(scope="module")
def forecast():
    return bayesttl.forecast("paper").record


@pytest.mark.parametrize(
    ("probability", "words"), [(1, "would be met"), (0.5, "may or may not"), (0, "would NOT be")]
)
def test_a_forecast_speaks_as_a_prediction(forecast, probability, words):
    requirement = forecast.requirement.model_copy(update={"probability_met": probability})
    text = flat(forecast_text(forecast.model_copy(update={"requirement": requirement})))
    assert "Prediction:" in text and words in text and not CLAIM.search(text)


def test_a_forecast_names_a_bias_that_matters(forecast):
    for share in (0.19, 0.21):
        biased = forecast.model_copy(update={"rms_bias": share * forecast.rms_width})
        assert ("RMS bias" in flat(forecast_text(biased))) == (share > 0.2)


@pytest.mark.parametrize(
    ("after", "model", "words"),
    [
        (0.7, 0.7, "X is 1.00 times the noise model."),
        (12.0, 9.6, "X is 1.25 times the noise model."),
        (
            1.5,
            0.9,
            "X is 1.7 times the noise model near 1 Hz, "
            "and that excess is 3 times the 0.4 pm limit.",
        ),
        (12.0, None, "X is 30 times the 0.4 pm limit, with all its other noise."),
    ],
)
def test_the_verdict_leads_with_what_was_measured(edited, after, model, words):
    one = np.ones(3)
    measured = MeasuredSpectra("X", one, one, after * one, model and model * one, 0.4 * one)
    detail = requirement_answer(edited().record, measured).detail
    assert detail.startswith(f"Measured: after subtraction, {words} Predicted from the posterior")
    assert not CLAIM.search(detail)


def test_an_excess_in_a_part_of_the_band_is_named_but_a_single_point_is_not(edited):
    f, one = np.linspace(0.01, 0.63, 63), np.ones(63)
    for loud, words in ((f < 0.085, "3 times the noise model near 0.04 Hz"), (f < 0.015, "1.00")):
        measured = MeasuredSpectra("X", f, one, 1 + 2 * loud, one, one)
        assert f"X is {words}" in requirement_answer(edited().record, measured).detail


def test_the_figures_of_the_pilot_fit_stand_apart_from_the_verdict(edited):
    *before, verdict = str(edited()).split("\n\n")
    assert "χ²" not in verdict and "that fit is 1.01 times" in flat(" ".join(before))


def test_the_cheapest_remedy_follows_the_verdict(edited):
    remedies = [Remedy(text=f"Take {days} days.", days=days, worst_ratio=0.9) for days in (3, 9)]
    for found, words in ((remedies, "Remedy. Take 3"), ([Remedy(text="No.")], "No remedy. No.")):
        update = {"remedies": found, "limited_by": "motion"}
        requirement = edited("not met", 0).record.requirement.model_copy(update=update)
        result = edited(requirement=requirement)
        for text in (str(result), subtracted(result)):
            assert f"below 1%. {words}" in flat(text) and "couplings' own motion" in flat(text)
            assert ("Another remedy: Take 9" in text) == (found is remedies)
        assert f"below 1%. {words}" in flat(re.sub("<.*?>", "", result._repr_html_()))


def test_the_plot_of_the_causes_adds_their_squares(old):
    requirement = old.record.requirement
    limit = np.array(requirement.ttl_requirement)
    shares = {"coefficients": 3, "sensing": 4, "motion": 12, "unexplained": 0}
    update = {cause: (share * limit).tolist() for cause, share in shares.items()}
    channels = {"Y": requirement.channels["X"].model_copy(update=update)}
    (axes,) = causes(requirement.model_copy(update={"channels": channels})).axes
    assert [line.get_ydata()[0] for line in axes.lines] == pytest.approx([3, 4, 12, 13, 1])
    assert set(CAUSE_WORDS) == set(CAUSES) and " Y " in axes.get_ylabel()
