"""Warnings: signs that a posterior needs care, short of the contradictions of `verdict`."""

import numpy as np
from scipy.special import chdtrc

from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..likelihood.density import quick_fit
from ..likelihood.gram import Gram


def band_levels(gram: Gram, theta: Array, covariance: Array | None = None) -> Array:
    """The residual's power over the model's, or over a fitted `covariance`: (bands, channels)."""
    model = (
        sum(gram.shares.values()) if covariance is None else covariance * gram.counts[:, None, None]
    )
    return np.einsum("bcc->bc", gram.power(theta)).real / np.einsum("bcc->bc", model).real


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
    if data.scope.noise_scale is not None:
        factor = np.sqrt(data.scope.noise_scale.max() / data.scope.noise_scale.min())
        found.append(
            f"The noise changes in time, by a factor of {factor:.2f}, and the noise model "
            f"does not. {advice}"
        )
    return found


def signal_leakage(data: Compressed, gram: Gram) -> list[str]:
    """For fits that use a Michelson channel; `gram` is that of the fitted model."""
    if data.scope.channels == "all":
        return _against_zeta(gram.for_channels(slice(1)), gram.for_channels(slice(1, 3)))
    return _against_zeta(data.zeta.for_model(gram.terms), gram) if data.zeta else []


def _against_zeta(zeta: Gram, michelson: Gram) -> list[str]:
    """A signal reaches the Michelson channels and not ζ: compare their noise and their fits."""
    (a, cov_a), (b, cov_b) = quick_fit(zeta), quick_fit(michelson)
    chi2 = float((a - b) @ np.linalg.solve(cov_a + cov_b, a - b))
    centres = (michelson.edges[1:] + michelson.edges[:-1]) / 2
    band = np.searchsorted(zeta.edges[1:-1], centres)
    excess = band_levels(michelson, b).max(axis=1) / np.maximum(band_levels(zeta, a)[band, 0], 1)
    scatter = np.sqrt(1 / michelson.counts + 1 / zeta.counts[band])
    # Behind an attitude loop, the model of the sensing noise itself may be off by a third.
    loud = np.log(excess) > np.maximum(5 * scatter, np.log(2))
    # What only reaches down a little from the band's top is laser noise that interpolation left.
    from_top = np.logical_and.accumulate(loud[::-1])[::-1]
    loud &= ~(from_top & (michelson.edges[1:] > 0.7 * michelson.edges[-1]))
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


def stated_noise(data: Compressed) -> list[str]:
    """Without a loop, no combination of the angles can be quieter than their sensing noise."""
    angles, lowest = data.dws.matrix, 1.0
    # What the stated levels and filters leave of the noise, where that is least.
    readouts = data.dws.readouts
    asd = np.exp(
        readouts["level"] / 2 + readouts.log_response(data.best.spectra.f).real.min(axis=0)
    )
    for spacecraft in range(3):
        bins = angles.steady_bins[:, spacecraft]
        pooled = np.tensordot(bins, angles.measured[:, spacecraft, :4, :4].real, 1) / bins.sum()
        pooled /= np.outer(*[asd[spacecraft]] * 2)
        present = np.flatnonzero(pooled.diagonal() > 0)
        power = np.linalg.eigvalsh(pooled[np.ix_(present, present)]).min(initial=1)
        if power < 0.9 - 5 / np.sqrt(bins.sum()):
            lowest = min(lowest, max(power, 0))
    if lowest == 1 or data.dws.inferred:
        return []
    stated = data.dws.stated.levels.max()
    return [
        f"The stated DWS noise, {stated:.3g} rad/√Hz, is above what the angles show "
        f"({stated * np.sqrt(lowest):.3g} at most), which biases the coefficients. "
        "Pass the right --dws-asd or --sensor free, and check the angles' unit."
    ]
