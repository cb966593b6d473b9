"""The noise covariance of TDI channels: each source, carried through their algebra."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..instrument.constellation import INDEX, MOSAS, Array, adjacent, far
from ..instrument.terms import N_LINEAR, N_PORTS
from ..tdi.combinations import clock_terms, eta_terms, sideband_terms
from ..tdi.response import Response
from .missions import Mission


def check_table_serves(mission: Mission, channels: Sequence[str]) -> None:
    """Refuse to fit channels that a table of ζ's noise does not describe."""
    if mission.noise.zeta and tuple(channels) != ("zeta",):
        raise InputError(
            "a table of ζ's noise says nothing of the Michelson channels; "
            "give the sources' spectra in a mission file instead"
        )


def outer(transfers: Array) -> Array:
    """Σ over inputs of T·Tᴴ, from (channels, inputs, f) to (channels, channels, f)."""
    return np.einsum("cif,dif->cdf", transfers, transfers.conj())


def noise_covariance(
    mission: Mission,
    channels: Sequence[str],
    response: Response,
    beats: Mapping[str, float] | None = None,
) -> dict[str, Array]:
    """One-sided cross spectra in m²/Hz by group, each (channels, channels, f), without DWS noise.

    `beats` holds the beat frequencies of raw data, divided by the modulation frequency. Link
    tables, which come without clock noise, also come without the noise of its correction.
    """
    noise, f = mission.noise, response.f
    if noise.zeta:
        # Michelson channels that only serve to learn the sensor keep the mission's own model.
        plain = mission.model_copy(update={"noise": noise.model_copy(update={"zeta": None})})
        total = np.sum(list(noise_covariance(plain, channels, response, beats).values()), axis=0)
        k = channels.index("zeta")
        total[k], total[:, k] = 0, 0
        total[k, k] = noise.zeta(f) ** 2
        return {"oms": total}
    t = _measurement_transfers(channels, response, beats)
    omega = 2 * np.pi * np.maximum(f, 1e-9)

    def source(asd: Array, entries: Iterable[Array]) -> Array:
        """Independent noises of one spectrum, each with its own way into the channels."""
        return asd**2 * outer(np.stack(list(entries), axis=1))

    def readout(name: str, asd: Array) -> Array:
        return source(asd, (t[f"{name}_{m}"] for m in MOSAS))

    def both_beams(name: str, mosa: str) -> Array:
        return t[f"{name}_{mosa}"] + t[f"{name}_sb_{mosa}"]

    optical = noise.optical(f)
    groups = {
        "oms": readout("sci", np.hypot(noise.isi(f), optical))
        + readout("tmi", np.hypot(noise.tmi(f), optical))
        + readout("ref", np.hypot(noise.rfi(f), optical))
        + source(noise.backlink(f), (both_beams("tmi", m) + both_beams("ref", m) for m in MOSAS)),
        "test_mass": readout("tmi", 2 * noise.test_mass(f) / omega**2),
    }
    if beats is not None:
        # A wrong delay leaves the laser's frequency noise, times the error, in its link.
        groups["oms"] += readout("sci", noise.laser(f) * mission.wavelength * noise.ranging_bias)
        modulations = (
            t[f"sci_sb_{m}"]
            - t[f"sci_sb_{far(m)}"] * response.phasor((f"D_{far(m)}",))
            + t[f"ref_sb_{m}"]
            - t[f"ref_sb_{adjacent(m)}"]
            for m in MOSAS
        )
        timing = noise.modulation(f) / omega
        groups["sideband"] = (
            readout("sci_sb", np.hypot(noise.isi_sideband(f), optical))
            + readout("ref_sb", np.hypot(noise.rfi_sideband(f), optical))
            + source(timing * mission.modulation_frequency * mission.wavelength, modulations)
        )
    return groups


def _measurement_transfers(
    channels: Sequence[str], response: Response, beats: Mapping[str, float] | None
) -> dict[str, Array]:
    """From each interferometer's readout to the clock-corrected channels, (channels, f)."""
    shape = (len(channels), len(response.f))
    transfers: dict[str, Array] = defaultdict(lambda: np.zeros(shape, dtype=complex))
    links = response.ports(channels)
    clock = np.zeros((6, *shape), dtype=complex)
    if beats is not None:
        for c, channel in enumerate(channels):
            for (mosa, operators), weights in clock_terms(channel).items():
                beat = sum(weight * beats[name] for name, weight in weights.items())
                clock[INDEX[mosa], c] -= beat * response.phasor(operators)
    for k, mosa in enumerate(MOSAS):
        for terms, transfer in ((eta_terms(mosa), links[:, k]), (sideband_terms(mosa), clock[k])):
            for name, factor, operators in terms:
                transfers[name] += transfer * (factor * response.phasor(operators))
    return transfers


def sensing_covariance(ports: Array, coupling: Array, scale: Array, weights: Array) -> Array:
    """The cross spectra that errors in the signals leave in the channels, (channels, channels, f).

    `ports` is from `Response.ports`. `coupling` holds the linear couplings, then any witnesses'.
    The errors have the covariance `weights`, (f, spacecraft, signal, signal), in units of `scale`.
    """
    count, _, bins = ports.shape
    by_side = ports.reshape(count, 2, 6, bins)
    linear, *witnesses = np.split(coupling, range(N_LINEAR, len(coupling), 3 * N_PORTS))
    parts = [np.einsum("csmf,sam->fmac", by_side, linear.reshape(2, 2, 6))]
    parts += [np.einsum("csmf,sm->fmc", by_side, x.reshape(2, 6)) for x in witnesses]
    transfer = np.concatenate([x.reshape(bins, 3, -1, count) for x in parts], 2) * scale[..., None]
    return np.einsum("fkic,fkid->cdf", transfer, weights @ transfer.conj())
