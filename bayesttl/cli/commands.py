"""The commands. Exit status: 0 done, 2 bad input, 3 results written but not converged."""

import gc
import logging
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import click

import bayesttl

from ..runtime.memory import collect_garbage_rarely, keep_freed_memory
from . import options, streams

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(bayesttl.__version__, prog_name="bayesttl")
def cli() -> None:
    """Posteriors of tilt-to-length (TTL) coupling coefficients for TianQin, LISA and Taiji."""


def _fit_and_show(command: Callable[..., Any], output: str, no_report: bool) -> int:
    """Save and print the result, and only then draw its report. The verdict stays in sight."""
    from ..commands.fit import add_report
    from ..files.lock import locked
    from ..files.storage import readable, user_path

    folder = user_path(output)
    with locked(folder):
        result = command(output, report=False)
        page = "" if no_report else f"   Report: {readable(folder / 'report.html')}"
        click.echo(f"Result: {readable(output)}{page}\n\n{result}")
        if not no_report:
            with _passing_note("Drawing the report..."):
                add_report(result, folder)
    return 0 if result.converged else NOT_CONVERGED


@contextmanager
def _passing_note(text: str) -> Iterator[None]:
    """In place of the log's progress, a line on a terminal that leaves no trace."""
    logger, terminal = logging.getLogger("bayesttl"), sys.stderr.isatty()
    logger.setLevel(logging.WARNING)
    click.echo(f"{text}\r" * terminal, nl=False, err=True)
    try:
        yield
    finally:
        click.echo(f"{' ' * len(text)}\r" * terminal, nl=False, err=True)
        logger.setLevel(logging.INFO)


@contextmanager
def _progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    from tqdm import tqdm

    with tqdm(unit=unit, delay=1, mininterval=0.5 if sys.stderr.isatty() else 30) as bar:

        def update(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield update


@cli.command()
@click.argument("data", nargs=-1, required=True)
@options.result_options
def fit(data: tuple[str, ...], output: str, no_report: bool, **settings: Any) -> int:
    """Fit the coefficients to link tables or measurement files on one clock."""
    return _fit_and_show(partial(bayesttl.fit, data, **settings), output, no_report)


@cli.command()
@options.scenario
@options.result_options
def run(scenario: str, output: str, no_report: bool, **settings: Any) -> int:
    """Simulate, fit, subtract and report a scenario, such as "paper"."""
    return _fit_and_show(partial(bayesttl.run, scenario, **settings), output, no_report)


@cli.command()
@options.scenario
@options.file_output
@click.option("--seed", type=int, metavar="N", help="[default: the scenario's]")
def simulate(
    scenario: str, output: str, seed: int | None, changes: dict[str, Any], overwrite: bool
) -> None:
    """Simulate the measurements of a scenario."""
    changes |= {} if seed is None else {"seed": seed}
    click.echo(f"Wrote {bayesttl.simulate(scenario, output, changes=changes, overwrite=overwrite)}")


@cli.command()
@click.argument("data", nargs=-1, required=True)
@click.argument("result", metavar="DIR")
@options.file_output
@click.option(
    "--format",
    type=click.Choice(["native", "mojito"]),
    default="native",
    help="Ours, or the LISA consortium's L1 file. [default: native]",
)
@click.option(
    "--orbits",
    metavar="FILE",
    help="For a Mojito file: a file of LISA Orbits, or another Mojito file.",
)
@options.layout
def subtract(data: tuple[str, ...], result: str, output: str, **choices: Any) -> None:
    """Subtract the TTL of a result or track, and write clean η, ζ, X, Y, Z, A, E and T."""
    click.echo(bayesttl.subtract(data, result, output, **choices))


@cli.command()
@click.argument("result", metavar="DIR")
@click.option("--corners", is_flag=True, help="Add the other corner plots, and PDF files.")
def report(result: str, corners: bool) -> None:
    """Rebuild report.html and the plots of a result or a track."""
    click.echo(f"Wrote {bayesttl.report(os.path.expanduser(result), corners=corners)}")


@cli.command()
@click.argument("results", metavar="DIR DIR...", nargs=-1, required=True)
def compare(results: tuple[str, ...]) -> None:
    """Give Bayes factors among results for the same data."""
    click.echo(bayesttl.compare(*results))


@cli.command()
@options.scenario
@options.what_to_fit
@click.option(
    "--scan",
    metavar="KEY=A,B,...",
    help="Repeat for values of mosa_yaw, duration, band (LOW:HIGH), manoeuvre (rad) or any key.",
)
def forecast(scenario: str, scan: str | None, **settings: Any) -> None:
    """Predict widths and blind directions without simulating."""
    values = None
    if scan:
        key, listed = options.split_setting(scan, "--scan")
        values = key, [options.parse_value(value.strip()) for value in listed.split(",")]
    click.echo(bayesttl.forecast(scenario, scan=values, **settings))


@cli.command()
@options.scenario
@click.option("--runs", type=int, required=True, metavar="N", help="Simulations to fit.")
@click.option("-o", "--output", metavar="DIR", help="[default: calibration-SCENARIO]")
@options.campaign
def calibrate(scenario: str, runs: int, output: str | None, **settings: Any) -> int:
    """Check on many simulations that the intervals are honest."""
    with _progress_bar("run") as progress:
        outcome = bayesttl.calibrate(scenario, runs, output, progress=progress, **settings)
    click.echo(outcome)
    return NOT_CONVERGED if outcome.record.not_converged else 0


@cli.command()
@click.argument("data", nargs=-1, required=True)
@click.option("--window", required=True, metavar="DURATION", help="Such as 6h or 1d.")
@click.option("--link", is_flag=True, help="One posterior: a random walk, drifts and rare steps.")
@click.option("-o", "--output", default="track", metavar="DIR", show_default=True)
@options.campaign
def track(data: tuple[str, ...], window: str, output: str, **settings: Any) -> int:
    """Follow the coefficients through many files, and flag jumps."""
    with _progress_bar("window") as progress:
        outcome = bayesttl.track(data, window, output, progress=progress, **settings)
    click.echo(outcome)
    converged = outcome.record.converged
    return 0 if converged else NOT_CONVERGED


def execute(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    logger, handler = logging.getLogger("bayesttl"), logging.StreamHandler(sys.stderr)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        return cli.main(arguments, prog_name="bayesttl", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
    except bayesttl.InputError as error:
        click.echo(f"Error: {error}", err=True)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        click.echo(f"Error: {where}{error.strerror or error}", err=True)
    except (click.Abort, KeyboardInterrupt):
        click.echo(
            "Interrupted. A fit goes on with --resume; a campaign, when run again.", err=True
        )
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)
    return BAD_INPUT


def main() -> None:
    """The entry point."""
    streams.make_tolerant()
    if not sys.warnoptions:  # What a user must know is in the result; -W brings the rest back.
        warnings.simplefilter("ignore")
        warnings.showwarning = lambda *_, **__: None  # Some libraries reset the filters.
        os.environ["PYTHONWARNINGS"] = "ignore"  # For worker processes.
        logging.getLogger().addHandler(logging.NullHandler())
    keep_freed_memory()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its threads would only spin.
    collect_garbage_rarely()
    status = execute()
    gc.freeze()  # Spares a last collection at exit.
    sys.exit(status)
