"""Text tables as people have them: link tables, spectra, orbits and lists of times.

The header is the first line that names the columns the caller knows. Lines above it are titles.
Columns that the caller does not know are ignored.
"""

import csv
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from .text import MAX_TABLE_BYTES, read_text, shorten
from .units import unit_scale

# A spreadsheet's error cell, such as #N/A or #VALUE!, starts no comment.
_HASH = r"#(?!N/A|[A-Z/0]{3,5}[!?])"
_COMMENT_LINE, _TRAILING_COMMENT = re.compile(rf'[ \t"]*(?:{_HASH}|%|//)'), re.compile(f" {_HASH}")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_BATCH = 20_000
_HEADER_CELL = re.compile(r"([^\[(/]*)(?:\[(.*)\]|\((.*)\)|/(.*))?")
_CONSTANT = re.compile(
    r"([a-z]_?\d\d) ?(?:[\[(](\w{1,9})[\])])?[ \t]{0,9}[=:][ \t]{0,9}"
    r"([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?: ?([^\W\d_]{1,9})\b(?!_))?",
    re.IGNORECASE,
)


@dataclass
class Table:
    """Columns by name, as written; a column that a title line gives once has no axis."""

    path: Path
    columns: dict[str, Array] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def si(self, name: str, dimension: str) -> Array:
        """A column in SI units."""
        if name not in self.columns:
            raise InputError(f"{self.path}: column '{name}' is missing")
        where = f"{self.path}: column '{name}'"
        return self.columns[name] * unit_scale(self.units[name], dimension, where)


def split_header(cell: str) -> tuple[str, str]:
    """Split "Eta 12 [pm]" into a key for look-up, "eta12", and the unit."""
    match = _HEADER_CELL.fullmatch(cell.strip().strip("\"'").strip())
    if not match:
        return "", ""
    unit = match[2] or match[3] or match[4] or ""
    return re.sub(r"[\s_.-]", "", match[1]).lower(), unit.strip()


def spellings(names: Collection[str], aliases: Mapping[str, str]) -> dict[str, str]:
    """The map from `split_header` keys to names."""
    return {split_header(name)[0]: name for name in names} | dict(aliases)


def read_table(
    path: Path, known: Mapping[str, str], times: Collection[str] = (), default: Collection[str] = ()
) -> Table:
    """Read the columns that `known` (see `spellings`) names.

    Columns in `times` may hold ISO 8601 times, which become Unix seconds. A table without a header
    has the `default` columns, if there are any.
    """
    lines = read_text(path, MAX_TABLE_BYTES).split("\n")
    start, separator, cells = _find_header(path, lines, known, default)
    table = Table(path)
    positions: dict[str, int] = {}
    for position, cell in enumerate(cells):
        key, unit = split_header(cell)
        if name := known.get(key):
            if name in positions:
                raise InputError(f"{path}: two columns are named '{name}'")
            positions[name], table.units[name] = position, unit
    rows = _rows(path, lines, start, separator, cells)
    parts: dict[str, list[Array]] = {name: [] for name in positions}
    while batch := list(islice(rows, _BATCH)):
        if not any(parts.values()) and _take_units(table, positions, batch[0][1]):
            batch = batch[1:]
        for name, position in positions.items():
            column = [(number, row[position]) for number, row in batch]
            parts[name].append(_numbers(path, name, column, name in times))
    table.columns = {name: np.concatenate([[], *part]) for name, part in parts.items()}
    if not any(len(column) for column in table.columns.values()):
        raise InputError(f"{path}: has a header but no rows of data")
    for line in lines[:start]:
        for key, unit, value, unit_after in _CONSTANT.findall(line):
            name = known.get(split_header(key)[0])
            if name and name not in table.columns:
                table.columns[name] = np.array(float(value.replace(",", ".")))
                table.units[name] = unit or unit_after
    return table


def parse_time(text: str) -> float:
    """Unix seconds from an ISO 8601 time; UTC unless it names an offset."""
    moment = datetime.fromisoformat(text.strip().upper().removesuffix(" UTC"))
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # Units in brackets, and the clock time after a date, belong to the cell before them.
        if "[" in line or "(" in line or ":" in line:
            line = re.sub(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:)", "T", line)
            line = re.sub(r"(?<=\w)\s(?=[\[(])", "", " ".join(line.split()))
        return line.replace('"', "").split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(separator)


def _find_header(
    path: Path, lines: list[str], known: Mapping[str, str], default: Collection[str]
) -> tuple[int, str, list[str]]:
    """The index of the first line of data, the separator and the header's cells."""
    best: tuple[int, int, str, list[str]] = (1, 0, "", [])
    for number, line in enumerate(lines[:1000]):
        if len(line) > 100_000:
            continue
        bare = line.lstrip("#%/ ")
        for separator in ";\t,| ":
            cells = _split(bare, separator)
            named = {known.get(split_header(cell)[0]) for cell in cells} - {None}
            # Of equals the last wins: a title may list the columns too.
            if len(named) > 1 and "=" not in line and (len(named), number + 1) > best[:2]:
                best = (len(named), number + 1, separator, cells)
        if _is_data(line):
            if best[2]:
                return best[1:]
            for separator in ";\t,| ":
                if default and len(_split(line, separator)) == len(default):
                    return number, separator, list(default)
    if best[2]:
        return best[1:]
    expected = ", ".join(list(dict.fromkeys(known.values()))[:4])
    raise InputError(f"{path}: found no header line that names the columns ({expected}, ...)")


def _is_data(line: str) -> bool:
    return bool(re.fullmatch(r'[-+\d\s.,;:|"eETZ]*', line) and re.search(r"\d", line))


def _rows(
    path: Path, lines: list[str], start: int, separator: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    width = max(k + 1 for k, cell in enumerate(header) if cell.strip())
    widest = 0
    for number, line in enumerate(islice(lines, start, None), start + 1):
        if not line.strip(' \t,;|"') or _COMMENT_LINE.match(line):
            continue
        row = _split(_TRAILING_COMMENT.split(line)[0] if "#" in line else line, separator)
        if row == header:  # Files joined end to end repeat it.
            continue
        if any(cell.strip() for cell in row[width:]) and len(row) != len(header):
            raise InputError(
                f"{path}, line {number}: {len(row)} values under {width} column names"
                + ("; with decimal commas, separate columns by ';'" if separator == "," else "")
            )
        # Columns that hold one constant may be left off from the second row on.
        constants_left_off = widest and all(
            re.fullmatch(r"d\d\d", split_header(cell)[0]) for cell in header[len(row) : width]
        )
        if len(row) < width and not constants_left_off:
            raise InputError(
                f"{path}, line {number}: only {len(row)} of {width} values ('{shorten(line)}'); "
                "the file is truncated or the row is damaged"
            )
        widest = max(widest, len(row))
        yield number, row + [""] * (width - len(row))


def _take_units(table: Table, positions: Mapping[str, int], row: list[str]) -> bool:
    """Take the row under the header as units, if that is what it holds."""
    cells = {name: row[position].strip(" []()") for name, position in positions.items()}
    if any(re.match(r"[-+.,]*\d(?!/)", cell) for cell in cells.values()):
        return False
    table.units |= {name: cell for name, cell in cells.items() if cell.lower() not in _MISSING}
    return True


def _numbers(path: Path, name: str, column: list[tuple[int, str]], is_time: bool) -> Array:
    try:
        return np.array([cell for _, cell in column], dtype=float)
    except ValueError:
        pass
    values = np.empty(len(column))
    for k, (number, cell) in enumerate(column):
        try:
            values[k] = _number(cell, is_time)
        except (ValueError, OverflowError):
            hint = "; write times as seconds or as 2034-05-22T12:00:00" if is_time else ""
            if re.search(r"\d[ ,.']\d{3}[,.]\d", cell):
                hint = "; write no thousands separator"
            raise InputError(
                f"{path}, line {number}: '{shorten(cell)}' in column '{name}' is not a number{hint}"
            ) from None
    if _commas_may_group_thousands([cell.strip() for _, cell in column]):
        number, cell = next(item for item in column if "," in item[1])
        raise InputError(
            f"{path}, line {number}: the comma of '{shorten(cell)}' in column '{name}' may mark "
            "decimals or thousands; write a decimal point, and no thousands separator"
        )
    return values


def _number(cell: str, is_time: bool) -> float:
    text = cell.strip(" \t'\"").lower()
    if text in _MISSING:
        return np.nan
    if is_time and re.match(r"\d{4}-\d\d-", text):
        return parse_time(text)
    return float(text.replace(",", ".").replace("d", "e"))  # Fortran writes 1.5D-3.


def _commas_may_group_thousands(cells: list[str]) -> bool:
    with_comma = [cell for cell in cells if "," in cell]
    return bool(with_comma) and all(
        re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma
    )
