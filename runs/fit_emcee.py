"""Fit a file with emcee, and draw a corner plot: python runs/fit_emcee.py [DATA]."""

import sys

import bayesttl

data = (
    sys.argv[1] if len(sys.argv) > 1 else bayesttl.simulate("paper", "out/paper.h5", overwrite=True)
)
result = bayesttl.fit(
    data, "out/emcee", model="drift", sampler="emcee", report=False, overwrite=True
)
print(result)
result.corner("?x_yaw_1?").savefig("out/emcee/yaw.png")
