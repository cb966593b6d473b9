"""Pages from templates. ``base.html`` is the frame of a page that works offline."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from ..files.storage import written_aside
from ..results.folder import PLOTS
from .drawing import Job, draw_all


def write_plots(
    jobs: Mapping[str, Job], folder: Path, formats: Sequence[str] = ("png",)
) -> dict[str, str]:
    """Draw into the folder's ``plots/``. Returns the `images` that a page embeds."""
    drawn = draw_all(jobs, formats)
    for name, files in drawn.items():
        for kind, content in files.items():
            with written_aside(folder / PLOTS / f"{name}.{kind}") as aside:
                aside.write_bytes(content)
    return {name: base64.b64encode(files["png"]).decode() for name, files in drawn.items()}


def render(template: str, **context: Any) -> str:
    """Users' text is escaped, and so are the bytes of a file name that are not UTF-8."""
    page = _environment().get_template(template).render(context)
    try:
        return page.encode(errors="surrogateescape").decode(errors="backslashreplace")
    except UnicodeEncodeError:  # Half of a UTF-16 pair, which a name on Windows may hold.
        return page.encode(errors="backslashreplace").decode()


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
