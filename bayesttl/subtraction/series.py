"""Removing TTL from the six η, and writing clean TDI channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..compression.conditioning import Conditioning
from ..compression.segments import Segment, cut, ramp
from ..data import stretches as rows
from ..data.extras import with_extras
from ..data.pointing import Pointing
from ..data.recording import BLOCK, Recording
from ..instrument.constellation import ANGLES, FAR, INDEX, MOSAS, Array
from ..instrument.terms import N_PORTS, Terms
from ..likelihood.cross_spectra import PORT_ORDER
from ..parallel import ordered_map
from ..results.course import CouplingHistory
from ..tdi.chain import Chain
from ..tdi.combinations import MAX_TAPS, channels_left, mosas_of, reach
from .flags import Reason, write_flags

#: A piece lasts about so many seconds, over which a low polynomial follows the delays. It has
#: enough samples that its margins cost little, and few enough to keep the memory small.
_PIECE, _LEAST_SAMPLES, _MOST_SAMPLES = 8000.0, 4096, 2**16
#: Neighbours overlap by this share of a piece.
_OVERLAP = 1 / 16
#: Arms breathe by about 1%, so no delay is longer than this times the typical one.
_BREATHING = 1.05
#: The quasi-orthogonal channels, as weights of X, Y and Z. They go into a group of their own, since
#: a reader of link tables would take a top-level "T" for the time.
ORTHOGONAL = {
    "A": np.array([-1, 0, 1]) / np.sqrt(2),
    "E": np.array([1, -2, 1]) / np.sqrt(6),
    "T": np.array([1, 1, 1]) / np.sqrt(3),
}


def write_series(
    file: Any,
    recording: Recording,
    terms: Terms,
    theta: Array | CouplingHistory,
    conditioning: Conditioning | None,
    set_aside: Mapping[Reason, rows.Stretches],
) -> tuple[tuple[str, ...], float]:
    """Write the series and their flags. Returns the channels, and the share of good time.

    `theta` holds the coefficients of the `terms`, or is a history with constants of them.
    With a `conditioning`, what is subtracted is the TTL of the expected true angles, and the
    paths of the stiffness and the shared diode. The rows that are `set_aside` are cleaned too,
    but in pieces of their own, so that they spoil no good sample.
    """
    recording = with_extras(recording, terms.followed, terms.witnesses)
    time, masks = recording.time, rows.whole_rows(recording)
    channels = channels_left(rows.lost_arm(masks))
    mosas = mosas_of(channels)
    whole = rows.usable(recording, masks, mosas)
    stretches = rows.without(
        whole, [(a, b) for cuts in set_aside.values() for a, b in cuts if a < b]
    )
    delay = _BREATHING * rows.mean_delays(recording, stretches)[0].max()
    lags = np.repeat(conditioning.lag if conditioning else np.zeros(3), 2) / time.dt
    extra = round(np.abs(lags).max())
    margin = reach(channels, delay, time.dt, MAX_TAPS, 2) + extra
    link_margin = MAX_TAPS // 2 + 2 + int(delay / time.dt) + extra
    length = int(np.clip(round(_PIECE / time.dt), _LEAST_SAMPLES, _MOST_SAMPLES))
    pieces = cut(stretches, margin, length, int(length * _OVERLAP), 1)
    good = [(piece.start + margin, piece.stop - margin) for piece in pieces]
    # The patches reach just far enough into the good pieces to meet them, and are written first.
    patches = rows.without(whole, _inner(stretches, 2 * margin + 1))
    patches = [(a, b) for a, b in patches if rows.without([(a, b)], stretches)]
    pieces = cut(patches, margin, length, int(length * _OVERLAP), 1) + pieces
    pointing = Pointing(recording, terms=terms)
    orthogonal = ORTHOGONAL if len(channels) > 1 else {}

    def clean(piece: Segment) -> dict[str, Array]:
        chain = Chain(recording, piece.start, piece.stop, MAX_TAPS)
        signals = pointing.signals(piece.start, piece.stop)
        paths = np.zeros((3, N_PORTS, 1))
        if conditioning:
            signals, paths = conditioning.signals_and_paths(
                signals, time.dt, recording.rates, margin
            )
        regressors = pointing.regressors(piece.start, signals)
        if isinstance(theta, CouplingHistory):
            couplings = theta(time.start + time.elapsed(np.arange(piece.start, piece.stop)))
            ports, angles = terms.link_port[terms.linear], terms.flat_row[terms.linear]
            rho = np.eye(3 * N_PORTS)[:, ports] @ (couplings * regressors[angles])
            rho += terms.port_series(
                np.append(np.zeros(len(couplings)), theta.constants), regressors
            )
        else:
            rho = terms.port_series(theta, regressors)
        rho[PORT_ORDER] += paths.reshape(len(rho), -1)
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

    _write_inputs(file, recording)
    for piece, series in zip(pieces, ordered_map(clean, pieces), strict=True):
        for name, values in series.items():
            edge = link_margin if name.startswith(("eta", "d_")) else margin
            head, tail = (edge if fade == 1 else margin for fade in (piece.rise, piece.fall))
            target = _dataset(file, name, time.size, recording.unit)
            _fade_in(target, piece.start + head, values[head:-tail].copy(), piece.rise)
    write_flags(file, recording, mosas, set_aside, good)
    count = np.count_nonzero(file["flags"][:] == 0)
    return (*channels, *orthogonal), count * time.dt / time.duration


def _inner(stretches: rows.Stretches, margin: int) -> rows.Stretches:
    return [(a + margin, b - margin) for a, b in stretches if b - a > 2 * margin]


def _fade_in(target: Any, first: int, values: Array, rise: int) -> None:
    """Each piece smooths its delays by itself, so it takes over from the last one gradually."""
    if rise > 1:
        old = target[first : first + rise]
        values[:rise] -= (values[:rise] - old) * ramp(np.linspace(1, 0, rise)) ** 2
    target[first : first + len(values)] = values


def _dataset(file: Any, name: str, size: int, unit: str) -> Any:
    if name not in file:
        file.create_dataset(name, (size,), float, fillvalue=np.nan).attrs["units"] = unit
    return file[name]


def _write_inputs(file: Any, recording: Recording) -> None:
    """The times and the angles as given, and room for all six links, even those of a lost arm."""
    time = recording.time
    for mosa in MOSAS:
        _dataset(file, f"eta_{mosa}", time.size, recording.unit)
        _dataset(file, f"d_{mosa}", time.size, "s")
    angles = [name for name in recording.series if name.startswith((*ANGLES, "paa"))]
    for start in range(0, time.size, BLOCK):
        stop = min(start + BLOCK, time.size)
        times = time.start + time.elapsed(np.arange(start, stop))
        _dataset(file, "t", time.size, str(recording.epoch or "s"))[start:stop] = times
        for name in angles:
            target = _dataset(file, name, time.size, "rad/s" if recording.rates else "rad")
            target[start:stop] = recording.read([name], start, stop)[0]
