"""A track in words, for the terminal and for its page."""

from itertools import groupby

import numpy as np

from ..instrument.constellation import DAY
from ..results.track import FailedWindow, FittedWindow, LinkedWindow, Track
from .layout import blocks, figure, paragraphs, plural, table
from .verdict import Answer

Rows = tuple[list[str], list[list[str]]]
_MOST_PRINTED = 12


def day(summary: Track, time: float, digits: int = 2) -> str:
    return f"{(time - summary.windows[0].start) / DAY:.{digits}f}"


def trouble(window: FittedWindow | LinkedWindow | FailedWindow) -> str | None:
    """Why a window's own data do not count, if they do not."""
    if isinstance(window, FailedWindow):
        return f"failed: {window.error}"
    if isinstance(window, LinkedWindow):
        return window.left_out and f"bridged: {window.left_out}"
    return f"not trusted: {' '.join(window.warnings)}" if window.trusted is False else None


def left_out(summary: Track) -> list[tuple[str, int, str]]:
    """Runs of windows with the same trouble: their days, their number and the trouble."""
    runs = ((why, list(run)) for why, run in groupby(summary.windows, trouble) if why)
    return [(_days(summary, run), len(run), why) for why, run in runs]


def window_warnings(summary: Track) -> list[str]:
    def told(w: object) -> list[str]:
        return w.warnings if isinstance(w, FittedWindow) and w.trusted is not False else []

    runs = ((notes, list(run)) for notes, run in groupby(summary.windows, told))
    return [f"{_days(summary, run)}: {note}" for notes, run in runs for note in notes]


def _days(summary: Track, run: list[FittedWindow | LinkedWindow | FailedWindow]) -> str:
    return f"days {day(summary, run[0].start)} to {day(summary, run[-1].stop)}"


def jump_rows(summary: Track) -> Rows:
    header = ["coefficient", "after day", "before day", "step [µm/rad]", "σ"]
    return header, [
        [
            jump.coefficient,
            *(day(summary, time, 4 if summary.link else 2) for time in jump.between),
            figure(jump.size * 1e6) + (f" ± {jump.size_sd * 1e6:.2g}" if jump.size_sd else ""),
            f"{jump.significance:.0f}",
        ]
        for jump in summary.jumps
    ]


def answers(summary: Track) -> list[Answer]:
    found = [_windows_answer(summary), _requirement_answer(summary)]
    if link := summary.link:
        low, middle, high = (figure(x * 1e6) for _, x in link.walk)
        detail = f"{middle} µm/rad/√day (90% between {low} and {high})."
        if link.walk.q05 < link.walk.q95 / 5:
            detail = f"Below {high} µm/rad/√day (95%); the data need no walk at all."
        if link.own_walks:
            listed = ", ".join(f"{name} ({figure(x * 1e6)})" for name, x in link.own_walks.items())
            detail += f" Stronger in {listed}."
        found.append(Answer("good" if link.converged else "bad", "Random walk:", detail))
    return found


def _windows_answer(summary: Track) -> Answer:
    windows, jumps = summary.windows, f"found {plural(len(summary.jumps), 'jump')}"
    total = plural(len(windows), "window")
    fitted = [w for w in windows if not isinstance(w, FailedWindow)]
    good = [w for w in fitted if not trouble(w)]
    headline = f"Fitted {len(fitted)} of {total}; {jumps}."
    if summary.link:
        headline = f"Linked {len(good)} of {total}; {jumps}."
    details = []
    if good:
        width = np.median([np.sqrt(np.mean(np.square(w.middle.sd))) for w in good])
        details.append(
            f"A coupling is known to {figure(width * 1e6)} µm/rad (RMS) in a typical one."
        )
    if contradicted := sum(w.trusted is False for w in fitted):
        details.append(f"The data of {contradicted} are NOT trusted.")
    if summary.link and len(good) < len(windows):
        details.append(f"The history bridges {len(windows) - len(good)}, with wider bands.")
    whole = len(good) == len(windows)
    return Answer("good" if whole else "mind" if good else "bad", headline, " ".join(details))


def _requirement_answer(summary: Track) -> Answer:
    fitted = [w for w in summary.windows if not isinstance(w, FailedWindow)]
    known = [w.requirement for w in fitted if w.requirement and w.trusted]
    if not known:
        tested = any(w.trusted is not None for w in fitted)
        why = "No window is trusted." if tested else "These windows were never tested."
        return Answer("mind", "Requirement unknown.", why)
    met, failed = (sum(left.verdict == word for left in known) for word in ("met", "not met"))
    ratios = [left.worst_ratio.q50 for left in known]
    detail = (
        f"At its worst in the band, the TTL left is {figure(float(np.median(ratios)))} times the "
        f"curve in a typical window, and {figure(max(ratios))} times in the worst."
    )
    total = plural(len(known), "trusted window")
    if failed:
        return Answer("bad", f"Requirement NOT met in {failed} of {total}.", detail)
    if unknown := len(known) - met:
        return Answer(
            "mind", f"Requirement met in {met} of {total}, and open in {unknown}.", detail
        )
    return Answer("good", f"Requirement met in {met} of {total}.", detail)


def track_text(summary: Track) -> str:
    problems = [*summary.unreadable, *summary.warnings]
    problems += [f"{days}: {why}" for days, _, why in left_out(summary)]
    problems += window_warnings(summary)
    if (more := len(problems) - _MOST_PRINTED) > 0:
        problems[_MOST_PRINTED:] = [f"{more} more are in report.html and track.json."]
    return blocks(
        table(*jump_rows(summary)) if summary.jumps else "",
        "Wrote history.nc, history.csv, history.png, track.json and report.html in "
        + summary.output,
        paragraphs(map(str, answers(summary))) + paragraphs(problems, "Warning: "),
    )
