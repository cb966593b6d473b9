"""MOSA yaw jitter of 0, 1, 3 and 10 nrad/√Hz (table II of Wang et al.); means over 5 seeds."""

import numpy as np
from matplotlib.figure import Figure
from study_tools import least_squares, rms, save, simulate

import bayesttl

print("| jitter | channels | LS error | error | width | forecast | χ²/dof | blind | left |")
print("| --- " * 9 + "|")
for level in (0, 1, 3, 10):
    changes = {"jitter.mosa_yaw": level * 1e-9}
    files = [simulate("yaw_study", changes | {"seed": seed}, f"{seed}.h5") for seed in range(5)]
    for channels in ("zeta", "all"):
        results = [bayesttl.fit(data, channels=channels, sampler="laplace") for data in files]
        truths = [result.summary["truth"] for result in results]
        forecast = bayesttl.forecast("yaw_study", changes=changes, channels=channels)
        figures = [
            rms([least_squares(result) - result.truth for result in results]),
            rms([result.mean - result.truth for result in results]),
            rms([result.sd for result in results]),
            forecast.summary["rms_width"] * 1e6,
            np.mean([truth["chi2_per_dof"] for truth in truths]),
            np.mean([len(result.summary["degenerate_directions"]) for result in results]),
            np.mean([truth["leftover"]["worst_ratio"] for truth in truths]),
        ]
        cells = " | ".join(f"{float(f'{value:.3g}'):g}" for value in figures)
        print(f"| {level} | {channels} | {cells} |", flush=True)

# The picture in the README: what each choice of channels sees of spacecraft 1.
data = simulate("yaw_degenerate")
figure = Figure(figsize=(10, 3.7), layout="constrained")
pair, sums, left = figure.subplots(1, 3)
for channels, label, colour in (("zeta", "ζ alone", "#56B4E9"), ("all", "all channels", "#003F63")):
    result = bayesttl.fit(data, model="static", channels=channels)
    c = {name: result.samples[:, k] * 1e3 for k, name in enumerate(result.names)}
    style = {"color": colour, "lw": 0, "rasterized": True, "label": label}
    pair.scatter(c["rx_yaw_12"], c["rx_yaw_13"], 22 if channels == "zeta" else 3, **style)
    sums.scatter(c["rx_yaw_12"] + c["rx_yaw_13"], c["tx_yaw_12"] + c["tx_yaw_13"], 3, **style)
    requirement = result.summary["requirement"]
    f, curves = requirement["frequency"], requirement["channels"]["X"]
    left.fill_between(f, *(np.array(curves[q]) * 1e12 for q in ("q05", "q95")), color=colour, lw=2)
true = dict(zip(result.names, result.truth * 1e3, strict=True))
star = {"color": "#D55E00", "marker": "*", "s": 140, "ec": "white", "zorder": 3, "label": "truth"}
pair.scatter(true["rx_yaw_12"], true["rx_yaw_13"], **star)
sums.scatter(true["rx_yaw_12"] + true["rx_yaw_13"], true["tx_yaw_12"] + true["tx_yaw_13"], **star)
left.loglog(f, np.array(requirement["ttl_requirement"]) * 1e12, "--", color="#CC79A7")
left.text(0.03, 0.38, "0.3 pm requirement", color="#A04E7E")
rx, tx = (f"C_{{12}}^{{\\varphi,\\rm {s}}} + C_{{13}}^{{\\varphi,\\rm {s}}}" for s in ("RX", "TX"))
pair.set(xlabel=f"${rx.split(' + ')[0]}$ [mm/rad]", ylabel=f"${rx.split(' + ')[1]}$ [mm/rad]")
sums.set(xlabel=f"${rx}$ [mm/rad]", ylabel=f"${tx}$ [mm/rad]")
left.set(xlabel="frequency [Hz]", ylabel="TTL left in X [pm/√Hz], 90%")
pair.set_title("The pair's sum is unseen")
sums.set_title("All channels tie the two sums")
left.set_title("What stays blind does no harm")
legend = pair.legend(frameon=False, loc="lower right")
for handle in legend.legend_handles[:2]:
    handle.set_sizes([30])
save(figure, "yaw.png")
