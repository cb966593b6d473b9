import pytest

import bayesttl


@pytest.fixture
def variant(result_folder):
    loaded = bayesttl.load_result(result_folder)

    def make(log_evidence, model="drift", sensor="free", **fields):
        settings = loaded.record.settings.model_copy(update={"model": model, "sensor": sensor})
        fields |= {"log_evidence": log_evidence, "log_evidence_error": 0.1, "settings": settings}
        return bayesttl.Result(loaded.record.model_copy(update=fields), loaded.groups)

    return make


def test_an_unconverged_result_is_unranked(variant):
    stray = variant(50.0, "full", converged=False)
    outcome = bayesttl.compare(stray, variant(0.0, "static"), variant(10.0))
    assert outcome.summary["best"] == "drift"
    assert [e["log_bayes_factor"] for e in outcome.summary["results"]] == [0, -10, None]
    assert sum(e["probability"] or 0 for e in outcome.summary["results"]) == pytest.approx(1)
    pair = bayesttl.compare(stray, variant(0.0))
    assert pair.summary["best"] is None
    assert "preferred" not in str(pair) and "result 1 did not converge" in str(pair)


def test_an_untrusted_result_is_ranked_and_marked(variant):
    outcome = bayesttl.compare(variant(0.0), variant(9.0, "static", trusted=False))
    assert outcome.summary["best"] == "static" and "result 2 (not trusted)" in str(outcome)


def test_results_with_other_sensor_models_are_refused(variant):
    with pytest.raises(bayesttl.InputError, match="treatment of the sensor"):
        bayesttl.compare(variant(0.0), variant(0.0, sensor="stated"))
