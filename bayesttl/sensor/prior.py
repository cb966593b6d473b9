"""The prior of the readouts' parameters: groups of Gaussian amplitudes of uncertain width.

    parameters = mean + Σ_g U_g·z_g,    z_g ~ N(0, w_g²·I)

U_g says which parameters the amplitudes z_g of group g move together. Every group is always on,
since a departure that is too small to detect can still bias the coefficients by many σ. Its width
w_g is log-uniform within a range; `widths` averages over it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from ..instrument.constellation import Array
from ..instrument.terms import N_ANGLES
from ..noise.sensing import SensingNoise
from .parameters import LOOP_SPLINES, N_PARAMETERS, PLACES
from .splines import splines

ADDED_LEVELS, OWN_LOOPS = "added_levels", ("mode_loops", "spacecraft_loops")
#: Of the added levels, over the typical noise: about the least by which two sensors differ.
_ADDED_WIDTH = 0.3
#: By name: what the group describes, the unit of its width, and the default range of that width.
#: No figures for such sensors are published, so the ranges run from what no day of data can see to
#: what an instrument team would surely have noticed.
GROUPS = {
    "noise": ("the common noise: its level, its colour and the loop", "stated PSD", (2.1, 2.1)),
    "mode_loops": ("loops that differ between pitch and yaw, or spacecraft and MOSA",
                   "stated PSD", (1e-3, 1.0)),
    "spacecraft_loops": ("loops that differ between the spacecraft", "stated PSD", (1e-3, 0.3)),
    # No two sensors are equal, so this range stops short of zero.
    "levels": ("each readout's own noise level", "common PSD", (0.2, 2.0)),
    # Those factors leave the widest part of the common level alone. The data may hardly see it, and
    # a product of two such numbers is far from Gaussian. `loud_readouts` widens these where needed.
    ADDED_LEVELS: ("noise that a readout adds to the common level", "stated PSD",
                   (_ADDED_WIDTH,) * 2),
    "spacecraft_lags": ("each spacecraft's lag", "s", (0.07, 0.07)),
    "lags": ("each readout's own lag", "s", (1e-5, 3e-2)),
    "filter": ("the filter that all readouts share", "ln R at the band's top", (1e-5, 0.3)),
    "filters": ("each readout's own filter", "ln R at the band's top", (1e-5, 0.1)),
    "diode": ("noise that a length shares with the angles of its diode", "correlation",
              (1e-3, 0.5)),
    "stiffness": ("forces on a test mass that follow an angle", "m/rad at 5 mHz", (1e-7, 1e-2)),
}  # fmt: skip
#: The common level's prior is this many times wider than that of the splines beside it: a stated
#: PSD may well be off by a factor of 30, but its colour by far less.
_LEVEL_OVER_SPLINE = 10.0
#: The relative widths of β₂, β₄ and β₃. Within its pass band, a filter's higher orders
#: are the smaller ones. With equal widths, a few hours behind a loop let β₄ stray to 1.
_BY_ORDER = np.array([1.0, 0.1, 0.3])
#: A stated noise or clock can be wrong by any amount. So above the range of these groups, the prior
#: of ln w falls as w⁻⁴ and not to zero. A range of one value then has √2 times that as its RMS.
_WITH_TAIL = ("noise", "spacecraft_lags")
#: The tail ends at this many times the range. With a K as large as P, the splines could undo any
#: filter, and a wrong fit would pass for a loud sensor.
_TAIL_POWER, _TAIL_REACH = 4.0, 30.0
#: The p-value at which a group's amplitudes contradict even its largest width.
_CONTRADICTED = 1e-6
#: Grid points for each e-fold of a width. The largest group fixes its width to about 7%.
_POINTS_PER_E_FOLD = 12
#: Spacecraft of one design differ in their loops' gains, which coarser splines can follow.
_COARSE_SPLINES = np.linalg.lstsq(LOOP_SPLINES, splines(6))[0]


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    #: U_g, (spacecraft × N_PARAMETERS, amplitude).
    columns: Array
    #: A grid of its possible widths, and ln of their prior probabilities.
    widths: Array
    log_weights: Array
    #: Each amplitude's prior width over the group's.
    scales: Array | float = 1.0


@dataclass(frozen=True, eq=False)
class SensorPrior:
    #: (spacecraft, N_PARAMETERS).
    mean: Array
    groups: tuple[Group, ...]

    @cached_property
    def columns(self) -> Array:
        """All U_g side by side."""
        return np.hstack([np.zeros((self.mean.size, 0)), *(g.columns for g in self.groups)])

    @cached_property
    def group_of(self) -> Array:
        """The index in `groups` of each amplitude."""
        sizes = np.array([group.columns.shape[1] for group in self.groups], dtype=int)
        return np.repeat(np.arange(len(sizes)), sizes)

    @property
    def rms_widths(self) -> Array:
        """Of each group, before any data."""
        return np.sqrt([np.exp(group.log_weights) @ group.widths**2 for group in self.groups])

    def sd(self, widths: Array) -> Array:
        """The prior width of each amplitude, from those of the groups."""
        scales = [np.broadcast_to(g.scales, g.columns.shape[1]) for g in self.groups]
        return widths[self.group_of] * np.concatenate([np.zeros(0), *scales])

    @property
    def stated_levels(self) -> Array:
        return self.mean[:, PLACES["level"]]

    def allowing(self, noise: Array) -> "SensorPrior":
        """With room for readouts as loud as `noise`, (spacecraft, readout), and their loops."""
        typical, excess = max(float(np.median(noise)), 1.0), np.zeros_like(self.mean)
        excess[:, PLACES["excess"]] = np.maximum(noise - np.maximum(self.stated_levels, typical), 0)
        groups = list(self.groups)
        for k, group in enumerate(groups):
            if group.name == ADDED_LEVELS:
                own = excess.ravel() @ group.columns / _ADDED_WIDTH
                groups[k] = replace(group, scales=np.hypot(typical, own))
            elif group.name in OWN_LOOPS:
                groups[k] = replace(group, scales=typical)
        return replace(self, groups=tuple(groups))

    def contradicted_by(self, amplitudes: Array, widths: Array) -> list[str]:
        """The groups whose fitted amplitudes lie far beyond their prior."""
        chi2 = np.bincount(self.group_of, (amplitudes / self.sd(widths)) ** 2, len(self.groups))
        return [
            group.name
            for group, value in zip(self.groups, chi2, strict=True)
            if chdtrc(group.columns.shape[1], value) < _CONTRADICTED
        ]

    def among(self, *names: str) -> Array:
        """Which amplitudes belong to these groups."""
        return np.isin(self.group_of, [k for k, g in enumerate(self.groups) if g.name in names])

    def parameters(self, amplitudes: Array) -> Array:
        return self.mean + (self.columns @ amplitudes).reshape(self.mean.shape)


def sensor_prior(stated: SensingNoise, free: bool) -> SensorPrior:
    """The prior for what the user has stated. Unless it is `free`, it allows that alone."""
    mean, sd = stated_values(stated)
    if not free:
        return SensorPrior(mean, ())
    # A value that is stated with an uncertainty leaves its groups, and has a prior of its own.
    known = ~np.isnan(sd.ravel())
    own = np.diag(np.nan_to_num(sd.ravel()))
    groups = [Group("stated", own[:, own.any(axis=0)], np.ones(1), np.zeros(1))]
    for name, columns in _group_columns(mean, known).items():
        chosen = getattr(stated.sensor.widths, name)
        low, high = GROUPS[name][2] if chosen is None else np.broadcast_to(chosen, 2)
        if high > 0:
            tail = chosen is None and name in _WITH_TAIL
            groups.append(Group(name, columns, *_width_grid(low, high, tail)))
    return SensorPrior(mean, tuple(group for group in groups if group.columns.size))


def stated_values(stated: SensingNoise) -> tuple[Array, Array]:
    """The parameters' prior means, and their uncertainties: NaN where none is stated."""
    mean, sd = np.zeros((3, N_PARAMETERS)), np.full((3, N_PARAMETERS), np.nan)
    for (spacecraft, k), readout in zip(np.ndindex(3, N_ANGLES), stated.readouts, strict=True):
        level, lag = PLACES["level"][k], PLACES["phase"][k, 0]
        unit = stated.scale[spacecraft, k]
        asd = readout.level or unit
        mean[spacecraft, level] = (asd / unit) ** 2
        mean[spacecraft, lag] = readout.lag
        if readout.level_sd is not None:
            sd[spacecraft, [level, PLACES["excess"][k]]] = 2 * readout.level_sd * asd / unit**2, 0
        if readout.lag_sd is not None:
            sd[spacecraft, lag] = readout.lag_sd
        if readout.filter_sd is not None:
            sd[spacecraft, [*PLACES["roll_off"][k], PLACES["phase"][k, 1]]] = readout.filter_sd
    return mean, sd


def _group_columns(mean: Array, known: Array) -> dict[str, Array]:
    """U_g of each group, without the parameters that are `known`."""

    def moving(places: Array) -> Array:
        """One column for each entry of `places`, which moves that parameter alone."""
        return np.eye(N_PARAMETERS)[:, places]

    def shared(columns: Array) -> Array:
        return np.tile(columns.reshape(N_PARAMETERS, -1), (3, 1)) * ~known[:, None]

    def each(columns: Array) -> Array:
        return np.kron(np.eye(3), columns.reshape(N_PARAMETERS, -1)) * ~known[:, None]

    loops, excess = moving(PLACES["loops"]), moving(PLACES["excess"])
    lags = moving(PLACES["phase"][:, 0])
    filters = moving(np.hstack([PLACES["roll_off"], PLACES["phase"][:, 1:]])) * _BY_ORDER
    # The common level holds the mean of the readouts' levels, so their departures add up to zero.
    levels = each(moving(PLACES["level"]))
    levels = levels[:, levels.any(axis=0)]
    levels = levels - levels.sum(axis=1, keepdims=True) / max(levels.shape[1], 1)
    columns = {
        "noise": np.hstack(
            [_LEVEL_OVER_SPLINE * shared(excess.sum(axis=1)), shared(loops.sum(axis=1))]
        ),
        "mode_loops": shared(loops),
        "spacecraft_loops": each(loops @ _COARSE_SPLINES),
        "levels": levels * mean.reshape(-1, 1),
        ADDED_LEVELS: each(excess),
        "spacecraft_lags": each(lags.sum(axis=1)),
        "lags": each(lags),
        "filter": shared(filters.sum(axis=1)),
        "filters": each(filters),
        "diode": each(moving(PLACES["diode"])),
        "stiffness": each(moving(PLACES["stiffness"])),
    }
    return {name: matrix[:, matrix.any(axis=0)] for name, matrix in columns.items()}


def _width_grid(low: float, high: float, tail: bool) -> tuple[Array, Array]:
    top = high * (_TAIL_REACH if tail else 1)
    widths = np.geomspace(low, top, round(_POINTS_PER_E_FOLD * np.log(top / low)) + 1)
    weights = np.minimum(high / widths, 1) ** _TAIL_POWER
    return widths, np.log(weights / weights.sum())
