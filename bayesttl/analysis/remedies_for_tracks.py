"""What would make a history meet the requirement, from the causes of its TTL alone.

More days do not help a history: its couplings move, so only nearby data tell of each instant. Let E
be the power of the couplings' error at its 95% quantile, S that of the sensing noise, and M that of
the couplings' own motion, all over the requirement's. A band meets the aim if

    E·√((B + r²·S) / (B + S))  +  r²·S  +  2·M/k²  ≤  aim².

    r   the couplings' size after a realignment, over their size now
    k   how many times steadier the slow pointing, or the couplings, become
    B   all other noise, which is taken to fill the mission's whole budget

The root is there because the variance of a smoothed walk grows with the noise's amplitude.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..results.findings import AdvisedRealignment, Remedy, Requirement
from .remedies import AIM, ALL_CHANNELS, BOUNDS, realignment_text, round_numbers, sentences

#: The other causes must leave this share of the aim's power to the couplings' own motion.
_MOTION_SHARE = 0.25
#: The 2 above. The slow pointing is red noise, so its mean square differs between stretches of
#: data: in `studies/remedy_study.py` the next six hours show up to twice the M that was expected.
_MOTION_MARGIN = 2.0
#: All channels cost nothing, so they join a remedy if the couplings' error takes this share.
_ERROR_SHARE = 0.5


@dataclass(frozen=True)
class _Powers:
    """E, S, 2·M and B, each (Michelson channel, band)."""

    error: Array
    sensing: Array
    motion: Array
    other_noise: Array

    @classmethod
    def of(cls, requirement: Requirement, motion: Array) -> "_Powers":
        curves = [x for name, x in requirement.channels.items() if name != "zeta"]
        unit = np.array(requirement.ttl_requirement)
        total, sensing, counted = (
            (np.array([getattr(x, name) for x in curves]) / unit) ** 2
            for name in ("q95", "sensing", "motion")
        )
        # The worst of many bands is above each band's own quantile.
        beyond = max(requirement.worst_ratio.q95**2 - total.max(), 0)
        error = np.maximum(total + beyond - sensing - counted, 0)
        budget = (np.array(requirement.total_requirement) / unit) ** 2
        return cls(error, sensing, _MOTION_MARGIN * motion, budget)

    def realigned(self, share: float) -> "_Powers":
        """With couplings that are this `share` as large."""
        sensing = self.sensing * share**2
        noise = np.mean((self.other_noise + sensing) / (self.other_noise + self.sensing))
        return replace(self, error=self.error * np.sqrt(noise), sensing=sensing)

    @property
    def room(self) -> Array:
        """What E and S together may be."""
        return AIM**2 - np.minimum(self.motion, _MOTION_SHARE * AIM**2)


def remedies_for_track(
    requirement: Requirement, couplings: Array, motion: Array, narrowing: Array | None
) -> list[Remedy]:
    """For a trusted history with these 24 `couplings`.

    `motion` is M for a walk that goes on within the band. `narrowing` is the factor that all
    channels would put on E, if the history has fewer.
    """
    if requirement.verdict == "met":
        return []
    now, all_channels = _Powers.of(requirement, motion), False
    if narrowing is not None:
        narrowed = replace(now, error=now.error * narrowing)
        is_enough = np.max(narrowed.error + now.sensing + now.motion) <= AIM**2
        all_channels = bool(is_enough or now.error.max() > _ERROR_SHARE * AIM**2)
        now = narrowed if all_channels else now

    typical = np.sqrt(np.mean(couplings**2))
    for bound in (None, *(bound for bound in BOUNDS if bound < typical)):
        # At worst, every coupling ends at the bound.
        after = now.realigned(bound / typical) if bound else now
        if np.all(after.error + after.sensing <= after.room):
            return [_remedy(after, _realignment(couplings, bound) if bound else None, all_channels)]
    return [Remedy(text=_nothing_helps(after))]


def _realignment(couplings: Array, bound: float) -> AdvisedRealignment:
    linear = Terms.of("static").coefficients
    mosas = {c.mosa for c, value in zip(linear, couplings, strict=True) if abs(value) > bound}
    return AdvisedRealignment(mosas=sorted(mosas), bound=bound)


def _remedy(after: _Powers, realignment: AdvisedRealignment | None, all_channels: bool) -> Remedy:
    """With as much steadying as the `after` of the other changes still needs."""
    rest = after.error + after.sensing
    needed = float(np.sqrt(np.max(after.motion / (AIM**2 - rest))))
    steadier = min(round_numbers(needed, np.inf), default=np.ceil(needed)) if needed > 1 else None
    steps = [realignment_text(realignment)] if realignment else []
    if steadier:
        steps.append(
            f"make the pointing below the band, or the couplings, {steadier:g} times steadier"
        )
    steps += [ALL_CHANNELS] * all_channels
    ratio = float(np.sqrt(np.max(rest + after.motion / (steadier or 1) ** 2)))
    return Remedy(
        text=sentences(steps, ratio),
        all_channels=all_channels,
        realignment=realignment,
        steadier=steadier,
        worst_ratio=ratio,
    )


def _nothing_helps(finest: _Powers) -> str:
    """From the powers after the finest realignment."""
    start = "Neither all channels nor a realignment is enough."
    if np.any(finest.sensing >= finest.room):
        return f"{start} It takes a quieter sensor."
    factor = np.sqrt(np.max(finest.error / (finest.room - finest.sensing)))
    return (
        f"{start} The couplings must be known at least {factor:.2g} times better, and more days "
        "will not do that while they move. If a series explains their motion, --follow it."
    )
