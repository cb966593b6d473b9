"""Options that several commands share."""

import tomllib
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _choice(name: str, values: str, text: str) -> Decorator:
    return click.option(name, type=click.Choice(values.split()), help=text)


def _switch_off(name: str, key: str, text: str) -> Decorator:
    return click.option(
        name, key, is_flag=True, callback=lambda _, __, off: False if off else None, help=text
    )


def parse_value(text: str) -> Any:
    """A TOML value; LOW:HIGH for a pair; else the text itself."""
    if text.count(":") == 1 and text[:1].isdigit():
        return [parse_value(part) for part in text.split(":")]
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def split_setting(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise click.UsageError(f"{option} takes KEY=VALUE, not '{text}'")
    return key.strip(), value.strip()


def _changes(_: click.Context, __: click.Parameter, settings: tuple[str, ...]) -> dict[str, Any]:
    pairs = (split_setting(text, "--set") for text in settings)
    return {key: parse_value(value) for key, value in pairs}


def _repeated(name: str, text: str) -> Decorator:
    return click.option(
        name, multiple=True, metavar="NAME", callback=lambda _, __, names: names or None, help=text
    )


def _levels(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> Any:
    pairs = (split_setting(text, "--witness-asd") for text in texts)
    return {name: parse_value(level) for name, level in pairs} or None


layout = click.option(
    "--layout", metavar="FILE", help="Where another team's file keeps its series."
)
what_to_fit = _together(
    _choice(
        "--model", "static drift quadratic full", "24, 48, 66 or 78 coefficients. [default: drift]"
    ),
    _choice(
        "--channels", "zeta all X Y Z", "[default: zeta; a Michelson channel if an arm is lost]"
    ),
    click.option(
        "--prior",
        metavar="NAME|FILE|DIR",
        help="default, paper, ground_calibration, a file, or an earlier result.",
    ),
    _choice(
        "--sensor", "free stated", "Infer the DWS's noise, loop and lag, or not. [default: free]"
    ),
    click.option(
        "--band", type=float, nargs=2, metavar="LOW HIGH", help="Hz. [default: the mission's]"
    ),
    _repeated("--follow", "A slow series, such as a temperature, that moves the couplings."),
    _repeated("--witness", "A series that couples into the lengths as the angles do."),
    click.option(
        "--witness-asd",
        multiple=True,
        metavar="NAME=LEVEL",
        callback=_levels,
        help="A witness's noise, in its unit/√Hz. [default: none]",
    ),
)
fit_options = _together(
    what_to_fit,
    _choice("--sampler", "emcee dynesty laplace", "[default: emcee]"),
    _choice("--noise", "free physical fixed", "How far to trust the noise model. [default: free]"),
    click.option(
        "--mission",
        metavar="NAME|FILE",
        help="tianqin, lisa, taiji, or a file. [default: by arm length]",
    ),
    click.option(
        "--dws-asd",
        type=float,
        metavar="LEVEL",
        help="rad/√Hz. [default: the file's, else the mission's]",
    ),
    layout,
    click.option("--exclude", metavar="FILE", help="A table of start and stop times to leave out."),
    click.option("--seed", type=int, metavar="N", help="[default: 0]"),
    click.option(
        "--budget", type=int, metavar="CALLS", help="Likelihood calls allowed. [default: 2000000]"
    ),
    _switch_off("--keep-glitches", "cut_glitches", "Do not search for glitches."),
    _switch_off(
        "--no-conditioning", "condition_angles", "Take the angles as exact. This biases the fit."
    ),
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace existing output.")
result_options = _together(
    click.option("-o", "--output", required=True, metavar="DIR", help="The result folder."),
    fit_options,
    click.option("--no-report", is_flag=True, help="Write no report.html and no plots."),
    click.option("--resume", is_flag=True, help="Go on with a run that was killed."),
    overwrite,
)
file_output = _together(
    click.option("-o", "--output", required=True, metavar="FILE", help="The HDF5 file to write."),
    overwrite,
)
scenario = _together(
    click.argument("scenario"),
    click.option(
        "--set",
        "changes",
        multiple=True,
        metavar="KEY=VALUE",
        callback=_changes,
        help="Change a key of the scenario, such as jitter.mosa_yaw=0.",
    ),
)
campaign = _together(
    click.option(
        "--scheduler", metavar="ADDRESS", help="A Dask scheduler. [default: local processes]"
    ),
    click.option(
        "--workers", type=int, metavar="N", help="Local processes. [default: one for each core]"
    ),
    fit_options,
    overwrite,
)
