"""Tables, paragraphs and numbers as plain text."""

import math
import textwrap
from collections.abc import Iterable, Sequence

_WIDTH = 100


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column to the left, the others to the right."""
    lines = [header, *rows]
    widths = [max(len(line[k]) for line in lines) for k in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def paragraphs(items: Iterable[str], prefix: str = "") -> list[str]:
    return [
        textwrap.fill(item, _WIDTH, initial_indent=prefix, subsequent_indent=" " * len(prefix))
        for item in items
    ]


def blocks(*blocks: str | list[str]) -> str:
    return "\n\n".join(
        block if isinstance(block, str) else "\n".join(block) for block in blocks if block
    )


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "es" if noun.endswith("ch") else "s")


def listed(words: Sequence[str]) -> str:
    """Such as "X, Y and Z"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def figure(value: float, digits: int = 3) -> str:
    """So many significant digits, without an exponent in everyday ranges."""
    return f"{float(f'{value:.{digits}g}'):zg}"


def decimals(sd: float) -> int:
    """The decimal places that show two digits of an error."""
    return min(max(1 - math.floor(math.log10(sd)), 0), 6) if sd else 1


def channel_symbols(channels: Iterable[str]) -> str:
    return ", ".join(channels).replace("zeta", "ζ")
