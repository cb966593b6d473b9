"""A program written against format version 1 that uses all of docs/api.md. It must keep running."""

import numpy as np

import bayesttl

SHORT = {"mode": "links", "duration": "90 min", "ttl.drift": 0}
OPTIONS = {
    "model": "static",
    "channels": "all",
    "sampler": "laplace",
    "noise": "free",
    "prior": "default",
    "band": (0.01, 0.3),
    "mission": "tianqin",
    "dws_asd": 3.3e-11,
    "seed": 1,
    "budget": 10**6,
    "exclude": [(0, 10)],
    "cut_glitches": True,
    "condition_angles": True,
}
QUICK = {"model": "static", "sampler": "laplace"}
CAMPAIGN = {"scheduler": None, "workers": 1, "overwrite": False}

data = bayesttl.simulate(scenario="paper", output="day.h5", changes=SHORT, overwrite=False)
result = bayesttl.fit(
    data=data, output="fit", report=False, resume=False, overwrite=False, **OPTIONS
)
assert isinstance(result, bayesttl.Result) and result.converged and result.warnings == []
assert result.samples.shape[1] == len(result.names) == 24
assert np.abs((result.mean - result.truth) / result.sd).max() < 5
assert result.posterior["rx_yaw_12"].dims == ("chain", "draw")
assert result.summary["coefficients"]["rx_yaw_12"]["sd"] == result.sd[6]
assert "rx_yaw_12" in str(result) and "rx_yaw_12" in result._repr_html_()
result.corner("rx_yaw_1?").savefig("yaw.pdf")
assert bayesttl.load_result(folder="fit").summary == result.summary
assert bayesttl.report(result="fit").name == "report.html"

cleaned = bayesttl.subtract(data=data, result=result, output="cleaned.h5", overwrite=False)
assert cleaned.summary["requirement"]["probability_met"] > 0.5 and "cleaned.h5" in str(cleaned)
ranking = bayesttl.compare("fit", bayesttl.fit(data, **OPTIONS | {"model": "drift"}))
assert ranking.summary["best"] == "static" and ranking.summary["results"][1]["log_evidence"] > 0

again = bayesttl.run(
    scenario="paper",
    output="run",
    changes=SHORT,
    report=False,
    resume=False,
    overwrite=False,
    **QUICK,
)
assert again.summary["data"]["channels"] == ["zeta"]
expected = bayesttl.forecast(
    scenario="paper", scan=("mosa_yaw", [1e-9]), changes=SHORT, model="static"
)
assert expected.summary["scan"]["rows"][0]["rms_width"] > expected.summary["rms_width"]

steps = []
study = bayesttl.calibrate(
    scenario="paper",
    runs=2,
    output="study",
    changes=SHORT,
    progress=lambda *x: steps.append(x),
    **CAMPAIGN,
    **QUICK,
)
assert (
    steps[-1] == (2, 2) and 0.5 < study.summary["estimators"]["posterior"]["coverage"]["0.9"] <= 1
)
history = bayesttl.track(
    data=[data], window="45 min", output="track", progress=lambda *_: None, **CAMPAIGN, **QUICK
)
assert history.summary["jumps"] == [] and len(history.summary["windows"][1]["middle"]["mean"]) == 24

likelihood = bayesttl.build_likelihood(data, **OPTIONS)
prior = bayesttl.load_prior("default", likelihood.names)
assert prior.names == likelihood.names == result.names
assert np.all(np.isfinite(likelihood(result.samples[:9]) + prior.log_prob(result.samples[:9])))
np.testing.assert_allclose(prior.transform(np.full(24, 0.5)), (prior.minimum + prior.maximum) / 2)
bilby_likelihood, priors = bayesttl.to_bilby(likelihood, prior="ground_calibration")
assert np.isfinite(bilby_likelihood.log_likelihood(priors.sample()))

try:
    bayesttl.fit("absent.h5")
except bayesttl.InputError as error:
    assert "absent.h5" in str(error)
else:
    raise AssertionError("a missing file was not refused")
