"""Colours, symbols and saving, shared by all plots."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ..files.storage import written_aside
from ..instrument.coefficients import BY_NAME, kind_of

# From Okabe and Ito's palette, which the colour-blind can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#666666",
)
CHAIN_COLOURS = (BLUE, ORANGE, GREEN, PINK)
CHANNEL_SYMBOLS = {"zeta": r"$\zeta$", "X": "$X$", "Y": "$Y$", "Z": "$Z$"}

_ANGLE_SYMBOLS = {"pitch": r"\eta", "yaw": r"\varphi"}
_ACCENTS = {"linear": "C", "drift": r"\dot{C}", "curve": "K"}


@contextmanager
def house_style() -> Iterator[None]:
    settings = {
        "font.size": 9,
        "axes.titlesize": 10,
        "legend.frameon": False,
        "axes.formatter.useoffset": False,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings):  # type: ignore[arg-type, unused-ignore]
        yield


def symbol(name: str) -> str:
    """A coefficient as in Wang et al.: η is pitch and φ is yaw. K is the curvature in time."""
    c = BY_NAME[name]
    angles = "".join(_ANGLE_SYMBOLS[angle] for angle in c.angle.split("_"))
    if c.kind == "quadratic":
        return rf"$C_{{{c.mosa}}}^{{{angles}}}$"
    return rf"${_ACCENTS[c.kind]}_{{{c.mosa}}}^{{{angles},\mathrm{{{c.side.upper()}}}}}$"


def label(name: str, separator: str = " ") -> str:
    return f"{symbol(name)}{separator}[{kind_of(name).display_unit}]"


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG or a PDF, whole or not at all."""
    with house_style(), written_aside(path) as aside:
        figure.savefig(aside, format=path.suffix[1:], dpi=130)
