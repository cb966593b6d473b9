"""A result as the prior of later data: what a fit hands on, and how the next one takes it up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtri

from ..compression.compressed import Compressed
from ..data.clocks import check_one_clock
from ..data.recording import Recording, TimeAxis
from ..errors import InputError
from ..files.storage import PathLike, user_path
from ..instrument.constellation import DAY, Array
from ..instrument.series import RecordedSeries, first_values, followed_change
from ..instrument.terms import MODEL_NAMES, Term, Terms
from ..priors.carried import CarriedPrior, EarlierLikelihood
from ..priors.prior import NOISE_PARAMETERS, Prior, is_result, load_prior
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

    @property
    def terms(self) -> Terms:
        """The coefficients of `information`."""
        table = Terms.of(extra=[series.term for series in self.record.series])
        return _handed_on(table, self.record.settings.model)

    def check_new(self, recording: Recording, settings: Settings, model: Terms) -> None:
        """Refuse data that were seen before, and data on which the coefficients mean otherwise."""
        now = recording.time.start
        nearest = min(np.ravel(self.lineage.spans), key=lambda t: abs(t - now), default=now)
        check_one_clock(nearest, now, f"the prior {self.label} and {recording.name}")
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
        if model.has_products and (recording.rates or self.lineage.rates or not alike):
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

    def check_model(self, model: Terms) -> None:
        """Refuse a model of which the earlier data were not asked, or which they reject."""
        known, name = self.terms, self.record.settings.model
        if new := [c.term for c in model.coefficients if c.name not in known.by_name]:
            if new[0].series:
                raise InputError(
                    f"the prior {self.label} was fitted without {_flag(new[0])}, and says nothing "
                    "of those coefficients; fit its data again with that flag, or leave it out"
                )
            raise InputError(
                f"the prior {self.label} is a fit of the {name} model, and says nothing of the "
                f"further coefficients; fit its data again with this model, or use --model {name}"
            )
        if lacking := [c.term for c in known.coefficients if c.name not in model.by_name]:
            lost = self._gain(known) - self._gain(model)
            if lost > chdtri(len(lacking), _FALSE_REFUSAL):
                larger = [term.model for term in lacking if not term.series][-1:]
                flags = [f"--model {x}" for x in larger] + [_flag(t) for t in lacking if t.series]
                raise InputError(
                    f"the data behind the prior {self.label} need coefficients that this model "
                    f"lacks; use {' '.join(dict.fromkeys(flags))}"
                )

    def prior(
        self, names: Sequence[str], start: float, series: Sequence[RecordedSeries] = ()
    ) -> CarriedPrior:
        """For the parameters of a likelihood with these `series`, which begins at `start`."""
        model = model_of(names, Terms.of(extra=[s.term for s in series]))
        self.check_model(model)
        try:
            first = Prior({name: parse_distribution(self.lineage.prior[name]) for name in names})
        except KeyError as error:
            raise InputError(f"the prior {self.label} does not know {error}") from None
        check_same_units(self.record.series, series, f"the prior {self.label}")
        shift = _shift(model, self.lineage, start, series)
        shift = block_diag(shift, np.eye(len(names) - model.size))
        if shift[np.ix_(first.fixed, ~first.fixed)].any():
            raise InputError(
                f"the prior of {self.label} fixes a coefficient but not its change in time, which "
                "cannot be carried on; give it a narrow Gaussian instead"
            )
        information = self.information.select(self.terms.index(model.names))
        return carried_prior(first, information, shift, self.record.result_id)

    def _gain(self, model: Terms) -> float:
        """2 ln L at the best fit of a model, over that with all coefficients at zero."""
        places = self.terms.index(model.names)
        origin = self.information.select(places).about(np.zeros(model.size))
        scale = self.terms.default_bounds[places]
        precision = origin.fisher * np.outer(scale, scale)
        precision += np.diag(1 + 1e-14 * precision.diagonal())  # The prior, and room for rounding.
        return float(origin.gradient * scale @ np.linalg.solve(precision, origin.gradient * scale))


def model_of(names: Sequence[str], table: Terms) -> Terms:
    """The model whose likelihood has these parameters."""
    coefficients = tuple(name for name in names if name in table.by_name)
    for model in map(table.for_model, MODEL_NAMES):
        if model.names == coefficients == tuple(names[: model.size]):
            return model
    raise InputError("a result is a joint prior: give all the names of a likelihood")


def _flag(term: Term) -> str:
    return f"--{'follow' if term.follows else 'witness'} {term.series}"


def _handed_on(table: Terms, model: str) -> Terms:
    """With drifts even if this fit has none, since the next one may have them."""
    return table.for_model("drift" if model == "static" else model)


def _shift(model: Terms, lineage: Lineage, start: float, series: Sequence[RecordedSeries]) -> Array:
    """From the coefficients at the origin of a chain of results to those at `start`."""
    return model.shift_matrix(
        (start - lineage.origin) / DAY, followed_change(lineage.first_values, series)
    )


def check_same_units(
    then: Sequence[RecordedSeries], now: Sequence[RecordedSeries], label: str
) -> None:
    """Refuse data that state another unit for a series than the result `label` knew."""
    known = {series.name: series.unit for series in then}
    for series in now:
        if series.unit and known.get(series.name) and known[series.name] != series.unit:
            raise InputError(
                f"{label} has '{series.name}' in {known[series.name]}, and these data in "
                f"{series.unit}; convert it with the 'unit' and 'scale' of a layout file"
            )


def load_earlier(prior: PathLike, terms: Terms | None = None) -> Earlier | None:
    """The result that `prior` names. For a prior file: None, once it has been checked."""
    if not is_result(prior):
        load_prior(prior, terms=terms)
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
    found: StoredFit, data: Compressed, target: Target, earlier: Earlier | None, rates: bool
) -> StoredFit:
    """The result with what the next fit needs: the likelihood so far, and the times it covers."""
    settings, scope = found.record.settings, data.scope
    terms = _handed_on(data.terms, settings.model)
    if earlier:
        before = earlier.lineage
        results = [*before.results, earlier.record.result_id]
    else:
        first = load_prior(settings.prior, terms=terms).as_text() | found.record.prior
        before = Lineage(
            origin=scope.time.start,
            prior=first,
            rates=rates,
            first_values=first_values(scope.series),
        )
        results = []
    likelihood = target.likelihood if terms == data.model else data.likelihood(settings, terms)
    mode, noise = np.split(target.expand(target.mode), [data.model.size])
    point, size = terms.embed(data.model.names, mode), terms.size
    gradient, fisher = likelihood.quadratic(np.append(point, noise))
    shift = _shift(terms, before, scope.time.start, scope.series)
    arrays: dict[str, Array] = {
        "point": np.linalg.solve(shift, point),
        "gradient": gradient[:size] @ shift,
        "fisher": shift.T @ fisher[:size, :size] @ shift,
    }
    if earlier:
        known = earlier.information.select(earlier.terms.index(terms.names)).about(arrays["point"])
        arrays["gradient"] += known.gradient
        arrays["fisher"] += known.fisher
    lineage = Lineage(
        origin=before.origin,
        prior={name: before.prior[name] for name in (*terms.names, *NOISE_PARAMETERS.values())},
        spans=_merged([*before.spans, *spans_of(scope.time, settings)], scope.time.dt),
        results=results,
        rates=before.rates or rates,
        first_values=before.first_values,
    )
    group = {name: (("row", "column")[: x.ndim], x) for name, x in arrays.items()}
    record = found.record.model_copy(update={"lineage": lineage})
    return StoredFit(record, found.groups | {_GROUP: group})
