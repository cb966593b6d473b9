"""A result in words: for the terminal, and the sentences that the report shares with it."""

import math

from ..results.findings import Direction
from ..results.forecast import Expectation
from ..results.sensor import Sensor
from ..results.stored import StoredFit
from ..results.summary import Summary
from .layout import blocks, channel_symbols, decimals, figure, paragraphs, plural, table
from .verdict import closing_lines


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


def level_is_known(sensor: Sensor) -> bool:
    """Whether the data tell the sensor's noise power, to the stated one or to a third of itself."""
    return sensor.level.sd < max(1, sensor.level.mean / 3)


def sensor_sentences(sensor: Sensor) -> list[str]:
    lags = []
    for lag in sensor.lag:
        digits = decimals(lag.sd * 1e3)
        lags.append(f"{lag.mean * 1e3:z.{digits}f} ± {lag.sd * 1e3:.{digits}f}")
    stated = figure(sensor.stated_asd * 1e9)
    noise = f"The data cannot tell the sensor's noise level; the stated one is {stated} nrad/√Hz."
    if level_is_known(sensor):
        low, middle, high = (
            figure(q * 1e9) for q in (sensor.asd.q05, sensor.asd.q50, sensor.asd.q95)
        )
        noise = (
            f"The sensor's noise is {middle} nrad/√Hz (90% between {low} and {high}), "
            f"against the stated {stated}."
        )
    if sensor.noise_differs:
        noise += " The data contradict the stated noise, and the fit allows for that."
    return [
        f"The angles of spacecraft 1, 2 and 3 lag by {', '.join(lags[:-1])} and {lags[-1]} ms.",
        "An attitude loop was found, and the fit allows for it."
        if sensor.loop_found
        else "No attitude loop was found.",
        noise,
    ]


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


def measured_channel(result: StoredFit) -> str:
    """The channel whose measured spectra stand beside the verdict."""
    if michelson := result.michelson:
        return "XYZ"[int(michelson.channel)]
    return channel_symbols(result.record.data.channels[:1])


def data_sentence(summary: Summary) -> str:
    data, settings = summary.data, summary.settings
    channels = channel_symbols(data.channels)
    return (
        f"Mission {data.mission.name}, {settings.model} model, "
        f"{channels} from {data.band[0]:g} to {data.band[1]:g} Hz, "
        f"{settings.noise} noise, {settings.sampler}. "
        f"{data.share_used:.1%} of {figure(data.duration / 3600)} h was used; "
        f"{plural(len(data.glitches), 'glitch')} cut."
    )


def result_text(result: StoredFit) -> str:
    summary = result.record
    sentences = [data_sentence(summary), precision_sentence(result)]
    if summary.log_evidence is not None:
        sentences.append(f"ln Z = {summary.log_evidence:.2f} ± {summary.log_evidence_error:.2g}")
    if summary.sensor:
        sentences.append(" ".join(sensor_sentences(summary.sensor)))
    return blocks(
        table(*coefficient_rows(result)),
        paragraphs([*sentences, degeneracy_sentence(summary)]),
        direction_lines(summary),
        paragraphs(summary.advice, "Advice: "),
        paragraphs([convergence_sentence(summary)]) + closing_lines(summary),
    )
