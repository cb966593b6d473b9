"""Are the drifts real? Two evidences from dynesty: python runs/fit_dynesty.py [DATA]."""

import sys

import bayesttl

data = (
    sys.argv[1] if len(sys.argv) > 1 else bayesttl.simulate("paper", "out/paper.h5", overwrite=True)
)
static = bayesttl.fit(data, model="static", sampler="dynesty")
drift = bayesttl.fit(data, model="drift", sampler="dynesty")
print(bayesttl.compare(static, drift))
