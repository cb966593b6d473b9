"""Prior files: bilby's line syntax with wildcards. They are parsed, never evaluated."""

import math
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from ..errors import InputError, check_format_version, suggestion
from ..files.text import read_text, shorten

FORMAT_VERSION = 1

_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|(?:np\.)?inf)"
#: How NumPy 2 prints its numbers and texts, and so how bilby writes them into a prior file.
_NUMPY_SCALAR = re.compile(
    rf"\b(?:np|numpy)\.(?:float\d*|u?int\d*|str_)\(\s*({_NUMBER}|'[^']*'|\"[^\"]*\")\s*\)", re.I
)
_ARGUMENT = re.compile(
    rf"\s*(?:(\w+)\s*=\s*)?({_NUMBER}|none|r?'[^']*'|r?\"[^\"]*\")\s*(?:,|$)", re.I
)
_NAMES = {
    "Uniform": ("minimum", "maximum"),
    "LogUniform": ("minimum", "maximum"),
    "Gaussian": ("mu", "sigma"),
    "TruncatedGaussian": ("mu", "sigma", "minimum", "maximum"),
    "DeltaFunction": ("peak",),
}
_KINDS = {name.lower(): name for name in _NAMES} | {
    "normal": "Gaussian",
    "truncatednormal": "TruncatedGaussian",
}
_LABELS = ("name", "latex_label", "unit", "boundary")
_LARGEST = 1e12


@dataclass(frozen=True)
class Distribution:
    """The prior of one parameter. A fixed value has equal bounds."""

    kind: str
    minimum: float = -math.inf
    maximum: float = math.inf
    mu: float = 0.0
    sigma: float = math.inf

    @property
    def arguments(self) -> dict[str, float]:
        """The keywords of bilby's class of this kind."""
        values = vars(self) | {"peak": self.minimum}
        return {key: values[key] for key in _NAMES[self.kind]}

    def __str__(self) -> str:
        return (
            f"{self.kind}({', '.join(f'{key}={value!r}' for key, value in self.arguments.items())})"
        )


def read_prior_file(
    path: Path, known: tuple[str, ...], apart: tuple[str, ...] = ()
) -> dict[str, Distribution]:
    """The distribution of each name that a line matches.

    The names `apart`, of slopes and witnesses, have units of their own. So they take only the lines
    that match none of the other `known` names.
    """
    priors: dict[str, Distribution] = {}
    lines = 0
    for number, line in enumerate(read_text(path).split("\n"), 1):
        line = re.sub(r"""('[^']*'|"[^"]*")|#.*""", r"\1", line[:2000]).strip().rstrip(";")
        if not line:
            continue
        try:
            pattern, equals, value = (part.strip() for part in line.partition("="))
            pattern = pattern.lower()
            if not equals or not re.fullmatch(r"[\w*?\[\]!-]{1,80}", pattern):
                raise InputError(f"expected 'name = Prior(...)', found '{shorten(line)}'")
            if pattern == "format_version":
                found = int(value) if re.fullmatch("[0-9]+", value) else shorten(value)
                check_format_version(found, FORMAT_VERSION, "the prior")
            else:
                priors |= dict.fromkeys(_matches(pattern, known, apart), parse_distribution(value))
                lines += 1
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not lines:
        raise InputError(f"{path}: holds no prior")
    return priors


def _matches(pattern: str, known: tuple[str, ...], apart: tuple[str, ...]) -> list[str]:
    # A bare "*" is meant for the coefficients, whose units the noise levels do not share.
    noise = pattern.startswith("log10")
    names = [n for n in known if fnmatchcase(n, pattern) and n.startswith("log10") == noise]
    names = names or [name for name in apart if fnmatchcase(name, pattern)]
    # One file may serve a fit that follows a series and, for comparison, one that follows none.
    unused_slopes = "_per_" in pattern and not any("_per_" in name for name in apart)
    if not names and not unused_slopes:
        raise InputError(f"unknown name '{pattern}'{suggestion(pattern, known + apart)}")
    return names


def parse_distribution(text: str) -> Distribution:
    """Parse ``Uniform(minimum=-1, maximum=1)`` and its kin, or a bare number."""
    text = _NUMPY_SCALAR.sub(r"\1", text)
    if re.fullmatch(_NUMBER, text, re.I):
        text = f"DeltaFunction({text})"
    call = re.fullmatch(
        r"(?:bilby\.)?(?:core\.)?(?:prior\.)?(?:analytical\.)?(\w+)\s*\((.*)\)", text
    )
    if not call:
        raise InputError(
            f"'{shorten(text)}' is neither a number with a decimal point nor a distribution"
        )
    kind = _KINDS.get(call[1].lower())
    if kind is None:
        raise InputError(f"unknown distribution '{shorten(call[1])}'; use {', '.join(_NAMES)}")
    values = _arguments(kind, call[2].strip())
    if kind == "DeltaFunction":
        values = dict.fromkeys(("minimum", "maximum"), values["peak"])
    unbounded = ("minimum", "maximum") if kind == "TruncatedGaussian" else ()
    for key, value in values.items():
        if abs(value) > _LARGEST and not (key in unbounded and math.isinf(value)):
            raise InputError(f"{kind} needs a finite {key}, below {_LARGEST:g} in size")
    distribution = Distribution(kind, **values)
    if kind != "DeltaFunction" and not distribution.maximum - distribution.minimum > 1e-30:
        raise InputError(f"{kind} needs a minimum below its maximum")
    if distribution.sigma < 1e-30 or (kind == "LogUniform" and distribution.minimum < 1e-30):
        raise InputError(f"{kind} needs a positive {'sigma' if 'sigma' in values else 'minimum'}")
    return distribution


def _arguments(kind: str, text: str) -> dict[str, float]:
    names, values, position, count = _NAMES[kind], {}, 0, 0
    usage = f"write {kind}({', '.join(f'{name}=...' for name in names)}) with plain numbers"
    while position < len(text):
        match = _ARGUMENT.match(text, position)
        if not match:
            raise InputError(f"cannot read '{shorten(text[position:])}'; {usage}")
        key = (match[1] or (*names, *_LABELS, "")[min(count, len(names) + 4)]).lower()
        is_number = bool(re.fullmatch(_NUMBER, match[2], re.I))
        position, count = match.end(), count + 1
        if key in names and is_number and key not in values:
            values[key] = float(match[2].lower().replace("np.", ""))
        elif key not in _LABELS or is_number:
            raise InputError(
                f"unexpected '{shorten(match[0].strip(' ,'))}'; {usage} and decimal points"
            )
        elif key == "unit" and re.search(r"\b[munµ]m\b", match[2]):
            raise InputError(f"priors are in metres, radians and days, not in {shorten(match[2])}")
    if missing := [name for name in names if name not in values]:
        raise InputError(f"{kind} lacks {', '.join(missing)}")
    return values
