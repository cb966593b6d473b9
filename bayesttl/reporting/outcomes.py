"""What the commands other than `fit` print."""

from ..instrument.terms import Terms
from ..results.calibration import Calibration
from ..results.forecast import Forecast
from ..results.subtraction import Subtraction
from .layout import blocks, figure, paragraphs, plural, table
from .text import degeneracy_sentence, direction_lines
from .verdict import (
    cause_sentences,
    check_sentences,
    closing_lines,
    prediction_sentence,
    remedy_answers,
)

#: A bias is worth naming from this share of the width, where it adds 2% to the error.
_NOTABLE_BIAS = 0.2


def subtraction_text(summary: Subtraction) -> str:
    requirement = summary.requirement
    channel, curves = next(iter(requirement.channels.items()))
    columns = [curves.unsubtracted, curves.q50, curves.q05, curves.q95]
    columns += [requirement.ttl_requirement, requirement.total_requirement]
    rows = [
        [figure(f), *(figure(column[k] * 1e12) for column in columns)]
        for k, f in enumerate(requirement.frequency)
    ]
    return blocks(
        f"TTL in {channel} as the fit predicts it, in pm/√Hz in one link:",
        table(["Hz", "before", "left", "5%", "95%", "TTL limit", "total limit"], rows[::4]),
        f"Wrote {summary.output}: eta_ij, {', '.join(summary.channels)} "
        f"in {summary.unit}. {summary.share_cleaned:.1%} of the time is good; flags mark the rest.",
        paragraphs(check_sentences(summary) + cause_sentences(requirement)),
        closing_lines(summary),
    )


def forecast_text(summary: Forecast) -> str:
    groups: dict[str, list[float]] = {}
    terms = Terms.of(extra=[series.term for series in summary.series])
    for name, width in summary.widths.items():
        term = terms.by_name[name].term
        pattern = "_".join("ij" if part.isdigit() else part for part in name.split("_"))
        groups.setdefault(f"{pattern} [{term.display_unit}]", []).append(width * term.display_scale)
    rows = [[name, figure(min(widths)), figure(max(widths))] for name, widths in groups.items()]
    sentences = [
        f"Scenario {summary.scenario}, {summary.model} model, "
        f"channels {summary.channels}, {summary.band[0]:g} to {summary.band[1]:g} Hz.",
        "Expected RMS width of the 24 linear coefficients: "
        f"{figure(summary.rms_width * 1e6)} µm/rad.",
    ]
    if summary.rms_bias > _NOTABLE_BIAS * summary.rms_width:
        sentences.append(
            f"Taking the sensor as stated adds an RMS bias of {figure(summary.rms_bias * 1e6)} "
            "µm/rad, which that width leaves out. Fit with --sensor free."
        )
    sentences.append(prediction_sentence(summary.requirement))
    sentences += map(str, remedy_answers(summary.requirement))
    sentences += [*cause_sentences(summary.requirement), degeneracy_sentence(summary)]
    if advice := summary.recommended_band:
        sentences.append(
            "MOSA yaw jitter stands out from the spacecraft's most at "
            f"{figure(advice.mosa_yaw_strongest_at)} Hz. "
            f"Recommended band: at least {' to '.join(map(figure, advice.band))} Hz, "
            f"which gives {figure(advice.rms_width * 1e6)} µm/rad. "
            "The likelihood weighs each frequency, so a wider band does no harm: "
            f"{' to '.join(map(figure, advice.widest_band))} Hz gives "
            f"{figure(advice.widest_rms_width * 1e6)}."
        )
    scan = ""
    if summary.scan:
        biased = any(row.rms_bias > _NOTABLE_BIAS * row.rms_width for row in summary.scan.rows)
        scan = table(
            [
                summary.scan.key,
                "RMS width [µm/rad]",
                *["RMS bias"] * biased,
                "blind",
                "TTL left / requirement",
                "P(met)",
            ],
            [
                [
                    str(row.value),
                    figure(row.rms_width * 1e6),
                    *[figure(row.rms_bias * 1e6)] * biased,
                    str(len(row.degenerate_directions)),
                    figure(row.requirement.worst_ratio.q50),
                    f"{row.requirement.probability_met:.2f}",
                ]
                for row in summary.scan.rows
            ],
        )
    return blocks(
        table(["expected width", "least", "most"], rows),
        paragraphs(sentences),
        direction_lines(summary),
        scan,
    )


def calibration_text(summary: Calibration) -> str:
    rows = [
        [
            name.replace("_", " "),
            *(f"{entry.at(level):.1%}" for level in (0.5, 0.9, 0.99)),
            f"{entry.uniformity_p:.2g}",
            figure(entry.rms_error * 1e6),
            figure(entry.rms_width * 1e6),
            figure(entry.rms_error / summary.rms_bound) if summary.rms_bound else "-",
        ]
        for name, entry in summary.estimators.items()
    ]
    ours = summary.posterior
    return blocks(
        table(
            ["estimator", "in 50%", "in 90%", "in 99%", "ranks p", "error", "width", "error/bound"],
            rows,
        ),
        [
            "Errors and widths are RMS over the 24 linear coefficients in µm/rad; "
            f"the Cramér–Rao bound is {figure(summary.rms_bound * 1e6)}.",
            f"{'PASS' if summary.calibrated else 'FAIL'}: over {summary.runs} runs, "
            f"the 90% intervals cover {ours.at(0.9):.1%} "
            f"± {ours.coverage_90_error:.1%}.",
        ],
        paragraphs(
            (f"run {key} failed: {error}" for key, error in list(summary.failed.items())[:10]),
            "Warning: ",
        ),
        [f"Warning: {plural(summary.not_converged, 'run')} did not converge."]
        * bool(summary.not_converged),
        [f"The data contradicted the fit in {plural(summary.not_trusted or 0, 'run')}."]
        * bool(summary.not_trusted),
        f"Wrote calibration.json and calibration.png in {summary.output}",
    )
