"""The drawing in docs/method.md: the constellation, one MOSA, and its two ports. A second."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon, Rectangle
from matplotlib.transforms import Affine2D
from study_tools import save

from bayesttl.reporting.style import BLUE, GREEN, GREY, ORANGE, RED

CENTRED = {"ha": "center", "va": "center"}


def arrow(axes, start, end, colour, style="-|>", bend=0.0, width=1.8):
    line = {"arrowstyle": style, "color": colour, "lw": width, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=line | {"connectionstyle": f"arc3,rad={bend}"})


def mosa(axes, place, degrees, length, colour="0.85"):
    """A bench with a telescope that points along `degrees`. Returns its own coordinates."""
    frame = Affine2D().scale(length).rotate_deg(degrees).translate(*place)
    outline = [(-0.5, -0.2), (0.1, -0.2), (0.5, -0.3), (0.5, 0.3), (0.1, 0.2), (-0.5, 0.2)]
    axes.add_patch(Polygon(frame.transform(outline), fc=colour, ec="black", lw=0.8, zorder=2))
    return frame


def constellation(axes):
    corners = {"1": np.array([0.0, 0.0]), "2": np.array([10.0, 0.0]), "3": np.array([5.0, 8.66])}
    middle = sum(corners.values()) / 3
    for i, here in corners.items():
        inward = (middle - here) / np.linalg.norm(middle - here)
        axes.add_patch(Circle(here + 0.75 * inward, 1.6, fc="#f4f4f4", ec=GREY, lw=0.8))
        axes.text(*(here - 0.15 * inward), i, size=14, weight="bold", **CENTRED)
        for j in sorted(corners.keys() - {i}):
            along = (corners[j] - here) / 10
            side = np.array([-along[1], along[0]]) * 0.14
            degrees = np.degrees(np.arctan2(along[1], along[0]))
            mosa(axes, here + 1.45 * along, degrees, 1.25, "#cfe6f5" if i + j == "12" else "0.85")
            axes.text(*(here + 1.45 * along), i + j, size=9, **CENTRED)
            colour = {"12": RED, "21": BLUE}.get(i + j, "0.6")
            arrow(axes, here + 2.15 * along - side, corners[j] - 2.15 * along - side, colour)
    axes.text(5, 0.65, "link η₁₂, delay d₁₂", color=BLUE, **CENTRED)
    axes.text(5, -0.7, "link η₂₁, delay d₂₁", color=RED, **CENTRED)
    axes.set(xlim=(-1.2, 11.2), ylim=(-1.6, 9.9))
    axes.set_title("Three spacecraft, six MOSAs, six links")


def one_mosa(axes):
    tilt = 9  # Degrees. The true jitter is some nanoradians.
    frame = mosa(axes, (3.4, 4.4), tilt, 6, "#cfe6f5")
    inside = {"transform": frame + axes.transData, "ec": "black", "lw": 0.8, "zorder": 3}
    axes.add_patch(Rectangle((-0.44, -0.08), 0.16, 0.16, fc=ORANGE, **inside))
    for y in (-0.06, 0.0):
        for x in (-0.14, -0.08):
            axes.add_patch(Rectangle((x, y), 0.06, 0.06, fc=GREEN, **inside))
    axes.text(*frame.transform((0.3, 0.14)), "telescope", rotation=tilt, **CENTRED)
    for words, spot, part in (
        ("test mass", (1.0, 7.0), (-0.36, 0.08)),
        ("quadrant photodiode:\nthe length, and the angles (DWS)", (2.9, 1.2), (-0.08, -0.06)),
    ):
        line = {"arrowstyle": "-", "color": GREY, "lw": 0.8}
        axes.annotate(words, frame.transform(part), spot, arrowprops=line, **CENTRED)
    axes.plot([3.4, 14.6], [4.4, 4.4], ":", color=GREY, lw=1)
    axes.plot(*frame.transform([(0, 0), (0.95, 0)]).T, "--", color="black", lw=0.8)
    arrow(axes, (8.7, 4.4), (8.63, 5.24), "black", "<->", 0.1, 0.8)
    axes.text(9.0, 4.85, "tilt: pitch or yaw", va="center")
    arrow(axes, (14.6, 5.9), (6.4, 5.9), BLUE)
    axes.text(10.6, 7.0, "receive port (rx)\nadds to η₁₂ at once", color=BLUE, **CENTRED)
    arrow(axes, (6.7, 3.6), (14.6, 3.6), RED)
    words = "transmit port (tx)\nadds to η₂₁ at spacecraft 2,\nafter the delay d₂₁"
    axes.text(10.8, 2.2, words, color=RED, **CENTRED)
    axes.set(xlim=(-1.0, 15), ylim=(-1.6, 9.9))
    axes.set_title("MOSA 12 and its two ports")


figure = Figure(figsize=(10, 4.4))
left, right = figure.subplots(1, 2, width_ratios=(12.4, 16))
figure.subplots_adjust(0.01, 0.01, 0.99, 0.92, wspace=0.05)
constellation(left)
one_mosa(right)
for panel in (left, right):
    panel.set_aspect("equal")
    panel.set_axis_off()
save(figure, "constellation.png")
