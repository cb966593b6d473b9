"""Laser and clock noise leave ζ, down to the 1 pm curve (figure 3 of Wang et al.)."""

import numpy as np
from matplotlib.figure import Figure
from study_tools import asd, save, simulate

from bayesttl.data.opening import open_recording
from bayesttl.instrument.constellation import series_names
from bayesttl.noise.covariance import noise_covariance
from bayesttl.noise.missions import load_mission
from bayesttl.tdi.chain import Chain
from bayesttl.tdi.response import Response

mission = load_mission("tianqin", 0.58)
with open_recording(simulate("paper", {"ttl": {"linear": 0, "drift": 0}})) as recording:
    chain = Chain(recording, 0, recording.time.size, 128)
beats = {
    n: chain.beats[n].mean() / mission.modulation_frequency
    for n in series_names("beat_sci", "beat_ref")
}
inner = slice(200, -200)

figure = Figure(figsize=(10, 4.6), layout="constrained")
for axes, channel, symbol in zip(figure.subplots(1, 2), ("zeta", "X"), ("ζ", "X"), strict=True):
    before = chain.channel(channel)
    f, after = asd((before - chain.clock_noise(channel))[inner], 32_768)
    response = Response(f, chain.delays.mean)
    model = {
        k: v[0, 0].real for k, v in noise_covariance(mission, [channel], response, beats).items()
    }
    curve = mission.total_requirement(f) * np.linalg.norm(response.ports([channel])[0, :6], axis=0)
    axes.loglog(*asd(chain.eta[0, inner], 32_768), color="0.6", lw=0.5, label="one link")
    axes.loglog(*asd(before[inner], 32_768), color="#D55E00", lw=0.5, label="after TDI")
    axes.loglog(f, after, color="black", lw=0.5, label="after clock correction")
    axes.loglog(f, curve, color="#E69F00", label="1 pm curve")
    axes.loglog(f, np.sqrt(sum(model.values())), color="#56B4E9", label="whole model")
    axes.loglog(f, np.sqrt(model["sideband"]), "--", color="#0072B2", label="sideband model")
    axes.loglog(f, np.sqrt(model["test_mass"]), "--", color="#009E73", label="test-mass model")
    axes.set(
        xlabel="frequency [Hz]",
        ylabel=f"ASD of {symbol} [m/√Hz]",
        xlim=(4e-4, 0.5),
        ylim=(1e-16, 1),
    )
    for low, high in ((5e-4, 1e-3), (1e-3, 5e-3), (5e-3, 0.3)):
        band = (f > low) & (f < high)
        to_curve, to_model = (
            np.sqrt(np.mean(after[band] ** 2 / x[band])) for x in (curve**2, sum(model.values()))
        )
        print(
            f"{symbol}, {low:g} to {high:g} Hz: {to_curve:.2f} of the 1 pm curve, "
            f"{to_model:.2f} of the model"
        )
figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
save(figure, "noise.png")
