"""The report: one HTML file that works offline, and its plots as files."""

import base64
import logging
import shlex
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from ..files.storage import write_text
from ..instrument.constellation import MOSAS
from ..results.folder import PLOTS, REPORT
from ..results.stored import StoredFit
from ..results.summary import Summary
from ..settings import Settings
from . import text
from .verdict import requirement_answer, trust_answer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_SWITCHES = {"cut_glitches": "--keep-glitches", "condition_angles": "--no-conditioning"}


def write_report(result: StoredFit, folder: Path) -> None:
    from .style import save_figure

    log.info("Drawing the report")
    images = {}
    for name, draw in _figures(result).items():
        figure = draw()
        save_figure(figure, folder / PLOTS / f"{name}.png")
        figure.set_layout_engine("none")  # It is laid out now; doing so again takes as long.
        save_figure(figure, folder / PLOTS / f"{name}.pdf")
        images[name] = base64.b64encode((folder / PLOTS / f"{name}.png").read_bytes()).decode()
    write_text(folder / REPORT, _render("report.html", result, images=images))


def notebook_html(result: StoredFit) -> str:
    """The verdict and the table."""
    return _render("notebook.html", result)


def _figures(result: StoredFit) -> dict[str, Callable[[], "Figure"]]:
    from . import plots
    from .corners import corner_figure, sampled

    simple = (
        "coefficients",
        "correlation",
        "history",
        "spectra",
        "leftover",
        "residuals",
        "trace",
        "rank",
    )
    figures: dict[str, Callable[[], Figure]] = {
        name: partial(getattr(plots, name), result) for name in simple
    }
    blocks = {
        f"corner_spacecraft_{k + 1}": [
            f"{side}_{angle}_{mosa}"
            for angle in ("pitch", "yaw")
            for side in ("rx", "tx")
            for mosa in MOSAS[2 * k : 2 * k + 2]
        ]
        for k in range(3)
    }
    blocks["corner_yaw"] = [name for block in blocks.values() for name in block[4:]]
    for name, block in blocks.items():
        if sampled(result, block):
            figures[name] = partial(corner_figure, result, block)
    return figures


def command_line(summary: Summary) -> str:
    """The command that repeats a run."""
    words = ["bayesttl", "fit", summary.input.name, "-o", "repeat"]
    for key, value in summary.settings.model_dump(mode="json").items():
        unchanged = key in ("budget", *_SWITCHES) and value == Settings.model_fields[key].default
        if value is None or value == [] or unchanged:
            continue
        if key in _SWITCHES:
            words.append(_SWITCHES[key])
        else:
            values = (
                ["exclude.csv"]
                if key == "exclude"
                else value
                if isinstance(value, list)
                else [value]
            )
            words += [f"--{key.replace('_', '-')}", *map(str, values)]
    return shlex.join(words)


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _render(template: str, result: StoredFit, **extra: Any) -> str:
    summary = result.record
    context = {"result": result, "summary": summary, "text": text, "command_line": command_line}
    context["answers"] = [trust_answer(summary), requirement_answer(summary)]
    return _environment().get_template(template).render(context | extra)
