"""The report of a fit: one HTML file that works offline, and its plots as files."""

import logging
import os
import shlex
from functools import partial
from pathlib import Path
from typing import Any

from ..files.storage import write_text
from ..results.folder import REPORT
from ..results.stored import StoredFit
from ..results.summary import Summary
from ..settings import Settings
from . import plots, sensor_plots, sensor_text, spectra, text
from .corners import corner_figure
from .selection import block, sampled, widest_block
from .templating import Drawing, render, write_plots
from .verdict import answers, measured_spectra

log = logging.getLogger(__name__)

_SWITCHES = {"cut_glitches": "--keep-glitches", "condition_angles": "--no-conditioning"}


def write_report(result: StoredFit, folder: Path, *, corners: bool = False) -> None:
    """`corners` adds the plots that are slow to draw, and a PDF of each plot."""
    log.info("Drawing the report")
    formats = ("png", "pdf") if corners else ("png",)
    images = write_plots(_drawings(result, corners), folder, formats)
    page = _render("report.html", result, images=images, command=command_line(result.record))
    write_text(folder / REPORT, page)


def notebook_html(result: StoredFit) -> str:
    """The verdict and the table."""
    return _render("notebook.html", result)


def _drawings(result: StoredFit, everything: bool) -> dict[str, Drawing]:
    """The figures of a report, by the stem of their files."""
    summary = result.record
    figures = {
        "spectra": spectra.measured,
        "leftover": spectra.leftover,
        "coefficients": plots.coefficients,
        "correlation": plots.correlation,
        "residuals": spectra.residuals,
    }
    blocks = {"corner": widest_block(result)}
    if everything or not summary.converged:
        figures |= {"trace": plots.trace, "rank": plots.rank}
    if everything:
        figures |= {"history": plots.history, "noise": spectra.noise}
        blocks["corner_yaw"] = [name for k in (1, 2, 3) for name in block(k, "yaw")]
        blocks |= {f"corner_spacecraft_{k}": block(k, "pitch") + block(k, "yaw") for k in (1, 2, 3)}
    drawings: dict[str, Drawing] = {stem: partial(draw, result) for stem, draw in figures.items()}
    for stem, names in blocks.items():
        if sampled(result, names):
            drawings[stem] = partial(corner_figure, result, names)
    if summary.requirement.limited_by:
        drawings["causes"] = partial(spectra.causes, summary.requirement)
    if summary.sensor:
        drawings["sensor"] = partial(sensor_plots.noise_and_loop, summary.sensor)
        if summary.sensor.readouts:
            drawings["readouts"] = partial(sensor_plots.readouts, summary.sensor)
    return drawings


def command_line(summary: Summary) -> str:
    """The command that repeats a run, in the folder of its data."""
    names = summary.input.files or [summary.input.name]
    words = ["bayesttl", "fit", *(f"./{n}" if n.startswith("-") else n for n in names)]
    words += ["-o", "repeat"]
    for key, value in summary.settings:
        unchanged = key in ("budget", *_SWITCHES) and value == Settings.model_fields[key].default
        if value is None or value in ((), {}) or unchanged:
            continue
        if key in _SWITCHES:
            words.append(_SWITCHES[key])
        elif key == "exclude":
            words += ["--exclude", "exclude.csv"]
        elif key in ("follow", "witness"):
            words += [word for name in value for word in (f"--{key}", name)]
        elif key == "witness_asd":
            words += [
                word for pair in value.items() for word in ("--witness-asd", "{}={}".format(*pair))
            ]
        else:
            values = value if isinstance(value, tuple) else [value]
            words += [f"--{key.replace('_', '-')}", *map(str, values)]
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """For a shell. Bytes that no page can show go as escapes."""
    if word.isprintable():
        return shlex.quote(word)
    parts = (chr(b) if chr(b).isalnum() and b < 128 else f"\\x{b:02x}" for b in os.fsencode(word))
    return f"$'{''.join(parts)}'"


def _render(template: str, result: StoredFit, **extra: Any) -> str:
    summary = result.record
    measured = measured_spectra(result)
    return render(
        template,
        result=result,
        summary=summary,
        measured=measured,
        answers=answers(summary, measured),
        text=text,
        sensor_text=sensor_text,
        **extra,
    )
