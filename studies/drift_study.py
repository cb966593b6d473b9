"""The 48-coefficient fit over 20 seeds, and the TTL left in X (figures 4 and 5 of Wang et al.)."""

import numpy as np
from matplotlib.figure import Figure
from study_tools import SCRATCH, asd, cleaned, rms, save, simulate

import bayesttl
from bayesttl.noise.missions import load_mission
from bayesttl.tdi.response import Response

for channels in ("zeta", "all"):
    results = [
        bayesttl.fit(simulate("paper", {"seed": seed}), channels=channels, sampler="laplace")
        for seed in range(20)
    ]
    errors = np.array([result.mean - result.truth for result in results])
    truths = [result.summary["truth"] for result in results]
    print(
        f"{channels}: RMS error {rms(errors):.2f}, "
        f"width {rms([r.sd for r in results]):.2f} µm/rad; "
        f"drifts: error {rms(errors[:, 24:]):.2f}, width {rms([r.sd[24:] for r in results]):.2f}; "
        f"χ²/dof {np.mean([t['chi2_per_dof'] for t in truths]):.3f}; "
        f"all 48 within 10 in {np.all(np.abs(errors) < 1e-5, axis=1).sum()} of 20; "
        f"worst TTL left {max(t['leftover']['worst_ratio'] for t in truths):.2f} of the curve"
    )

# A twin with the same noise and no TTL shows what subtraction really leaves.
(SCRATCH / "none.prior").write_text("* = 0\nrx_yaw_12 = Uniform(-1e-15, 1e-15)\n")
twin = simulate("paper", {"ttl": {"linear": 0, "drift": 0}}, "twin.h5")
nothing = bayesttl.fit(twin, prior=SCRATCH / "none.prior", sampler="laplace")
quiet, data = cleaned(twin, nothing, "X"), simulate("paper")
figure = Figure(figsize=(7, 4.4), layout="constrained")
axes = figure.subplots()
axes.loglog(
    *asd(cleaned(data, nothing, "X") - quiet, 2048), color="#D55E00", lw=0.8, label="TTL in X"
)
f, mission = asd(quiet, 2048)[0], load_mission("tianqin", 0.58)
links = np.linalg.norm(Response(f, np.full(6, 0.5778)).ports(["X"])[0, :6], axis=0)
for model, colour in (("static", "#009E73"), ("drift", "#0072B2")):
    left = asd(cleaned(data, bayesttl.fit(data, model=model), "X") - quiet, 2048)[1]
    axes.loglog(f, left, color=colour, lw=0.8, label=f"left by the {model} model")
    ratio = (left / links / mission.ttl_requirement(f))[(f > 5e-3) & (f < 0.3)]
    print(
        f"{model}: TTL left in X is {np.sqrt(np.mean(ratio**2)):.2f} of the curve, "
        f"at most {ratio.max():.2f}"
    )
axes.loglog(f, links * mission.total_requirement(f), "--", color="#E69F00", label="1 pm curve")
axes.loglog(f, links * mission.ttl_requirement(f), "--", color="#CC79A7", label="0.3 pm curve")
axes.set(xlabel="frequency [Hz]", ylabel="ASD [m/√Hz]", xlim=(5e-3, 0.3), ylim=(1e-16, 1e-9))
axes.legend(frameon=False, ncols=2)
save(figure, "drift.png")
