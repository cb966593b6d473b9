"""The report of a track: one HTML file that works offline, and its plots as files."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..files.storage import write_text
from ..results.folder import REPORT
from ..results.track import Track
from . import sensor_plots, sensor_text, spectra, track_plots, tracks
from .layout import decimals
from .templating import Drawing, render, write_plots
from .track_curves import curves_of


def write_track_report(summary: Track, folder: Path, formats: Sequence[str], version: str) -> None:
    curves = curves_of(summary)
    jobs: dict[str, Drawing] = {"history": partial(track_plots.history, curves)}
    if curves.has_leftover:
        jobs["leftover"] = partial(track_plots.leftover, curves)
    if example := summary.example:
        jobs["causes"] = partial(spectra.causes, example.requirement)
        if example.sensor and example.sensor.readouts:
            jobs["readouts"] = partial(sensor_plots.readouts, example.sensor)
    drifts = []
    if link := summary.link:
        jobs["walk"] = partial(track_plots.walk, link)
        drifts = [
            [name, *(f"{x * 1e6:.{decimals(sd * 1e6)}f}" for x in (mean, sd))]
            for name, mean, sd in zip(summary.names, link.drift, link.drift_sd, strict=True)
            if summary.settings.model != "static"
        ]
    images = write_plots(jobs, folder, formats)
    page = render(
        "track.html",
        summary=summary,
        text=tracks,
        sensor_text=sensor_text,
        images=images,
        drifts=drifts,
        version=version,
    )
    write_text(folder / REPORT, page)
