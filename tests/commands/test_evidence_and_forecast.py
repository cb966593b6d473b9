import numpy as np
import pytest
from support import NO_MOSA_YAW, SHORT, fitted, width

import bayesttl
from bayesttl.instrument.terms import MODEL_NAMES

EFFECTS = {
    "static": {"ttl.drift": 0},
    "drift": {"ttl.drift": 5e-4},
    "quadratic": {"ttl.drift": 5e-4, "wavefront.defocus": 0.025, "orbit.record_paa": True},
    "full": {
        "ttl": {"drift": 5e-4, "curve": 9e-4},
        "wavefront.defocus": 0.025,
        "orbit.record_paa": True,
    },
}


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_the_evidence_picks_the_model_that_made_the_data(tmp_path, model):
    data = bayesttl.simulate(
        "paper", tmp_path / "data.h5", changes=SHORT | {"duration": "12 h"} | EFFECTS[model]
    )
    outcome = bayesttl.compare(
        *(bayesttl.fit(data, model=name, sampler="laplace") for name in MODEL_NAMES)
    )
    assert outcome.summary["best"] == model
    assert outcome.summary["results"][1]["log_bayes_factor"] < -5
    assert f"The {model} model is preferred, decisively" in str(outcome)


def test_only_like_results_are_compared(tmp_path, links_file, result_folder):
    same = bayesttl.compare(result_folder, bayesttl.fit(links_file, sampler="laplace"))
    assert abs(same.summary["results"][1]["log_bayes_factor"]) < 0.05
    other_data = bayesttl.simulate("paper", tmp_path / "other.h5", changes=SHORT | {"seed": 1})
    cases = {
        "data": (other_data, {}),
        "band": (links_file, {"band": (0.01, 0.3)}),
        "noise model": (links_file, {"noise": "fixed"}),
        "channels": (links_file, {"channels": "all"}),
        "DWS noise": (links_file, {"dws_asd": 1e-11}),
        "times left out": (links_file, {"exclude": [(0, 500)]}),
    }
    for what, (data, options) in cases.items():
        with pytest.raises(bayesttl.InputError, match=f"differ in their {what}"):
            bayesttl.compare(result_folder, bayesttl.fit(data, sampler="laplace", **options))


MANOEUVRE = {"mosas": ["12"], "amplitude": 5e-8, "frequency": 0.15, "start": 2000, "duration": 900}


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({}, {}),
        ({"jitter.mosa_yaw": 1e-9, "duration": "12 h"}, {"channels": "all"}),
        ({"jitter.mosa_yaw": 3e-9, "mode": "raw", "duration": "12 h"}, {"band": (0.02, 0.2)}),
        (NO_MOSA_YAW, {"model": "static"}),
        (NO_MOSA_YAW | {"manoeuvres": [MANOEUVRE]}, {"model": "static"}),
        ({"noise.dws": 1e-9, "ttl.drift": 0}, {"model": "static"}),
        (
            {"gaps": [{"start": 1000, "duration": 900}], "lost_arm": "23", "ttl.drift": 0},
            {"model": "static"},
        ),
        (
            {"duration": "1 d", "wavefront.defocus": 0.02, "orbit.record_paa": True},
            {"model": "full"},
        ),
    ],
)
def test_forecast_matches_the_fit(changes, options):
    result = fitted(changes, **options)
    summary = bayesttl.forecast("paper", changes=SHORT | changes, **options).summary
    assert summary["rms_width"] * 1e6 == pytest.approx(width(result), rel=0.1)
    # The slow pointing that measures the quadratic terms varies much from one day to the next.
    linear = [not name.startswith("quad") for name in result.names]
    widths = np.array(list(summary["widths"].values()))
    np.testing.assert_allclose(widths[linear], result.sd[linear], rtol=0.15)
    np.testing.assert_allclose(widths, result.sd, rtol=0.5)
    assert len(summary["degenerate_directions"]) == len(result.summary["degenerate_directions"])
    predicted, found = (s["requirement"]["worst_ratio"]["q50"] for s in (summary, result.summary))
    assert predicted == pytest.approx(found, rel=0.2)


def test_scans():
    def scan(key, values, name="paper"):
        rows = bayesttl.forecast(name, scan=(key, values)).summary["scan"]["rows"]
        return [row["rms_width"] * 1e6 for row in rows]

    assert scan("mosa_yaw", [1e-9, 3e-9, 1e-8]) == pytest.approx([11.4, 4.3, 2.25], rel=0.06)
    day, four_days = scan("duration", ["1 d", "4 d"])
    assert day / four_days == pytest.approx(2, rel=0.02)
    narrow, wide = scan("band", [(0.1, 0.15), (0.005, 0.3)])
    assert narrow > 2 * wide
    without, with_one = scan("manoeuvre", [0, 1e-7], "yaw_degenerate")
    assert without > 1000 > 2 > with_one


def test_a_band_is_recommended_only_when_the_spectra_differ():
    assert bayesttl.forecast("paper").summary["recommended_band"] is None
    advice = bayesttl.forecast(
        "paper", changes={"jitter.mosa_yaw": {"asd": 3e-9, "cutoff": 0.03}}
    ).summary["recommended_band"]
    assert advice["band"][1] < 0.15
    assert advice["widest_rms_width"] < advice["rms_width"] <= 1.1 * advice["widest_rms_width"]
