"""Warnings: signs that a posterior needs care, short of `contradictions`."""

import numpy as np
from scipy.special import chdtrc

from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..likelihood.density import quick_fit
from ..likelihood.gram import Gram
from ..likelihood.matrices import scaled_inverse

#: A band's power must be off by so many standard errors, since dozens are tested; that of all
#: bands together by the second number.
_BAND_SIGMAS, _OVERALL_SIGMAS = 5.0, 4.0
#: The residual's power over a fixed model within which widths are too narrow by at most 5%, and
#: too wide by at most 15%. One band weighs less, and may be off by the third factor.
_LEAST_POWER, _MOST_POWER, _BAND_FACTOR = 0.75, 1.1, 1.4
#: Extra power counts from this factor. Behind an attitude loop, the model of the sensing noise
#: itself may be off by a third.
_EXTRA_POWER = 2.0
#: Power that only reaches from the band's top down to this share of it is laser noise that
#: interpolation left.
_NEAR_THE_TOP = 0.7
#: The p-value at which two channels' coefficients differ. It is only a warning, so this is lax.
_DIFFERENT = 1e-4
#: The angles' power may lie this far below the stated noise without biasing the coefficients.
_BELOW_STATED = 0.9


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
    allowed = np.maximum(_BAND_SIGMAS / np.sqrt(counts), np.log(_BAND_FACTOR))
    off = np.abs(np.log(np.maximum(levels, 1e-30))) - allowed
    found = []
    sigmas = abs(np.log(overall)) * np.sqrt(counts.sum())
    if not _LEAST_POWER < overall < _MOST_POWER and sigmas > _OVERALL_SIGMAS:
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
    """A signal reaches the Michelson channels and not ζ. Has it moved their coefficients?"""
    if not (both := _zeta_and_michelson(data, gram)):
        return []
    (a, cov_a), (b, cov_b) = map(quick_fit, both)
    chi2 = float((a - b) @ scaled_inverse(cov_a + cov_b) @ (a - b))
    if chdtrc(len(a), chi2) >= _DIFFERENT:
        return []
    return [
        f"The Michelson channels disagree with ζ: their coefficients differ from its (χ² = "
        f"{chi2:.0f} for {len(a)}). A loud signal may be leaking in; compare with --channels zeta."
    ]


def extra_power(data: Compressed) -> list[str]:
    """A note, and no warning: the fit takes power that is not coherent with the angles as noise."""
    if not (both := _zeta_and_michelson(data, data.gram.for_model(data.model))):
        return []
    zeta, michelson = both
    in_zeta, in_michelson = (band_levels(gram, quick_fit(gram)[0]) for gram in both)
    edges = michelson.edges
    band = np.searchsorted(zeta.edges[1:-1], (edges[1:] + edges[:-1]) / 2)
    excess = in_michelson.max(axis=1) / np.maximum(in_zeta[band, 0], 1)
    scatter = np.sqrt(1 / michelson.counts + 1 / zeta.counts[band])
    loud = np.log(excess) > np.maximum(_BAND_SIGMAS * scatter, np.log(_EXTRA_POWER))
    from_top = np.logical_and.accumulate(loud[::-1])[::-1]
    loud &= ~(from_top & (edges[1:] > _NEAR_THE_TOP * edges[-1]))
    if not loud.any():
        return []
    k = int(np.argmax(excess * loud))
    return [
        f"From {edges[k]:.3g} to {edges[k + 1]:.3g} Hz the Michelson channels hold {excess[k]:.3g} "
        "times the power of ζ, each against its noise model. A gravitational wave or glitches of "
        "the test masses would do that. It does no harm while their coefficients agree with ζ's."
    ]


def _zeta_and_michelson(data: Compressed, gram: Gram) -> tuple[Gram, Gram] | None:
    """For fits that use a Michelson channel; `gram` is that of the fitted model."""
    if data.scope.channels == "all":
        return gram.for_channels(slice(1)), gram.for_channels(slice(1, 3))
    return (data.zeta.for_model(gram.terms), gram) if data.zeta else None


def stated_noise(data: Compressed) -> list[str]:
    """Without a loop, no combination of the angles can be quieter than their sensing noise."""
    if data.dws.inferred:
        return []
    angles, lowest = data.dws.matrix, 1.0
    # What the stated levels and filters leave of the noise, where that is least.
    readouts = data.dws.readouts
    gain = np.exp(readouts.log_response(readouts.f).real.min(axis=0))
    asd = gain * np.sqrt(readouts["level"])
    for spacecraft in range(3):
        bins = angles.steady_bins[:, spacecraft]
        pooled = np.tensordot(bins, angles.measured[:, spacecraft, :4, :4].real, 1) / bins.sum()
        pooled /= np.outer(*[asd[spacecraft]] * 2)
        present = np.flatnonzero(pooled.diagonal() > 0)
        power = np.linalg.eigvalsh(pooled[np.ix_(present, present)]).min(initial=1)
        if power < _BELOW_STATED - _BAND_SIGMAS / np.sqrt(bins.sum()):
            lowest = min(lowest, max(power, 0))
    if lowest == 1:
        return []
    stated = data.dws.stated.levels.max()
    return [
        f"The stated DWS noise, {stated:.3g} rad/√Hz, is above what the angles show "
        f"({stated * np.sqrt(lowest):.3g} at most), which biases the coefficients. "
        "Pass the right --dws-asd or --sensor free, and check the angles' unit."
    ]
