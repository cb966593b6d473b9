"""What is wrong with the data, whatever the coefficients are.

The best fit of all channels and all terms must leave a residual of a physical level, which is not
coherent with the angles. A failure is a symptom. A cause is named only if correcting it explains
the data, or if the angles themselves show it.
"""

from dataclasses import dataclass

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import Array
from ..likelihood.coherence import ALARM
from ..likelihood.corrections import WILD, find_mistake
from ..likelihood.cross_spectra import FINE_PER_BAND, join_fine_bands
from ..likelihood.matrices import positive
from ..results.findings import Check
from .plausibility import implausible_angles

#: The residual's ASD over the model's that no instrument explains.
_QUIETEST, _LOUDEST = 0.1, 10.0
#: And that no TTL explains. What looks coherent in such a residual is leakage.
BEYOND_TTL = 1e4
#: ln of the Bayes factor at which a stated sensor is contradicted: odds of 150 to 1.
_ODDS = 5.0
#: A free sensor explains a coherent residual if ln B is at least this share of the excess χ². All
#: of it would give a half, less the price of the sensor's terms.
_SENSOR_EXPLAINS = 0.15


@dataclass(frozen=True)
class Contradictions:
    check: Check
    #: Sentences on the symptom and its cause; none if all is well.
    reasons: list[str]
    #: The residual's coherent part over the requirement's PSD, in the bands of `Leftover`.
    measured: Array | float
    #: Whether the lengths can be compared with the requirement at all.
    physical: bool


def contradictions(data: Compressed) -> Contradictions:
    coherence, level = data.best.coherence, _residual_level(data)
    coherent = coherence.is_real and level.min() < BEYOND_TTL
    cause = data.mistake or find_mistake(data.best.spectra, data.scope.time.dt)
    oddity, symptom = implausible_angles(data), None
    if coherent:
        channels = data.scope.all_channels
        symptom = (
            f"After subtraction, {coherence.share:.0%} of the power in "
            f"{'X, Y and Z' if len(channels) > 1 else channels[0]} is still coherent with the "
            "angles, which the posterior does not predict."
        )
    elif level.min() > _LOUDEST:
        if data.best.misscaled_link:
            mosa, factor = data.best.misscaled_link
            cause = f"the unit of eta_{mosa} is wrong: times {factor:.4g}, the laser noise cancels"
        symptom = _too_loud(float(level.min()), explained=bool(cause or oddity))
    elif level.max() < _QUIETEST:
        cause = "the unit of the lengths is wrong, unless the data were simulated without noise"
        symptom = (
            f"The residual is only {level.max():.2g} times the noise model, "
            "far below any instrument's noise."
        )
    if not coherent:  # Angles that fit are the cause of no coherence, however odd they are.
        cause, oddity = cause or oddity, None
    reasons = [symptom, _explanation(data, cause, coherent)]
    if oddity and not cause:
        reasons.append(f"Besides, {oddity}.")
    if data.doubts:  # What is known of the samples or the sensor goes before any guess.
        reasons, cause = [*data.doubts, symptom], None

    measured = _coherent_power(data) if coherent else 0.0
    check = Check(
        channels=list(data.scope.all_channels),
        chi2=coherence.chi2.sum(),
        dof=coherence.dof.sum(),
        p_value=coherence.p_value,
        coherent_over_requirement=np.sqrt(np.max(measured)),
        residual_over_model=level[0],
        likely_cause=cause,
    )
    physical = coherent or _QUIETEST < level.min() < _LOUDEST
    return Contradictions(check, list(filter(None, reasons)), measured, physical)


def blames_the_data(check: Check) -> bool:
    """Whether a fit failed for its data. Couplings that merely move leave none of these signs."""
    usual_level = _QUIETEST < check.residual_over_model < _LOUDEST
    return bool(check.likely_cause) or check.p_value < ALARM or not usual_level


def _too_loud(level: float, explained: bool) -> str:
    sentence = (
        f"The residual is {level:.3g} times the noise model: laser noise has probably not "
        "cancelled. Check the delays, the MOSA labels (d_ij and eta_ij belong to the beam that "
        "MOSA ij receives), the units, and that the band ends below 0.35 of the sampling rate."
    )
    if explained or level > BEYOND_TTL:
        return sentence
    return f"{sentence} If those are right, the DWS may be too noisy to see the jitter."


def _explanation(data: Compressed, cause: str | None, coherent: bool) -> str | None:
    if cause:
        return f"The likely cause: {cause}."
    coherence, odds = data.best.coherence, data.dws.odds_against_stated or 0.0
    excess = float((coherence.chi2 - coherence.dof).sum()) if coherent else 0.0
    if odds > max(_ODDS, _SENSOR_EXPLAINS * excess):
        return (
            "The DWS is not as stated: the data prefer another noise level, a loop or a lag "
            f"(ln B = {odds:.0f}), so the estimates are biased. Use --sensor free."
        )
    if coherent:
        return (
            "None of the usual mistakes explains it: swapped labels, a wrong unit, or rates for "
            "angles."
        )
    return None


def _residual_level(data: Compressed) -> Array:
    """The best fit's residual ASD over the model's, by channel, as the median over the bands."""
    spectra = data.best.spectra
    used = spectra.counts > 0
    power = np.einsum("bcc->bc", positive(data.best.power_at(data.best.theta))).real
    shares = dict(spectra.shares)
    over_bound = np.abs(data.best.theta / data.terms.default_bounds)[data.terms.linear]
    if over_bound.max() > WILD:  # The sensing noise of such couplings explains nothing.
        del shares["dws"]
    model = np.einsum("bcc->bc", sum(shares.values())).real
    return np.sqrt(np.median(power[used] / model[used], axis=0))


def _coherent_power(data: Compressed) -> Array:
    """The coherent part of the residual over the requirement's PSD, in the bands of `Leftover`."""
    spectra, coherence = data.best.spectra, data.best.coherence
    by_port = np.einsum("bcpcp->bp", spectra.transfers).real
    links = by_port.reshape(-1, 3, 2, 2)[:, :, 0].sum(axis=(1, 2))  # The six receive ports.
    limit = data.scope.mission.ttl_requirement(spectra.f) / data.dws.stated.shape(spectra.f)
    allowed = coherence.pools @ (links * spectra.bins * limit**2)
    ratio = (np.maximum(coherence.power, 0) / allowed) @ coherence.pools
    return (join_fine_bands(ratio) / FINE_PER_BAND)[join_fine_bands(spectra.counts) > 0]
