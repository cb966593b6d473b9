"""The cheapest change that would meet the requirement, searched for in round numbers.

From cheap to dear: all channels, more data, a manoeuvre, a realignment. The first three narrow the
coefficients. Only a realignment lowers the sensing noise that the couplings let through.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..compression.compressed import Compressed
from ..instrument.constellation import ANGLES, DAY, LEFT, MOSAS, Array
from ..results.findings import AdvisedManoeuvre, AdvisedRealignment, Remedy, Requirement
from ..samplers.target import Target
from .leftover import Leftover
from .outlook import Change, Outlook

#: A remedy aims at this share of the requirement, since the next data will differ by chance.
AIM = 0.9
#: The ASD that takes half of that power.
_HALF = AIM / np.sqrt(2)
ALL_CHANNELS = "fit with --channels all"


def round_numbers(low: float, high: float) -> list[float]:
    """About ten in each decade, in rising order."""
    digits = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    numbers = (float(f"{digit}e{power}") for power in range(-12, 3) for digit in digits)
    return [number for number in numbers if low <= number <= high]


#: The limits of what we advise are our own choices. Couplings hardly stay put for over a month;
#: a microradian is a good part of the beam's divergence; and an alignment to 30 µm/rad is a
#: hundred times finer than the one that the missions plan.
_DAYS = [hours / 24 for hours in (1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18)] + round_numbers(1, 30)
_AMPLITUDES = round_numbers(1e-9, 1e-6)
BOUNDS = round_numbers(3e-5, 0.1)[::-1]
#: Each angle is turned for this long, in s, unless that fills more than this share of the data.
_TURN, _MOST_TURNING = 600.0, 0.6
#: A manoeuvre needs so many periods to make a line, and keeps this factor below the top of the
#: band, where the sensor's response is least known.
_LEAST_PERIODS, _BELOW_THE_TOP = 10, 1.2
#: The Michelson channels have zeros at multiples of 1/(4·delay). A manoeuvre keeps this share of
#: that spacing away from them.
_FROM_ZEROS = 0.2
#: Fewer MOSAs are realigned if their bound then needs to be at most this many times finer.
_FINER = 2.0
#: The user's own channels stay, if their remedy is at most this many times as large.
_HARDLY_MORE = 1.3


def remedies(data: Compressed, target: Target, leftover: Leftover) -> list[Remedy]:
    """For a trusted fit that does not meet the requirement, cheapest first."""
    if not target.free[: data.model.size].any():
        return []
    outlook = Outlook(data, target, leftover)
    search, found = _Search(outlook), []
    if outlook.sensing_ratio() < AIM:
        found = search.narrowing(Change())
    if alone := search.on_best_channels(search.realignment, Change()):
        found.append(alone)
    # A realignment that leaves half of the budget to the coefficients, and a remedy for those.
    half = search.halfway() if outlook.sensing_ratio() > _HALF else None
    if half and (not alone or _size(alone) > _FINER * _size(half)):
        found += search.narrowing(half)
    if not found:
        return [Remedy(text=_nothing_helps(outlook))]
    return [_remedy(outlook, change) for change in found]


def with_remedies(
    requirement: Requirement, data: Compressed, target: Target, leftover: Leftover
) -> Requirement:
    """The record of a trusted fit, with `remedies` if it needs any."""
    if requirement.verdict == "met":
        return requirement
    return requirement.model_copy(update={"remedies": remedies(data, target, leftover)})


def _size(change: Change) -> float:
    """A number that grows with the effort, among changes of one kind."""
    if plan := change.manoeuvre:
        return plan.amplitude * np.sqrt(len(plan.angles))
    return change.days or (1 / change.realignment.bound if change.realignment else 0.0)


class _Search:
    """Each method finds the least change of one kind that, on top of `base`, meets the aim."""

    def __init__(self, outlook: Outlook) -> None:
        self.outlook, self.scope = outlook, outlook.data.scope
        self.has_more_channels = outlook.data.gram.channels < len(self.scope.all_channels)

    def suffices(self, change: Change) -> bool:
        return self.outlook.worst_ratio(change) <= AIM

    def least(self, changes: Sequence[Change]) -> Change | None:
        """Of changes that grow from one to the next."""
        if not changes or not self.suffices(changes[-1]):
            return None
        return changes[bisect_left(changes, True, hi=len(changes) - 1, key=self.suffices)]

    def on_best_channels(
        self, find: Callable[[Change], Change | None], base: Change
    ) -> Change | None:
        """All channels cost nothing, so they join a remedy that they make much smaller."""
        own, everything = find(base), replace(base, all_channels=True)
        if not self.has_more_channels or self.suffices(everything):
            return own
        with_all = find(everything)
        if own and (not with_all or _size(own) <= _HARDLY_MORE * _size(with_all)):
            return own
        return with_all

    def narrowing(self, base: Change) -> list[Change]:
        """The remedies for the coefficients' error."""
        everything = replace(base, all_channels=True)
        found = [
            everything if self.has_more_channels and self.suffices(everything) else None,
            self.on_best_channels(self.more_data, base),
            self.on_best_channels(self.manoeuvre, base),
        ]
        return [change for change in found if change]

    def more_data(self, base: Change) -> Change | None:
        now = self.scope.time.duration / DAY
        return self.least([replace(base, days=days) for days in _DAYS if days > 1.1 * now])

    def manoeuvre(self, base: Change) -> Change | None:
        """A scan over a few sets of angles, and over one common frequency."""
        best = None
        for angles in self._sets_of_angles():
            for plan in self._schedules(angles):
                plans = (plan.model_copy(update={"amplitude": a}) for a in _AMPLITUDES)
                changes = [replace(base, manoeuvre=plan) for plan in plans]
                cheaper = [c for c in changes if not best or _size(c) < _size(best)]
                best = self.least(cheaper) or best
        return best

    def _sets_of_angles(self) -> list[list[str]]:
        """All; one angle of all MOSAs; and one angle of one MOSA on each spacecraft."""
        mosas = [m for m in MOSAS if set(m) != set(self.scope.lost_arm or "")]
        sets = [[f"{angle}_{m}" for angle in ANGLES for m in mosas]]
        for chosen in (mosas, [m for m in mosas if m in LEFT]):
            sets += [[f"{angle}_{m}" for m in chosen] for angle in ANGLES]
        return sets

    def _schedules(self, angles: list[str]) -> list[AdvisedManoeuvre]:
        """Evenly spread over the data, once for each power of time that the model has."""
        rounds = 1 + max(c.term.power for c in self.outlook.free.coefficients)
        slot = self.scope.time.duration / (rounds * len(angles))
        duration = min(_TURN, 10 * (_MOST_TURNING * slot // 10))
        starts = [
            float(round(slot * (k + 0.5) - duration / 2)) for k in range(rounds * len(angles))
        ]
        low, high = self.scope.band
        frequencies = round_numbers(
            max(low, _LEAST_PERIODS / max(duration, 1)), round(high / _BELOW_THE_TOP, 9)
        )
        return [
            AdvisedManoeuvre(
                angles=angles * rounds, starts=starts, duration=duration, amplitude=0, frequency=f
            )
            for f in _away_from_zeros(frequencies, self.scope.delays)[::-2]
        ]

    def realignment(self, base: Change) -> Change | None:
        """The widest bound on all MOSAs, unless a few of them with a finer one do as well."""
        mosas = self.outlook.mosas_by_sensing_noise()
        if not (of_all := self.least(self._realignments(base, mosas))):
            return None
        for count in range(1, len(mosas)):
            changes = self._realignments(base, mosas[:count])
            found = self.least([c for c in changes if _size(c) <= _FINER * _size(of_all)])
            if found and self._bound_matters(found):
                return found
        return of_all

    def _bound_matters(self, change: Change) -> bool:
        """It does not if the MOSAs that are left as they are take up nearly all of the budget."""
        assert change.realignment is not None
        wider = change.realignment.model_copy(update={"bound": _FINER * change.realignment.bound})
        return self.outlook.worst_ratio(replace(change, realignment=wider)) > 1 / AIM

    def halfway(self) -> Change | None:
        """The realignment after which the sensing noise takes half of the aim's power."""

        def enough(change: Change) -> bool:
            return self.outlook.sensing_ratio(change.realignment) <= _HALF

        changes = self._realignments(Change(), self.outlook.mosas_by_sensing_noise())
        place = bisect_left(changes, True, key=enough)
        return changes[place] if place < len(changes) else None

    def _realignments(self, base: Change, mosas: list[str]) -> list[Change]:
        """From the widest bound on, each with those of the `mosas` that are above it."""
        linear, changes = self.outlook.data.terms.coefficients, []
        for bound in BOUNDS:
            above = self.outlook.too_large(AdvisedRealignment(mosas=mosas, bound=bound))
            if names := sorted({linear[k].mosa for k in np.flatnonzero(above)}):
                plan = AdvisedRealignment(mosas=names, bound=bound)
                changes.append(replace(base, realignment=plan))
        return changes


def _away_from_zeros(frequencies: list[float], delays: Array) -> list[float]:
    orders = 4 * delays.mean() * np.array(frequencies)
    near = (np.abs(orders - orders.round()) < _FROM_ZEROS) & (orders.round() > 0)
    return [f for f, too_near in zip(frequencies, near, strict=True) if not too_near]


def _remedy(outlook: Outlook, change: Change) -> Remedy:
    steps, ratio = [], outlook.worst_ratio(change)
    if change.realignment:
        steps.append(realignment_text(change.realignment))
    if change.manoeuvre:
        steps.append(_manoeuvre_text(change.manoeuvre))
    if change.days:
        now = outlook.data.scope.time.duration / DAY
        steps.append(f"take {_length(change.days)} of data in place of {_length(now)}")
    if change.all_channels:
        steps.append(ALL_CHANNELS)
    return Remedy(text=sentences(steps, ratio), worst_ratio=ratio, **vars(change))


def sentences(steps: list[str], ratio: float) -> str:
    """What to do, and the worst TTL over the requirement that it would leave."""
    *others, last = steps
    text = f"{'; '.join(others)}; and {last}" if len(others) > 1 else ", and ".join(steps)
    return f"{text[0].upper()}{text[1:]}. That should leave at most {ratio:.2g} times the limit."


def realignment_text(plan: AdvisedRealignment) -> str:
    which = "all six MOSAs" if len(plan.mosas) == len(MOSAS) else _mosas(plan.mosas)
    return f"realign {which} until each coupling is below {plan.bound * 1e3:g} mm/rad"


def _manoeuvre_text(plan: AdvisedManoeuvre) -> str:
    names = list(dict.fromkeys(plan.angles))
    angles, mosas = (
        list(dict.fromkeys(x)) for x in zip(*(n.split("_") for n in names), strict=True)
    )
    which = "all six MOSAs" if len(mosas) == len(MOSAS) else _mosas(sorted(mosas))
    rounds = len(plan.angles) // len(names)
    return (
        f"turn the {' and the '.join(angles)} of {which} one after the other, each for "
        f"{plan.duration:g} s at {plan.frequency * 1e3:g} mHz with an amplitude of "
        f"{plan.amplitude * 1e9:g} nrad"
        + (f", in {rounds} rounds spread over the data" if rounds > 1 else "")
    )


def _mosas(names: list[str]) -> str:
    *others, last = names
    return f"MOSAs {', '.join(others)} and {last}" if others else f"MOSA {last}"


def _length(days: float) -> str:
    number, unit = (round(days, 1), "day") if days > 0.99 else (round(24 * days, 1), "hour")
    return f"{number:g} {unit}{'s' * (number != 1)}"


def _nothing_helps(outlook: Outlook) -> str:
    finest = AdvisedRealignment(mosas=list(MOSAS), bound=BOUNDS[-1])
    if (ratio := outlook.sensing_ratio(finest)) > _HALF:
        return (
            "No remedy is in reach. Even with every coupling realigned to "
            f"{finest.bound * 1e3:g} mm/rad, the sensors' noise would leave {ratio:.2g} times the "
            "curve. It takes a quieter sensor."
        )
    return (
        f"No remedy is in reach: neither all channels, nor {_DAYS[-1]:g} days of data, nor a "
        f"manoeuvre of {_AMPLITUDES[-1] * 1e9:g} nrad would pin the coefficients down well enough. "
        "It takes a calibration from elsewhere, as the prior."
    )
