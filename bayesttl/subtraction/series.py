"""Removing TTL from the six η, and writing clean TDI channels."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..compression.conditioning import Conditioning
from ..compression.segments import Segment, cut, ramp
from ..data import stretches as rows
from ..data.pointing import Pointing
from ..data.recording import BLOCK, Recording
from ..instrument.coefficients import PORTS, ROWS, port_series
from ..instrument.constellation import ANGLES, FAR, INDEX, MOSAS, Array
from ..parallel import ordered_map
from ..tdi.chain import Chain
from ..tdi.combinations import MAX_TAPS, channels_left, mosas_of, reach

_PIECE, _LONGEST_PIECE = 8000.0, 2**16
#: The quasi-orthogonal channels, as weights of X, Y and Z. They go into a group of their own, since
#: a reader of link tables would take a top-level "T" for the time.
_ORTHOGONAL = {
    "A": np.array([-1, 0, 1]) / np.sqrt(2),
    "E": np.array([1, -2, 1]) / np.sqrt(6),
    "T": np.array([1, 1, 1]) / np.sqrt(3),
}


def write_series(
    file: Any,
    recording: Recording,
    theta: Array | Callable[[Array], Array],
    conditioning: Conditioning | None,
) -> tuple[tuple[str, ...], float]:
    """Write pieces that fade into each other, since each smooths its delays by itself.

    `theta` holds the coefficients, or gives the 24 linear couplings, (24, n), at any times.
    With a `conditioning`, what is subtracted is the TTL of the expected true angles.
    """
    time, masks = recording.time, rows.whole_rows(recording)
    channels = channels_left(rows.lost_arm(masks))
    mosas = mosas_of(channels)
    stretches = rows.usable(recording, masks, mosas)
    delay = 1.05 * rows.mean_delays(recording, stretches)[0].max()
    lags = np.repeat(conditioning.lag if conditioning else np.zeros(3), 2) / time.dt
    extra = round(np.abs(lags).max())
    margin = reach(channels, delay, time.dt, MAX_TAPS, 2) + extra
    link_margin = MAX_TAPS // 2 + 2 + int(delay / time.dt) + extra
    length = max(min(round(_PIECE / time.dt), _LONGEST_PIECE), 4096)
    pieces = cut(stretches, margin, length, length // 16, 1)
    pointing = Pointing(recording)
    orthogonal = _ORTHOGONAL if len(channels) > 1 else {}

    def clean(piece: Segment) -> dict[str, Array]:
        chain = Chain(recording, piece.start, piece.stop, MAX_TAPS)
        angles = pointing.angles(piece.start, piece.stop)
        if conditioning:
            angles = conditioning.apply(angles, time.dt, recording.rates, margin)
        regressors = pointing.regressors(piece.start, angles)
        if callable(theta):
            couplings = theta(time.start + time.elapsed(np.arange(piece.start, piece.stop)))
            rho = np.eye(12)[:, PORTS[:24]] @ (couplings * regressors[ROWS[:24]])
        else:
            rho = port_series(theta, regressors)
        ttl = [
            chain.apply((), rho[k], lags[k])
            + chain.apply((f"D_{m}",), rho[6 + FAR[k]], lags[FAR[k]])
            for k, m in enumerate(MOSAS)
        ]
        eta = chain.eta - ttl
        lengths = {f"eta_{m}": eta[INDEX[m]] for m in mosas}
        for channel in channels:
            clock = chain.clock_noise(channel)
            lengths[channel] = chain.channel(channel, eta) - clock
            if recording.raw:
                lengths[f"clock_correction/{channel}"] = clock
        for name, weights in orthogonal.items():
            lengths[f"aet/{name}"] = weights @ [lengths[c] for c in "XYZ"]
        delays = {f"d_{m}": -chain.delays.shift((f"D_{m}",)) for m in mosas}
        return {name: x * recording.to_file_unit for name, x in lengths.items()} | delays

    def dataset(name: str, unit: str) -> Any:
        if name not in file:
            file.create_dataset(name, (time.size,), float, fillvalue=np.nan).attrs["units"] = unit
        return file[name]

    for mosa in MOSAS:
        dataset(f"eta_{mosa}", recording.unit)
        dataset(f"d_{mosa}", "s")
    for start in range(0, time.size, BLOCK):
        stop = min(start + BLOCK, time.size)
        dataset("t", "s")[start:stop] = time.start + time.elapsed(np.arange(start, stop))
        for name in recording.series:
            if name.startswith((*ANGLES, "paa")):
                unit = "rad/s" if recording.rates else "rad"
                dataset(name, unit)[start:stop] = recording.read([name], start, stop)[0]
    for piece, series in zip(pieces, ordered_map(clean, pieces), strict=True):
        for name, values in series.items():
            edge = link_margin if name.startswith(("eta", "d_")) else margin
            head, tail = (edge if length == 1 else margin for length in (piece.rise, piece.fall))
            target, first = dataset(name, recording.unit), piece.start + head
            values = values[head:-tail].copy()
            if piece.rise > 1:
                old = target[first : first + piece.rise]
                values[: piece.rise] -= (values[: piece.rise] - old) * ramp(
                    np.linspace(1, 0, piece.rise)
                ) ** 2
            target[first : first + len(values)] = values
    cleaned = sum(p.stop - p.start - 2 * margin - p.rise * (p.rise > 1) for p in pieces)
    return (*channels, *orthogonal), cleaned * time.dt / time.duration
