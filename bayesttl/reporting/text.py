"""Plain text for the terminal, and the sentences that the report shares with it."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from ..coefficients import kind_of

if TYPE_CHECKING:
    from ..result import Result

Summary = dict[str, Any]
_WIDTH = 100


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    lines = [header, *rows]
    widths = [max(len(line[k]) for line in lines) for k in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def _paragraphs(items: Iterable[str], prefix: str = "") -> list[str]:
    return [
        textwrap.fill(item, _WIDTH, initial_indent=prefix, subsequent_indent=" " * len(prefix))
        for item in items
    ]


def _blocks(*blocks: str | list[str]) -> str:
    return "\n\n".join(
        block if isinstance(block, str) else "\n".join(block) for block in blocks if block
    )


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "es" if noun.endswith("ch") else "s")


def figure(value: float) -> str:
    """Three significant digits, without an exponent in everyday ranges."""
    return f"{float(f'{value:.3g}'):g}"


def coefficient_rows(result: "Result") -> tuple[list[str], list[list[str]]]:
    """The table of coefficients in display units, each rounded to suit its width."""
    truth = result.summary.get("truth")
    header = ["coefficient", "unit", "mean", "sd", "5%", "95%", "least squares"]
    header += ["truth"] * bool(truth) + ["R-hat", "ESS"]
    rows = []
    for name, entry in result.summary["coefficients"].items():
        kind = kind_of(name)
        values = [entry[key] for key in ("mean", "sd", "q05", "q95", "least_squares")]
        values += [truth["values"][name]] if truth else []
        sd = entry["sd"] * kind.display_scale
        digits = min(max(1 - math.floor(math.log10(sd)), 0), 6) if sd else 1
        diagnostics = ["fixed" if not sd else "-", "-"]
        if None not in (entry["r_hat"], entry["ess_bulk"], entry["ess_tail"]):
            diagnostics = [
                f"{entry['r_hat']:.3f}",
                f"{min(entry['ess_bulk'], entry['ess_tail']):.0f}",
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
    entries = [*summary["coefficients"].values(), *summary["noise_parameters"].values()]
    r_hat = max((e["r_hat"] for e in entries if e["r_hat"]), default=math.nan)
    ess = min(
        (e[key] for e in entries for key in ("ess_bulk", "ess_tail") if e[key]), default=math.nan
    )
    state = "converged" if summary["converged"] else "did NOT converge, so do not use these numbers"
    return (
        f"The sampler {state}: R-hat is at most {r_hat:.4f} "
        f"and the effective sample size at least {ess:,.0f}."
    )


def requirement_state(requirement: Summary) -> str:
    probability = requirement["probability_met"]
    return "met" if probability >= 0.95 else "not met" if probability <= 0.05 else "uncertain"


def requirement_sentence(requirement: Summary) -> str:
    probability, ratio = requirement["probability_met"], requirement["worst_ratio"]
    chance = (
        "above 99%"
        if probability > 0.99
        else "below 1%"
        if probability < 0.01
        else f"{probability:.0%}"
    )
    channels = ", ".join(channel for channel in requirement["channels"] if channel != "zeta")
    lead = {"met": "is met", "not met": "is NOT met", "uncertain": "may or may not be met"}
    return (
        f"The {requirement['ttl_requirement'][-1] * 1e12:.2g} pm requirement "
        f"{lead[requirement_state(requirement)]} (probability {chance}): at its worst in the band, "
        f"the TTL left in {channels} is {figure(ratio['q50'])} times the curve "
        f"(90% between {figure(ratio['q05'])} and {figure(ratio['q95'])})."
    )


def degeneracy_sentence(summary: Summary) -> str:
    blind, weak = summary["degenerate_directions"], summary["correlated_directions"]
    also = (
        f" {plural(len(weak), 'combination')} of them can be measured only poorly." if weak else ""
    )
    if not blind:
        return f"Nothing is degenerate: the data see all the coefficients.{also}"
    harmful = sum(direction["harms_michelson"] for direction in blind)
    harm = f"{harmful} of them can spoil" if harmful else "none of them spoils"
    return (
        f"The data cannot see {plural(len(blind), 'combination')} of the coefficients; "
        f"{harm} the Michelson channels."
    )


def harm_phrase(direction: Summary) -> str:
    if direction["harms_michelson"]:
        ratio = figure(direction["ttl_over_requirement"])
        return f"harms the Michelson channels: {ratio} times the requirement"
    return "harmless"


def direction_groups(directions: list[Summary]) -> list[tuple[list[Summary], str, str]]:
    """Directions gathered by their cause and remedy."""
    groups: dict[tuple[str, str], list[Summary]] = {}
    for direction in directions:
        groups.setdefault((direction["cause"], direction["remedy"]), []).append(direction)
    return [(members, *key) for key, members in groups.items()]


def _directions(summary: Summary) -> list[str]:
    lines = []
    for key in ("degenerate_directions", "correlated_directions"):
        for members, cause, remedy in direction_groups(summary[key]):
            lines += _paragraphs((f"{d['text']} ({harm_phrase(d)})" for d in members), "- ")
            lines += _paragraphs([cause], "  Cause: ") + _paragraphs([remedy], "  Remedy: ")
    return lines


def rms_width(result: "Result") -> float:
    """Of the 24 linear coefficients, in m/rad."""
    return math.sqrt((result.sd[:24] ** 2).mean())


def precision_sentence(result: "Result") -> str:
    width = figure(rms_width(result) * 1e6)
    text = f"The 24 linear coefficients are known to {width} µm/rad (RMS width)."
    if truth := result.summary.get("truth"):
        text += (
            f" Against the truth, the RMS error is {figure(truth['rms_error'] * 1e6)} µm/rad "
            f"and χ²/dof is {figure(truth['chi2_per_dof'])}."
        )
    return text


def data_sentence(summary: Summary) -> str:
    data, settings = summary["data"], summary["settings"]
    channels = ", ".join(data["channels"]).replace("zeta", "ζ")
    return (
        f"Mission {data['mission']['name']}, {settings['model']} model, "
        f"{channels} from {data['band'][0]:g} to {data['band'][1]:g} Hz, "
        f"{settings['noise']} noise, {settings['sampler']}. "
        f"{data['share_used']:.1%} of {figure(data['duration'] / 3600)} h was used; "
        f"{plural(len(data['glitches']), 'glitch')} cut."
    )


def result_text(result: "Result") -> str:
    summary = result.summary
    sentences = [data_sentence(summary), convergence_sentence(summary), precision_sentence(result)]
    if summary["log_evidence"] is not None:
        sentences.append(
            f"ln Z = {summary['log_evidence']:.2f} ± {summary['log_evidence_error']:.2g}"
        )
    sentences += [requirement_sentence(summary["requirement"]), degeneracy_sentence(summary)]
    return _blocks(
        table(*coefficient_rows(result)),
        _paragraphs(sentences),
        _directions(summary),
        _paragraphs(summary["warnings"], "Warning: "),
    )


def subtraction_text(summary: Summary) -> str:
    requirement = summary["requirement"]
    channel, curves = next(iter(requirement["channels"].items()))
    columns = [curves[key] for key in ("unsubtracted", "q50", "q05", "q95")]
    columns += [requirement["ttl_requirement"], requirement["total_requirement"]]
    rows = [
        [figure(f), *(figure(column[k] * 1e12) for column in columns)]
        for k, f in enumerate(requirement["frequency"])
    ]
    return _blocks(
        f"TTL in {channel}, as pm/√Hz in one link:",
        table(["Hz", "before", "left", "5%", "95%", "TTL limit", "total limit"], rows[::4]),
        _paragraphs([requirement_sentence(requirement)]),
        _paragraphs(summary["warnings"], "Warning: "),
        f"Wrote {summary['output']}: eta_ij, {', '.join(summary['channels'])} "
        f"in {summary['unit']}, for {summary['share_cleaned']:.1%} of the time; NaN elsewhere.",
    )


def comparison_text(summary: Summary) -> str:
    entries = summary["results"]
    rows = [
        [
            e["result"],
            e["model"],
            f"{e['log_evidence']:.2f} ± {e['error']:.2f}",
            f"{e['log_bayes_factor']:.2f}",
            f"{e['probability']:.3f}",
            e["method"],
        ]
        for e in entries
    ]
    lead = -entries[1]["log_bayes_factor"]
    noise = 2 * math.hypot(entries[0]["error"], entries[1]["error"])
    strength = (
        "not clearly"
        if lead < max(1, noise)
        else "mildly"
        if lead < 3
        else "strongly"
        if lead < 5
        else "decisively"
    )
    return _blocks(
        table(["result", "model", "ln Z", "ln B", "probability", "method"], rows),
        f"The {summary['best']} model is preferred, {strength} (ln B = {lead:.1f} over the next).",
        [f"Warning: {e['result']} did not converge." for e in entries if not e["converged"]],
    )


def forecast_text(summary: Summary) -> str:
    groups: dict[str, list[float]] = {}
    for name, width in summary["widths"].items():
        pattern = "_".join("ij" if part.isdigit() else part for part in name.split("_"))
        groups.setdefault(f"{pattern} [{kind_of(name).display_unit}]", []).append(
            width * kind_of(name).display_scale
        )
    rows = [[name, figure(min(widths)), figure(max(widths))] for name, widths in groups.items()]
    sentences = [
        f"Scenario {summary['scenario']}, {summary['model']} model, "
        f"channels {summary['channels']}, {summary['band'][0]:g} to {summary['band'][1]:g} Hz.",
        "Expected RMS width of the 24 linear coefficients: "
        f"{figure(summary['rms_width'] * 1e6)} µm/rad.",
        requirement_sentence(summary["requirement"]),
        degeneracy_sentence(summary),
    ]
    if advice := summary["recommended_band"]:
        sentences.append(
            "MOSA yaw jitter stands out from the spacecraft's most at "
            f"{figure(advice['mosa_yaw_strongest_at'])} Hz. "
            f"Recommended band: at least {' to '.join(map(figure, advice['band']))} Hz, "
            f"which gives {figure(advice['rms_width'] * 1e6)} µm/rad. "
            "The likelihood weighs each frequency, so a wider band does no harm: "
            f"{' to '.join(map(figure, advice['widest_band']))} Hz gives "
            f"{figure(advice['widest_rms_width'] * 1e6)}."
        )
    scan = ""
    if summary["scan"]:
        scan = table(
            [
                summary["scan"]["key"],
                "RMS width [µm/rad]",
                "blind",
                "TTL left / requirement",
                "P(met)",
            ],
            [
                [
                    str(row["value"]),
                    figure(row["rms_width"] * 1e6),
                    str(len(row["degenerate_directions"])),
                    figure(row["requirement"]["worst_ratio"]["q50"]),
                    f"{row['requirement']['probability_met']:.2f}",
                ]
                for row in summary["scan"]["rows"]
            ],
        )
    return _blocks(
        table(["expected width", "least", "most"], rows),
        _paragraphs(sentences),
        _directions(summary),
        scan,
    )


def calibration_text(summary: Summary) -> str:
    rows = [
        [
            name.replace("_", " "),
            *(f"{entry['coverage'][level]:.1%}" for level in ("0.5", "0.9", "0.99")),
            f"{entry['uniformity_p']:.2g}",
            figure(entry["rms_error"] * 1e6),
            figure(entry["rms_width"] * 1e6),
            figure(entry["rms_error"] / summary["rms_bound"]) if summary["rms_bound"] else "-",
        ]
        for name, entry in summary["estimators"].items()
    ]
    ours = summary["estimators"]["posterior"]
    return _blocks(
        table(
            ["estimator", "in 50%", "in 90%", "in 99%", "ranks p", "error", "width", "error/bound"],
            rows,
        ),
        [
            "Errors and widths are RMS over the 24 linear coefficients in µm/rad; "
            f"the Cramér–Rao bound is {figure(summary['rms_bound'] * 1e6)}.",
            f"{'PASS' if summary['calibrated'] else 'FAIL'}: over {summary['runs']} runs, "
            f"the 90% intervals cover {ours['coverage']['0.9']:.1%} "
            f"± {ours['coverage_90_error']:.1%}.",
        ],
        _paragraphs(
            (f"run {key} failed: {error}" for key, error in list(summary["failed"].items())[:10]),
            "Warning: ",
        ),
        [f"Warning: {plural(summary['not_converged'], 'run')} did not converge."]
        * bool(summary["not_converged"]),
        f"Wrote calibration.json and calibration.png in {summary['output']}",
    )


def track_text(summary: Summary) -> str:
    windows = summary["windows"]
    origin = windows[0]["start"]

    def day(time: float) -> str:
        return f"{(time - origin) / 86_400:.2f}"

    problems = list(summary["unreadable"])
    for window in windows:
        notes = [f"failed: {window['error']}"] if "error" in window else window["warnings"]
        problems += [
            f"days {day(window['start'])} to {day(window['stop'])}: {note}" for note in notes
        ]
    if len(problems) > 12:
        failures = sorted(
            problems,
            key=lambda problem: not (": failed: " in problem or problem in summary["unreadable"]),
        )
        problems = [*failures[:12], f"{len(problems) - 12} more are in track.json."]
    rows = [
        [
            j["coefficient"],
            *map(day, j["between"]),
            figure(j["size"] * 1e6),
            f"{j['significance']:.0f}",
        ]
        for j in summary["jumps"]
    ]
    fitted = sum("error" not in window for window in windows)
    return _blocks(
        f"Fitted {fitted} of {plural(len(windows), 'window')}; found {plural(len(rows), 'jump')}.",
        table(["coefficient", "after day", "before day", "step [µm/rad]", "σ"], rows)
        if rows
        else "",
        _paragraphs(problems, "Warning: "),
        f"Wrote history.nc, history.csv, history.png and track.json in {summary['output']}",
    )
