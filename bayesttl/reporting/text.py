"""A result in words: for the terminal, and the sentences that the report shares with it."""

import math

from ..results.findings import Direction
from ..results.forecast import Expectation
from ..results.sensor import Sensor
from ..results.stored import StoredFit
from ..results.summary import Summary
from .layout import blocks, channel_symbols, decimals, figure, paragraphs, plural, table
from .sensor_text import group_rows, readout_rows, sensor_sentences
from .verdict import Answer, cause_sentences, check_sentences, closing_lines, measured_spectra

#: Kass and Raftery (1995) call evidence strong from this ln B.
_CLEAR_LOG_BAYES = 3


def coefficient_rows(result: StoredFit) -> tuple[list[str], list[list[str]]]:
    """The table of coefficients in display units, each rounded to suit its width."""
    truth = result.record.truth
    header = ["coefficient", "unit", "mean", "sd", "5%", "95%", "least squares"]
    header += ["truth"] * bool(truth) + ["R-hat", "ESS"]
    rows = []
    for name, entry in result.record.coefficients.items():
        kind = result.term_of(name)
        values = [entry.mean, entry.sd, entry.q05, entry.q95, entry.least_squares]
        values += [truth.values[name]] if truth else []
        sd = entry.sd * kind.display_scale
        digits = decimals(sd)
        diagnostics = ["fixed" if not sd else "-", "-"]
        if entry.r_hat and entry.ess_bulk and entry.ess_tail:
            diagnostics = [
                f"{entry.r_hat:.3f}",
                f"{min(entry.ess_bulk, entry.ess_tail):.0f}",
            ]
        rows.append(
            [
                name,
                kind.display_unit,
                *(f"{v * kind.display_scale:z.{digits}f}" for v in values),
                *diagnostics,
            ]
        )
    return header, rows


def convergence_sentence(summary: Summary) -> str:
    entries = [*summary.coefficients.values(), *summary.noise_parameters.values()]
    r_hat = max((e.r_hat for e in entries if e.r_hat), default=math.nan)
    ess = min(
        (size for e in entries for size in (e.ess_bulk, e.ess_tail) if size), default=math.nan
    )
    state = "converged" if summary.converged else "did NOT converge, so do not use these numbers"
    return (
        f"The sampler {state}: R-hat is at most {r_hat:.4f} "
        f"and the effective sample size at least {ess:,.0f}."
    )


def degeneracy_sentence(summary: Summary | Expectation) -> str:
    blind, weak = summary.degenerate_directions, summary.correlated_directions
    also = (
        f" {plural(len(weak), 'combination')} of them can be measured only poorly." if weak else ""
    )
    if not blind:
        return f"Nothing is degenerate: the data see all the coefficients.{also}"
    return (
        f"The data cannot see {plural(len(blind), 'combination')} of the coefficients, and "
        f"{_harm_clause(blind)}."
    )


def degeneracy_answer(summary: Summary) -> Answer | None:
    """For the top of a page, with the remedy for those that do harm."""
    if not (blind := summary.degenerate_directions):
        return None
    remedies = dict.fromkeys(d.remedy for d in blind if d.harms_michelson)
    shown = () if summary.requirement.remedies else remedies  # Else the verdict has a better one.
    return Answer(
        "bad" if remedies else "mind",
        f"{plural(len(blind), 'degenerate direction')}.",
        " ".join([f"The data cannot see them, and {_harm_clause(blind)}.", *shown]),
    )


def _harm_clause(blind: list[Direction]) -> str:
    harmful = sum(direction.harms_michelson for direction in blind)
    if not harmful:
        return "none of them spoils the Michelson channels"
    return (
        f"{'each' if harmful == len(blind) else harmful} of them can spoil the Michelson channels"
    )


def harm_phrase(direction: Direction) -> str:
    if direction.harms_michelson:
        ratio = figure(direction.ttl_over_requirement)
        return f"harms the Michelson channels: {ratio} times the requirement"
    return "harmless"


def direction_groups(directions: list[Direction]) -> list[tuple[list[Direction], str, str]]:
    """The directions that share a remedy, their causes, and that remedy."""
    groups: dict[str, list[Direction]] = {}
    for direction in directions:
        groups.setdefault(direction.remedy, []).append(direction)
    return [
        (members, " ".join(dict.fromkeys(d.cause for d in members)), remedy)
        for remedy, members in groups.items()
    ]


def direction_lines(summary: Summary | Expectation) -> list[str]:
    lines = []
    for directions in (summary.degenerate_directions, summary.correlated_directions):
        for members, cause, remedy in direction_groups(directions):
            lines += paragraphs((f"{d.text} ({harm_phrase(d)})" for d in members), "- ")
            lines += paragraphs([cause], "  Cause: ") + paragraphs([remedy], "  Remedy: ")
    return lines


def rms_width(result: StoredFit) -> float:
    """Of the linear coefficients, in m/rad."""
    return math.sqrt((result.sd[result.terms.linear] ** 2).mean())


def precision_sentence(result: StoredFit) -> str:
    width = figure(rms_width(result) * 1e6)
    text = f"The 24 linear coefficients are known to {width} µm/rad (RMS width)."
    if truth := result.record.truth:
        text += (
            f" Against the truth, the RMS error is {figure(truth.rms_error * 1e6)} µm/rad "
            f"and χ²/dof is {figure(truth.chi2_per_dof)}."
        )
    return text


def data_sentence(summary: Summary) -> str:
    data, settings = summary.data, summary.settings
    channels = channel_symbols(data.channels)
    cut = plural(len(data.glitches), "glitch") if data.glitches else "no glitch"
    return (
        f"The {settings.model} model was fitted to {channels} from {data.band[0]:g} to "
        f"{data.band[1]:g} Hz, for the mission {data.mission.name}, with {settings.noise} noise "
        f"and the sampler {settings.sampler}. It used {data.share_used:.1%} of "
        f"{figure(data.duration / 3600)} h, and cut {cut}."
    )


def series_sentences(summary: Summary) -> list[str]:
    """For each followed series and witness: its size, its default prior, and whether it matters."""
    factors = {tuple(x.without): x.log_bayes_factor for x in summary.without_series}
    sentences = []
    for series in summary.series:
        term, unit = series.term, series.unit or "units"
        size = f"moves by up to {series.swing:.3g} {unit}"
        if series.role == "witness":
            noise = f"a noise of {series.noise_asd:.2g}" if series.noise_asd else "no noise"
            size = f"has {series.asd:.2g} {unit}/√Hz in the band, and is taken to have {noise}"
        bound = f"±{term.default_bound * term.display_scale:g} {term.display_unit}"
        text = f"The series {series.name} {size}; its default prior is {bound}."
        if (factor := factors.get((series.name,))) is not None:
            answer = "The data need it" if factor > 0 else "The data do not need it"
            answer = answer if abs(factor) > _CLEAR_LOG_BAYES else "It is not clear that it matters"
            text += f" {answer} (ln B = {factor:.0f})."
        sentences.append(text)
    return sentences


def result_text(result: StoredFit) -> str:
    summary = result.record
    sentences = [data_sentence(summary), precision_sentence(result)]
    if summary.log_evidence is not None:
        sentences.append(f"ln Z = {summary.log_evidence:.2f} ± {summary.log_evidence_error:.2g}")
    sentences += [*series_sentences(summary), *check_sentences(summary)]
    return blocks(
        table(*coefficient_rows(result)),
        *(_sensor_blocks(summary.sensor) if summary.sensor else ()),
        paragraphs([*sentences, degeneracy_sentence(summary)]),
        direction_lines(summary),
        paragraphs(cause_sentences(summary.requirement)),
        paragraphs(summary.advice, "Advice: "),
        paragraphs([convergence_sentence(summary)])
        + closing_lines(summary, measured_spectra(result)),
    )


def _sensor_blocks(sensor: Sensor) -> list[str | list[str]]:
    tables = [readout_rows(sensor), group_rows(sensor, brief=True)]
    return [
        *(table(header, rows) for header, rows in tables if rows),
        paragraphs([" ".join(sensor_sentences(sensor))]),
    ]
