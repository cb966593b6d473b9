"""A program that uses what commit 6f97341 added to docs/api.md. It must keep running.

The first release's program uses the rest.
"""

from pathlib import Path

import h5py
import numpy as np

import bayesttl

HOUR = {"mode": "links", "duration": "1 h", "ttl.drift": 0, "ttl.seed": 0}
QUICK = {"model": "static", "sampler": "laplace", "sensor": "stated"}

first, second = (
    bayesttl.simulate("paper", f"{k}.h5", changes=HOUR | {"start": f"{k} h", "seed": k})
    for k in range(2)
)
both = bayesttl.fit(data=[second, first], output="both", report=False, **QUICK)
assert both.trusted is True and both.summary["requirement"]["verdict"] in ("met", "unknown")
assert bayesttl.report(result="both", corners=False).name == "report.html"

# An earlier result as the prior of later data.
bayesttl.fit(first, "first", report=False, **QUICK)
result = bayesttl.fit(second, prior="first", **QUICK)
np.testing.assert_allclose(result.sd, both.sd, rtol=0.3)
likelihood = bayesttl.build_likelihood([second], model="static", sensor="free")
prior = bayesttl.load_prior("first", likelihood.names, data=second, model="static")
assert np.all(np.isfinite(likelihood(result.samples[:9]) + prior.log_prob(result.samples[:9])))

# Another team's file, cleaned into a Mojito file.
with h5py.File(first) as ours, h5py.File("theirs.h5", "w") as theirs:
    theirs.update({name.replace("yaw_", "phi/"): ours[name][:] for name in set(ours) - {"truth"}})
Path("layout.toml").write_text('yaw = "phi/{ij}"\n', encoding="utf-8")
assert bayesttl.fit("theirs.h5", layout="layout.toml", **QUICK).trusted
cleaned = bayesttl.subtract("theirs.h5", "both", "l1.h5", format="mojito", layout="layout.toml")
assert cleaned.summary["trusted"]

# A linked track, and subtraction along it.
history = bayesttl.track([first, second], "1 h", "track", link=True, workers=1, channels="all")
assert history.summary["link"]["walk"]["q50"] > 0 and len(history.summary["link"]["drift"]) == 24
assert [window["trusted"] for window in history.summary["windows"]] == [True, True]
assert history.summary["windows"][0]["requirement"]["verdict"] in ("met", "unknown")
assert bayesttl.subtract(second, "track", "along.h5", format="native").summary["trusted"]
assert bayesttl.report("track").name == "report.html"

expected = bayesttl.forecast("closed_loop", changes=HOUR, model="static", sensor="stated")
assert expected.summary["rms_width"] > 0
