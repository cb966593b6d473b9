"""Pages from templates. ``base.html`` is the frame of a page that works offline."""

import base64
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ..files.storage import written_aside
from ..results.folder import PLOTS
from .style import figure_bytes, report_style

#: Draws one figure when it is called.
Drawing = Callable[[], Figure]


def write_plots(
    drawings: Mapping[str, Drawing], folder: Path, formats: Sequence[str] = ("png",)
) -> dict[str, str]:
    """Draw into the folder's ``plots/``. Returns the `images` that a page embeds."""
    images = {}
    for name, draw in drawings.items():
        with report_style():
            figure = draw()
            files = {kind: figure_bytes(figure, kind) for kind in formats}
        for kind, content in files.items():
            with written_aside(folder / PLOTS / f"{name}.{kind}") as aside:
                aside.write_bytes(content)
        images[name] = base64.b64encode(files["png"]).decode()
    return images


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
