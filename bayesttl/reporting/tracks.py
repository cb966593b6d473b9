"""A track in words, for the terminal and for its page."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ..instrument.constellation import DAY
from ..instrument.terms import Terms
from ..results.findings import UNLIKELY, Requirement
from ..results.track import FailedWindow, FittedWindow, Link, LinkedWindow, Span, Track
from .layout import blocks, channel_symbols, decimals, figure, paragraphs, plural, table
from .verdict import Answer, Tone, cause_sentences, remedy_answers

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


def constant_rows(link: Link) -> Rows:
    """The slopes and the witnesses' couplings, in the units that people read."""
    terms, rows = Terms.of(extra=[series.term for series in link.series]), []
    for name, constant in link.constants.items():
        term = terms.by_name[name].term
        mean, sd = constant.mean * term.display_scale, constant.sd * term.display_scale
        rows.append([name, *(f"{x:.{decimals(sd)}f}" for x in (mean, sd)), term.display_unit])
    return ["coefficient", "mean", "sd", "unit"], rows


def input_rows(summary: Track) -> Rows:
    return ["file", "from day", "to day", "SHA-256"], [
        [file.name, day(summary, file.start), day(summary, file.stop), f"{file.sha256[:12]}…"]
        for file in summary.inputs
    ]


def data_sentence(summary: Track) -> str:
    """The mission, the inputs and the channels."""
    mission = summary.mission or (summary.link and summary.link.mission)
    origin = [f"of the mission {mission}"] if mission else []
    if files := summary.inputs:
        more = f" and {plural(len(files) - 1, 'more file')}" * (len(files) > 1)
        origin.append(f"from {files[0].name}{more}")
    channels = summary.settings.channels
    fitted = "all channels" if channels == "all" else channel_symbols([channels])
    return (
        f"The data are {', '.join(origin)}. " * bool(origin) + f"The couplings come from {fitted}."
    )


def example_sentences(summary: Track) -> list[str]:
    if not (example := summary.example):
        return []
    requirement = example.requirement
    among = (
        "trusted ones" if requirement.verdict == "met" else "ones that do not meet the requirement"
    )
    return [
        f"The spectra are of one window ({_days(summary, [example])}), typical of the {among}.",
        *cause_sentences(requirement),
    ]


def _days(summary: Track, run: Sequence[Span]) -> str:
    return f"days {day(summary, run[0].start)} to {day(summary, run[-1].stop)}"


def jump_rows(summary: Track) -> Rows:
    header = ["coefficient", "after day", "before day", "step [µm/rad]", "significance"]
    return header, [
        [
            jump.coefficient,
            *(day(summary, time, 4 if summary.link else 2) for time in jump.between),
            figure(jump.size * 1e6) + (f" ± {jump.size_sd * 1e6:.2g}" if jump.size_sd else ""),
            f"{jump.significance:.0f}σ",
        ]
        for jump in summary.jumps
    ]


def answers(summary: Track) -> list[Answer]:
    found = [_windows_answer(summary), _requirement_answer(summary)]
    if summary.example:
        found += remedy_answers(summary.example.requirement)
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
        verb = "is" if contradicted == 1 else "are"
        details.append(f"{plural(contradicted, 'window')} {verb} NOT trusted.")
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
    typical, worst = figure(float(np.median(ratios))), figure(max(ratios))
    sentences = [
        f"At its worst frequency, the TTL left is predicted to be {typical} times the limit in a "
        f"typical window, and {worst} times in the worst."
    ]
    if summary.example:
        sentences += _where_it_fails(summary.example.requirement)
    if any(x.verdict == "unknown" and x.probability_met <= UNLIKELY for x in known):
        sentences.append(
            "The prediction takes the couplings to keep wandering within the band, which the data "
            "neither prove nor rule out. Smoother motion would leave less."
        )
    counts = {"NOT met": failed, "unknown": len(known) - met - failed, "met": met}
    (verdict, count), *others = ((verdict, count) for verdict, count in counts.items() if count)
    headline = f"Requirement {verdict} in {count} of {plural(len(known), 'trusted window')}"
    headline += "".join(f", {verdict} in {count}" for verdict, count in others)
    tone: Tone = "good" if met == len(known) else "bad" if failed else "mind"
    return Answer(tone, f"{headline}.", " ".join(sentences))


def _where_it_fails(requirement: Requirement) -> list[str]:
    """If only the lower part of the band does."""
    worst = np.max([c.q50 for name, c in requirement.channels.items() if name != "zeta"], axis=0)
    above, f = np.flatnonzero(worst > requirement.ttl_requirement), requirement.frequency
    if not len(above) or above[-1] + 1 == len(f):
        return []
    return [f"From {figure(f[above[-1] + 1] * 1e3, 2)} mHz upwards it is below the limit."]


def track_text(summary: Track) -> str:
    problems = [*summary.unreadable, *summary.warnings]
    problems += [f"{days}: {why}" for days, _, why in left_out(summary)]
    problems += window_warnings(summary)
    if (more := len(problems) - _MOST_PRINTED) > 0:
        problems[_MOST_PRINTED:] = [f"{more} more are in report.html and track.json."]
    return blocks(
        table(*constant_rows(summary.link)) if summary.link and summary.link.constants else "",
        table(*jump_rows(summary)) if summary.jumps else "",
        "Wrote history.nc, history.csv, history.png, track.json and report.html in "
        + summary.output,
        paragraphs(map(str, answers(summary))) + paragraphs(problems, "Warning: "),
    )
