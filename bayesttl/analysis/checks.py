"""Warnings: the signs in the data that a posterior should not be taken at face value."""

import numpy as np
from scipy.special import chdtrc

from ..compression.compressed import Compressed
from ..compression.conditioning import AngleSpectra
from ..instrument.coefficients import MODELS
from ..instrument.constellation import Array
from ..likelihood.density import Likelihood, quick_fit
from ..likelihood.gram import Gram


def band_levels(gram: Gram, theta: Array, covariance: Array | None = None) -> Array:
    """The residual's power over the model's, or over a fitted `covariance`: (bands, channels)."""
    model = (
        sum(gram.shares.values()) if covariance is None else covariance * gram.counts[:, None, None]
    )
    return np.einsum("bcc->bc", gram.power(theta)).real / np.einsum("bcc->bc", model).real


def laser_noise(data: Compressed) -> list[str]:
    """Judged by the pilot fit, so that a bad prior is not blamed on the lasers."""
    levels = np.median(band_levels(data.gram, data.pilot[0]), axis=0)
    if levels.max() < 10**2:
        return []
    return [
        f"The residual is {np.sqrt(levels.max()):.3g} times the noise model: laser noise has "
        "probably not cancelled. Check the delays, the MOSA labels (d_ij and eta_ij belong to the "
        "beam that MOSA ij receives), the units, and that the band ends below 0.35 of the "
        "sampling rate."
    ]


def noise_model(data: Compressed, gram: Gram, theta: Array, covariance: Array) -> list[str]:
    """For `fixed` and `physical` noise, whose widths are only as good as the model."""
    levels, counts = band_levels(gram, theta, covariance), gram.counts[:, None]
    advice = "The widths are not to be trusted; use --noise free."
    # The fit itself takes up half a bin's power for each coefficient.
    overall = (levels * counts).sum() / (counts.sum() * gram.channels - gram.size / 2)
    off = np.abs(np.log(np.maximum(levels, 1e-30))) - np.maximum(5 / np.sqrt(counts), np.log(1.4))
    found = []
    if not 0.75 < overall < 1.1 and abs(np.log(overall)) * np.sqrt(counts.sum()) > 4:
        found.append(
            f"The residual's ASD is {np.sqrt(overall):.3g} times the noise model. {advice}"
        )
    elif off.max() > 0:
        band, channel = np.unravel_index(np.argmax(off), off.shape)
        found.append(
            f"The residual's ASD is {np.sqrt(levels[band, channel]):.3g} times the noise model "
            f"from {gram.edges[band]:.3g} to {gram.edges[band + 1]:.3g} Hz. {advice}"
        )
    if data.levels is not None:
        factor = np.sqrt(data.levels.max() / data.levels.min())
        found.append(
            f"The noise changes in time, by a factor of {factor:.2f}, and the noise model "
            f"does not. {advice}"
        )
    return found


def sensing_noise(angles: AngleSpectra) -> list[str]:
    """No combination of the angles can be quieter than their sensing noise."""
    lowest = 1.0
    for spacecraft in range(3):
        bins = angles.bins[:, spacecraft]
        pooled = np.tensordot(bins, angles.spectral[:, spacecraft].real, 1) / bins.sum()
        present = np.flatnonzero(pooled.diagonal() > 0)
        power = np.linalg.eigvalsh(pooled[np.ix_(present, present)]).min(initial=1)
        if power < 0.9 - 5 / np.sqrt(bins.sum()):
            lowest = min(lowest, max(power, 0))
    if lowest == 1:
        return []
    stated = angles.noise.levels.max()
    return [
        f"The stated DWS noise, {stated:.3g} rad/√Hz, is above what the angles show "
        f"({stated * np.sqrt(lowest):.3g} at most), which biases the coefficients. "
        "Pass the right --dws-asd, and check the angles' unit."
    ]


def angle_units(angles: AngleSpectra) -> list[str]:
    power = np.einsum("bcii->bci", angles.spectral).real * angles.noise.scale**2
    level = np.sqrt(np.median(power, axis=0).max())
    if level < 1e-5:
        return []
    return [f"The angles jitter by {level:.2g} rad/√Hz, far too much: they may not be in radians."]


def larger_model(data: Compressed, theta: Array) -> list[str]:
    """Whether all 78 coefficients, free of the user's prior, fit much better."""
    likelihood, size = Likelihood(data.gram, "free"), MODELS["full"]
    best = data.pilot[0]
    gain = 2 * (likelihood.at(best) - likelihood.at(np.pad(theta, (0, size - len(theta)))))
    if chdtrc(size, max(gain, 0)) > 1e-6:
        return []
    return [
        f"All {size} coefficients with a wide prior fit much better (Δχ² = {gain:.0f}). "
        "The model is too small, or the prior is at odds with the data, so the estimates are "
        "biased. Try a larger --model, and `bayesttl compare`."
    ]


def signal_leakage(data: Compressed, gram: Gram) -> list[str]:
    """For fits that use a Michelson channel; `gram` is that of the fitted model."""
    if data.channels == "all":
        return _against_zeta(gram.for_channels(slice(1)), gram.for_channels(slice(1, 3)))
    return _against_zeta(data.zeta.for_model(gram.size), gram) if data.zeta else []


def _against_zeta(zeta: Gram, michelson: Gram) -> list[str]:
    """A signal reaches the Michelson channels and not ζ: compare their noise and their fits."""
    (a, cov_a), (b, cov_b) = quick_fit(zeta), quick_fit(michelson)
    chi2 = float((a - b) @ np.linalg.solve(cov_a + cov_b, a - b))
    centres = (michelson.edges[1:] + michelson.edges[:-1]) / 2
    band = np.searchsorted(zeta.edges[1:-1], centres)
    excess = band_levels(michelson, b).max(axis=1) / np.maximum(band_levels(zeta, a)[band, 0], 1)
    scatter = np.sqrt(1 / michelson.counts + 1 / zeta.counts[band])
    loud = np.log(excess) > np.maximum(5 * scatter, np.log(1.5))
    reasons = []
    if loud.any():
        k = int(np.argmax(excess * loud))
        reasons.append(
            f"they hold {excess[k]:.3g} times its power, relative to the model, from "
            f"{michelson.edges[k]:.3g} to {michelson.edges[k + 1]:.3g} Hz"
        )
    if chdtrc(len(a), chi2) < 1e-4:
        reasons.append(f"their coefficients differ from its (χ² = {chi2:.0f} for {len(a)})")
    if not reasons:
        return []
    return [
        f"The Michelson channels disagree with ζ: {', and '.join(reasons)}. "
        "A loud signal may be leaking in; compare with --channels zeta."
    ]
