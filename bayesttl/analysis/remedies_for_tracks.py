"""What would make a history meet the requirement, from the causes of its TTL alone.

More days do not help a history: its couplings move, so only nearby data tell of each instant. With
E the power of the couplings' error at its 95% quantile, S that of the sensing noise and M that of
the couplings' own motion, all over the requirement's, a band meets the aim if E + S + M ≤ aim².
A realignment scales S with the square of the couplings.
"""

import numpy as np

from ..instrument.constellation import Array
from ..instrument.terms import Terms
from ..results.findings import AdvisedRealignment, Remedy, Requirement
from .remedies import AIM, BOUNDS, realignment_text, sentences


def remedies_for_track(requirement: Requirement, couplings: Array, channels: str) -> list[Remedy]:
    """For a trusted history with these 24 `couplings`, that was fitted to these `channels`."""
    if requirement.verdict == "met":
        return []
    michelson = [x for name, x in requirement.channels.items() if name != "zeta"]
    f, unit = np.array(requirement.frequency), np.array(requirement.ttl_requirement)
    total, sensing, motion = (
        (np.array([getattr(x, name) or 0 * unit for x in michelson]) / unit) ** 2
        for name in ("q95", "sensing", "motion")
    )
    if motion.max() >= AIM**2:
        return [Remedy(text=_own_motion(f[motion.max(axis=0) >= AIM**2].max(), motion.max()))]
    # The worst of many bands is above each band's own quantile.
    error = np.maximum(total * requirement.worst_ratio.q95**2 / total.max() - sensing - motion, 0)
    typical = np.sqrt(np.mean(couplings**2))
    linear = Terms.of("static").coefficients
    for bound in (bound for bound in BOUNDS if bound < np.abs(couplings).max()):
        # At worst, every coupling ends at the bound.
        ratio = float(np.sqrt(np.max(error + motion + sensing * (bound / typical) ** 2)))
        if ratio <= AIM:
            mosas = {c.mosa for c, x in zip(linear, couplings, strict=True) if abs(x) > bound}
            plan = AdvisedRealignment(mosas=sorted(mosas), bound=bound)
            text = sentences([realignment_text(plan)], ratio)
            return [Remedy(text=text, realignment=plan, worst_ratio=ratio)]
    return [Remedy(text=_narrower(error, sensing, motion, channels))]


def _own_motion(highest: float, power: float) -> str:
    return (
        f"No fit can help below {highest * 1e3:.2g} mHz. There the couplings' own motion, times "
        f"the slow pointing, leaves up to {np.sqrt(power):.2g} times the limit. One of the two "
        f"must become at least {np.sqrt(power) / AIM:.2g} times steadier."
    )


def _narrower(error: Array, sensing: Array, motion: Array, channels: str) -> str:
    room = AIM**2 - motion
    # Where the sensing noise takes more than half of what is left, a realignment must lower it too.
    factor = np.sqrt(np.max(error / (room - np.minimum(sensing, room / 2))))
    ways = "--follow a series that explains their motion"
    if channels == "zeta":
        ways = f"--channels all, or {ways}"
    text = (
        f"The couplings must be known at least {factor:.2g} times better, and more days will not "
        f"do that while they move. Try {ways}."
    )
    if (too_loud := np.sqrt(np.max(sensing / (room / 2)))) > 1:
        text += f" They must also be realigned to {1 / too_loud:.2g} of their size."
    return text
