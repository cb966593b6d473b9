"""The quickest posterior, then the likelihood called by hand: python runs/fit_laplace.py [DATA]."""

import sys

import bayesttl

data = (
    sys.argv[1] if len(sys.argv) > 1 else bayesttl.simulate("paper", "out/paper.h5", overwrite=True)
)
result = bayesttl.fit(data, sampler="laplace", prior="ground_calibration")
for name, mean, sd in zip(result.names[:24], result.mean, result.sd, strict=False):
    print(f"{name}: {mean * 1e6:8.1f} ± {sd * 1e6:.1f} µm/rad")

# What a sampler of your own needs. Both take any number of points at once.
likelihood = bayesttl.build_likelihood(data)
prior = bayesttl.load_prior("ground_calibration", likelihood.names)
log_posterior = likelihood(result.samples) + prior.log_prob(result.samples)
print(f"ln(L·π) of {len(log_posterior)} draws scatters by {log_posterior.std():.1f}")
