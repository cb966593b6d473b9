"""A result in words: for the terminal, and the sentences that the report shares with it."""

import math

from ..instrument.coefficients import kind_of
from ..results.findings import Direction, Requirement
from ..results.forecast import Expectation
from ..results.stored import StoredFit
from ..results.summary import Summary
from .layout import blocks, figure, paragraphs, plural, table


def coefficient_rows(result: StoredFit) -> tuple[list[str], list[list[str]]]:
    """The table of coefficients in display units, each rounded to suit its width."""
    truth = result.record.truth
    header = ["coefficient", "unit", "mean", "sd", "5%", "95%", "least squares"]
    header += ["truth"] * bool(truth) + ["R-hat", "ESS"]
    rows = []
    for name, entry in result.record.coefficients.items():
        kind = kind_of(name)
        values = [entry.mean, entry.sd, entry.q05, entry.q95, entry.least_squares]
        values += [truth.values[name]] if truth else []
        sd = entry.sd * kind.display_scale
        digits = min(max(1 - math.floor(math.log10(sd)), 0), 6) if sd else 1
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


def requirement_state(requirement: Requirement) -> str:
    probability = requirement.probability_met
    return "met" if probability >= 0.95 else "not met" if probability <= 0.05 else "uncertain"


def requirement_sentence(requirement: Requirement) -> str:
    probability, ratio = requirement.probability_met, requirement.worst_ratio
    chance = (
        "above 99%"
        if probability > 0.99
        else "below 1%"
        if probability < 0.01
        else f"{probability:.0%}"
    )
    channels = ", ".join(channel for channel in requirement.channels if channel != "zeta")
    lead = {"met": "is met", "not met": "is NOT met", "uncertain": "may or may not be met"}
    return (
        f"The {requirement.ttl_requirement[-1] * 1e12:.2g} pm requirement "
        f"{lead[requirement_state(requirement)]} (probability {chance}): at its worst in the band, "
        f"the TTL left in {channels} is {figure(ratio.q50)} times the curve "
        f"(90% between {figure(ratio.q05)} and {figure(ratio.q95)})."
    )


def degeneracy_sentence(summary: Summary | Expectation) -> str:
    blind, weak = summary.degenerate_directions, summary.correlated_directions
    also = (
        f" {plural(len(weak), 'combination')} of them can be measured only poorly." if weak else ""
    )
    if not blind:
        return f"Nothing is degenerate: the data see all the coefficients.{also}"
    harmful = sum(direction.harms_michelson for direction in blind)
    harm = f"{harmful} of them can spoil" if harmful else "none of them spoils"
    return (
        f"The data cannot see {plural(len(blind), 'combination')} of the coefficients; "
        f"{harm} the Michelson channels."
    )


def harm_phrase(direction: Direction) -> str:
    if direction.harms_michelson:
        ratio = figure(direction.ttl_over_requirement)
        return f"harms the Michelson channels: {ratio} times the requirement"
    return "harmless"


def direction_groups(directions: list[Direction]) -> list[tuple[list[Direction], str, str]]:
    """Directions gathered by their cause and remedy."""
    groups: dict[tuple[str, str], list[Direction]] = {}
    for direction in directions:
        groups.setdefault((direction.cause, direction.remedy), []).append(direction)
    return [(members, *key) for key, members in groups.items()]


def direction_lines(summary: Summary | Expectation) -> list[str]:
    lines = []
    for directions in (summary.degenerate_directions, summary.correlated_directions):
        for members, cause, remedy in direction_groups(directions):
            lines += paragraphs((f"{d.text} ({harm_phrase(d)})" for d in members), "- ")
            lines += paragraphs([cause], "  Cause: ") + paragraphs([remedy], "  Remedy: ")
    return lines


def rms_width(result: StoredFit) -> float:
    """Of the 24 linear coefficients, in m/rad."""
    return math.sqrt((result.sd[:24] ** 2).mean())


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
    channels = ", ".join(data.channels).replace("zeta", "ζ")
    return (
        f"Mission {data.mission.name}, {settings.model} model, "
        f"{channels} from {data.band[0]:g} to {data.band[1]:g} Hz, "
        f"{settings.noise} noise, {settings.sampler}. "
        f"{data.share_used:.1%} of {figure(data.duration / 3600)} h was used; "
        f"{plural(len(data.glitches), 'glitch')} cut."
    )


def result_text(result: StoredFit) -> str:
    summary = result.record
    sentences = [data_sentence(summary), convergence_sentence(summary), precision_sentence(result)]
    if summary.log_evidence is not None:
        sentences.append(f"ln Z = {summary.log_evidence:.2f} ± {summary.log_evidence_error:.2g}")
    sentences += [requirement_sentence(summary.requirement), degeneracy_sentence(summary)]
    return blocks(
        table(*coefficient_rows(result)),
        paragraphs(sentences),
        direction_lines(summary),
        paragraphs(summary.warnings, "Warning: "),
    )
