"""A result as the prior of later data: what a fit hands on, and how the next one takes it up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from ..compression.compressed import Compressed
from ..data.recording import Recording, TimeAxis
from ..errors import InputError
from ..files.storage import PathLike, user_path
from ..instrument.coefficients import DEFAULT_BOUNDS, MODELS, NAMES
from ..instrument.constellation import DAY, Array
from ..instrument.epoch import shift_matrix
from ..priors import prior as files
from ..priors.carried import CarriedPrior, EarlierLikelihood
from ..priors.prior import KNOWN, Prior, is_result
from ..priors.syntax import parse_distribution
from ..results.stored import StoredFit, read_result
from ..results.summary import Lineage, Summary
from ..samplers.carried import carried_prior
from ..samplers.target import Target
from ..settings import Settings

Span = tuple[float, float]
_GROUP = "information"
#: A shorter break in the times counts as part of the data around it, in s.
_SHORT_BREAK = 600.0
#: Files that only share their end sample do not overlap, so an overlap is more than so many steps.
_LEAST_OVERLAP = 1.5
#: The arms of one mission breathe by about 1%, and those of two missions differ by 20% or more.
_SAME_ARMS = 0.05
#: The chance of refusing a smaller model although it is right.
_FALSE_REFUSAL = 1e-4


@dataclass(frozen=True)
class Earlier:
    """A result that may serve as a prior."""

    label: str
    record: Summary
    lineage: Lineage
    information: EarlierLikelihood

    def check_new(self, recording: Recording, settings: Settings, size: int) -> None:
        """Refuse data that were seen before, and data on which the coefficients mean otherwise."""
        for start, stop in spans_of(recording.time, settings):
            for seen in self.lineage.spans:
                low, high = max(start, seen[0]), min(stop, seen[1])
                if high - low > _LEAST_OVERLAP * recording.time.dt:
                    raise InputError(
                        f"the prior {self.label} has already seen the data from t = {low:.15g} to "
                        f"{high:.15g} s, and they would count twice; give later data on the same "
                        "clock, or leave those times out with --exclude"
                    )
        has_paa = any(name.startswith("paa") for name in recording.series)
        alike = has_paa == self.record.data.point_ahead_known
        if size > MODELS["drift"] and (recording.rates or self.lineage.rates or not alike):
            raise InputError(
                f"the quadratic terms of {self.label} carry over only if both files hold angles "
                "(not rates), and both or neither hold the point-ahead angles"
            )

    def check_mission(self, data: Compressed) -> None:
        then, now = self.record.data.mission, data.scope.mission
        if not np.isclose(then.arm_length, now.arm_length, rtol=_SAME_ARMS):
            raise InputError(
                f"the prior {self.label} is of the mission {then.name}, and the data of {now.name}"
            )

    def check_model(self, size: int) -> None:
        """Refuse a model of which the earlier data were not asked, or which they reject."""
        known, model = len(self.information.point), self.record.settings.model
        if size > known:
            raise InputError(
                f"the prior {self.label} is a fit of the {model} model, and says nothing of the "
                f"further coefficients; fit its data again with this model, or use --model {model}"
            )
        lost = _gain(self.information, known) - _gain(self.information, size)
        if size < known and lost > chdtri(known - size, _FALSE_REFUSAL):
            raise InputError(
                f"the data behind the prior {self.label} need coefficients that this model lacks; "
                f"use --model {next(name for name, n in MODELS.items() if n == known)}"
            )

    def prior(self, names: Sequence[str], start: float) -> CarriedPrior:
        """For the parameters of a likelihood whose first sample is at `start`."""
        size = sum(name in NAMES for name in names)
        if size not in MODELS.values() or tuple(names[:size]) != NAMES[:size]:
            raise InputError("a result is a joint prior: give all the names of a likelihood")
        self.check_model(size)
        try:
            first = Prior({name: parse_distribution(self.lineage.prior[name]) for name in names})
        except KeyError as error:
            raise InputError(f"the prior {self.label} does not know {error}") from None
        days = (start - self.lineage.origin) / DAY
        shift = block_diag(shift_matrix(size, days), np.eye(len(names) - size))
        if shift[np.ix_(first.fixed, ~first.fixed)].any():
            raise InputError(
                f"the prior of {self.label} fixes a coefficient but not its change in time, which "
                "cannot be carried on; give it a narrow Gaussian instead"
            )
        information = self.information.select(np.arange(size))
        return carried_prior(first, information, shift, self.record.result_id)


def _gain(information: EarlierLikelihood, size: int) -> float:
    """2 ln L at the best fit of the first `size` coefficients, over that of none."""
    origin, scale = information.select(np.arange(size)).about(np.zeros(size)), DEFAULT_BOUNDS[:size]
    precision = origin.fisher * np.outer(scale, scale)
    precision += np.diag(1 + 1e-14 * precision.diagonal())  # The prior, and room for rounding.
    return float(origin.gradient * scale @ np.linalg.solve(precision, origin.gradient * scale))


def load_earlier(prior: PathLike) -> Earlier | None:
    """The result that `prior` names. For a prior file: None, once it has been checked."""
    if not is_result(prior):
        files.load_prior(prior, NAMES)
        return None
    stored = read_result(user_path(prior))
    record = stored.record
    if not record.converged or record.trusted is False:
        fault = "is not trusted" if record.converged else "did not converge"
        raise InputError(f"{prior} {fault}, so it cannot be a prior; see its warnings")
    if record.lineage is None or _GROUP not in stored.groups:
        raise InputError(
            f"{prior} was written before results could be priors; fit its data again to use it"
        )
    arrays = {name: values for name, (_, values) in stored.groups[_GROUP].items()}
    return Earlier(str(prior), record, record.lineage, EarlierLikelihood(**arrays))


def spans_of(time: TimeAxis, settings: Settings) -> list[Span]:
    """The times that a fit sees."""
    ends = time.times + np.diff([*time.rows, time.size]) * time.dt
    spans = _merged(list(zip(time.times.tolist(), ends.tolist(), strict=True)), _SHORT_BREAK)
    for low, high in settings.exclude:
        parts = (part for a, b in spans for part in ((a, min(b, low)), (max(a, high), b)))
        spans = [(a, b) for a, b in parts if a < b]
    return spans


def _merged(spans: list[Span], within: float) -> list[Span]:
    out: list[Span] = []
    for start, stop in sorted(spans):
        if out and start <= out[-1][1] + within:
            start, stop = out[-1][0], max(stop, out.pop()[1])
        out.append((start, stop))
    return out


def handing_on(
    found: StoredFit,
    data: Compressed,
    target: Target,
    earlier: Earlier | None,
    first: Prior | None,
    rates: bool,
) -> StoredFit:
    """The result with what the next fit needs: the likelihood so far, and the times it covers."""
    settings = found.record.settings
    if earlier:
        before = earlier.lineage
        results = [*before.results, earlier.record.result_id]
    else:
        assert first is not None
        before = Lineage(origin=data.scope.time.start, prior=first.as_text(), rates=rates)
        results = []
    fitted, likelihood = len(found.names), target.likelihood
    if fitted < MODELS["drift"]:  # The next fit may have drifts, and needs what these data say.
        likelihood = data.likelihood(settings.model_copy(update={"model": "drift"}))
    size, mode = max(fitted, MODELS["drift"]), target.expand(target.mode)
    point = np.insert(mode, fitted, np.zeros(size - fitted))
    gradient, fisher = likelihood.quadratic(point)
    shift = shift_matrix(size, (data.scope.time.start - before.origin) / DAY)
    arrays: dict[str, Array] = {
        "point": np.linalg.solve(shift, point[:size]),
        "gradient": gradient[:size] @ shift,
        "fisher": shift.T @ fisher[:size, :size] @ shift,
    }
    if earlier:
        known = earlier.information.select(np.arange(size)).about(arrays["point"])
        arrays["gradient"] += known.gradient
        arrays["fisher"] += known.fisher
    lineage = Lineage(
        origin=before.origin,
        prior={name: before.prior[name] for name in (*NAMES[:size], *KNOWN[len(NAMES) :])},
        spans=_merged([*before.spans, *spans_of(data.scope.time, settings)], data.scope.time.dt),
        results=results,
        rates=before.rates or rates,
    )
    group = {name: (("row", "column")[: x.ndim], x) for name, x in arrays.items()}
    record = found.record.model_copy(update={"lineage": lineage})
    return StoredFit(record, found.groups | {_GROUP: group})
