"""Text tables as people have them: link tables, spectra, orbits and lists of times.

The header is the first line that names the columns the caller knows. Lines above it are titles.
Columns that the caller does not know never cause an error.
"""

import csv
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice, pairwise, takewhile
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..instrument.constellation import Array
from .ecsv import described_units
from .text import MAX_TABLE_BYTES, read_text, shorten
from .times import SCALES, UNIX, Epoch, parse_time, time_unit
from .units import unit_scale

# A spreadsheet's error cell, such as #N/A or #VALUE!, starts no comment.
_HASH = r"#(?!N/A|[A-Z/0]{3,5}[!?])"
_COMMENT_LINE, _TRAILING_COMMENT = re.compile(rf'[ \t"]*(?:{_HASH}|%|//)'), re.compile(f" {_HASH}")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_BATCH = 20_000
_HEADER_CELL = re.compile(r"([^\[(/]*)(?:\[(.*)\]|\((.*)\)|/(.*))?")
_GROUPED = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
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
    #: The header's cells that gave no column.
    others: list[str] = field(default_factory=list)

    def si(self, name: str, dimension: str) -> Array:
        """A column in SI units."""
        if name not in self.columns:
            raise InputError(f"{self.path}: column '{name}' is missing")
        where = f"{self.path}: column '{name}'"
        if dimension == "time":
            unit = time_unit(self.units[name], where)
            return self.columns[name] * unit.factor + unit.offset
        return self.columns[name] * unit_scale(self.units[name], dimension, where)


def split_header(cell: str) -> tuple[str, str]:
    """Split "Eta 12 [pm]" into a key for look-up, "eta12", and the unit."""
    match = _HEADER_CELL.fullmatch(cell.strip().strip("\"'").strip())
    if not match:
        return "", ""
    unit = match[2] or match[3] or match[4] or ""
    return key_of(match[1]), unit.strip()


def key_of(name: str) -> str:
    """What the spellings of one name have in common."""
    return re.sub(r"[\s_.-]", "", name).lower()


def spellings(names: Collection[str], aliases: Mapping[str, str]) -> dict[str, str]:
    """The map from keys to names, for `look_up`."""
    return {key_of(name): name for name in names} | dict(aliases)


def look_up(known: Mapping[str, str], cell: str) -> tuple[str | None, str]:
    """The known name that a header cell spells, and its unit.

    A name may itself hold a slash or brackets, as in "eta/12".
    """
    cell = cell.strip().strip("\"'")
    key, unit = split_header(cell)
    if name := known.get(key_of(cell)):
        return name, unit if "[" in cell else ""
    match = "/" in cell and re.fullmatch(r"([^\[(]*)[\[(](.*)[\])]", cell)
    if match and (name := known.get(key_of(match[1]))):
        return name, match[2].strip()
    return known.get(key), unit


class NoHeaderError(InputError):
    """No line names the known columns. `names` are those of the line above the first numbers."""

    def __init__(self, message: str, names: Collection[str] = ()) -> None:
        super().__init__(message)
        self.names = names


def read_table(
    path: Path,
    known: Mapping[str, str],
    times: Collection[str] = (),
    default: Collection[str] = (),
    may_be_empty: bool = False,
    with_others: bool = False,
) -> Table:
    """Read the columns that `known` (see `spellings`) names.

    Columns in `times` may hold ISO 8601 times, which become Unix seconds. A table without a header
    has the `default` columns, if there are any. `with_others` also reads all other columns of
    numbers, under the names in their header, and with NaN for any cell that is none.
    """
    lines = read_text(path, MAX_TABLE_BYTES).split("\n")
    described = _ecsv_units(path, lines)
    _join_quoted_lines(path, lines)
    start, separator, cells = _find_header(path, lines, known, default, with_others)
    table = Table(path)
    positions: dict[str, int] = {}
    for position, cell in enumerate(cells):
        name, unit = look_up(known, cell)
        if name in positions:
            raise InputError(f"{path}: two columns are named '{name}'")
        if name:
            positions[name], table.units[name] = position, described.get(cell) or unit
        elif cell.strip():
            table.others.append(cell.strip())
    others: dict[str, int] = {}
    for cell in table.others if with_others else ():
        unit = split_header(cell)[1]
        name = re.split(r"[\[(]" if cell[-1] in ")]" else "/", cell)[0].strip("\"' ")
        if name and name not in table.units:
            others[name] = [text.strip() for text in cells].index(cell)
            table.units[name] = described.get(cell) or unit
    rows = _rows(path, lines, start, separator, cells)
    parts: dict[str, list[Array]] = {name: [] for name in positions | others}
    marks = _DecimalMarks(path, separator)
    while batch := list(islice(rows, _BATCH)):
        if not any(parts.values()) and _take_units(table, positions, others, batch[0][1]):
            batch = batch[1:]
        for name, position in positions.items():
            column = [(number, row[position]) for number, row in batch]
            parts[name].append(_numbers(path, name, column, name in times))
            marks.note(name, column)
            dates = name in times and any(_is_date(cell) for _, cell in column[:100])
            if dates and f"seconds since {UNIX.date}" not in table.units[name]:
                scale = table.units[name].lower()
                table.units[name] = str(Epoch(UNIX.date, scale) if scale in SCALES else UNIX)
        for name, position in others.items():
            parts[name].append(_numbers_or_nan([row[position] for _, row in batch]))
    marks.check()
    table.columns = {name: np.concatenate([[], *part]) for name, part in parts.items()}
    for name, position in others.items():
        if np.isnan(table.columns[name]).all():
            del table.columns[name]
        else:
            table.others.remove(cells[position].strip())
    if not may_be_empty and not any(len(column) for column in table.columns.values()):
        raise InputError(f"{path}: has a header but no rows of data")
    for line in lines[:start]:
        for key, unit, value, unit_after in _CONSTANT.findall(line):
            name = known.get(key_of(key))
            if name and name not in table.columns:
                table.columns[name] = np.array(float(value.replace(",", ".")))
                table.units[name] = unit or unit_after
    return table


def _ecsv_units(path: Path, lines: list[str]) -> dict[str, str]:
    first = next((k for k, line in enumerate(lines[:1000]) if "%ECSV" in line[:12]), None)
    if first is None:
        return {}
    header = takewhile(lambda line: line.lstrip(' "')[:1] in ("#", ""), lines[first + 1 :])
    # A spreadsheet pads these lines with separators.
    yaml = (re.sub(r"(?<=\S)[,;\t]{2,}$", "", line.strip())[2:] for line in header)
    return described_units((line for line in yaml if line and not line.startswith("#")), path)


def _join_quoted_lines(path: Path, lines: list[str]) -> None:
    """Put each quoted cell that holds line breaks on one line. Other lines keep their numbers."""
    odd = [k for k, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    for first, last in pairwise(odd):
        opens = re.search(r'(?:^|[,;\t| ])"(?:[^"]|"")*+$', lines[first])
        closes = re.match(r'(?:[^"]|"")*+"(?:$|[,;\t| ])', lines[last])
        if not (opens and closes and lines[first].count('"') % 2):
            continue
        if _COMMENT_LINE.match(lines[first]) and opens.start():
            continue
        for number in range(first + 1, last + 1):
            if re.match(r"\s*(?:[-+]?[\d.][\d.:eETZ+-]*[,;\t| ]+){2}", lines[number]):
                raise InputError(
                    f"{path}, line {first + 1}: a quote is left open, and would hide the row "
                    f"in line {number + 1}"
                )
        whole = " ".join(lines[first : last + 1])
        lines[first : last + 1] = [""] * (last - first) + [whole]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # Units in brackets, and the clock time after a date, belong to the cell before them.
        if "[" in line or "(" in line or ":" in line:
            line = re.sub(r"(?<=\d{4}-\d\d-\d\d) (?=\d\d:)", "T", line)
            line = re.sub(r"(?<=\w)\s(?=[\[(])", "", " ".join(line.split()))
        if '"' in line:
            return [quoted or bare for quoted, bare in re.findall(r'"((?:[^"]|"")*+)"|(\S+)', line)]
        return line.split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(separator)


def _find_header(
    path: Path,
    lines: list[str],
    known: Mapping[str, str],
    default: Collection[str],
    one_name_will_do: bool,
) -> tuple[int, str, list[str]]:
    """The index of the first line of data, the separator and the header's cells."""
    best: tuple[int, int, str, list[str]] = (1, 0, "", [])
    lone: list[tuple[int, str, list[str]]] = []
    for number, line in enumerate(lines[:1000]):
        if len(line) > 100_000:
            continue
        bare = line.lstrip("#%/ ")
        for separator in ";\t,| ":
            cells = _split(bare, separator)
            named = {look_up(known, cell)[0] for cell in cells} - {None}
            # Of equals the last wins: a title may list the columns too.
            if len(named) > 1 and "=" not in line and (len(named), number + 1) > best[:2]:
                best = (len(named), number + 1, separator, cells)
            may_head = one_name_will_do and len(named) == 1 < len(cells) and "=" not in line
            if may_head and _heads_numbers(cells, lines[number + 1 : number + 9], separator, known):
                lone.append((number + 1, separator, cells))
        if _is_data(line):
            if best[2]:
                return best[1:]
            if lone:
                break
            for separator in ";\t,| ":
                if default and len(_split(line, separator)) == len(default):
                    _check_no_header(path, lines[:number], separator, known, len(default))
                    return number, separator, list(default)
    if best[2]:
        return best[1:]
    if lone:  # Such as a table of times and temperatures.
        return max(lone, key=lambda header: header[0])
    expected = ", ".join(list(dict.fromkeys(known.values()))[:4])
    raise NoHeaderError(
        f"{path}: found no header line that names the columns ({expected}, ...)",
        _likely_header(lines[:1000]),
    )


def _heads_numbers(
    cells: list[str], below: list[str], separator: str, known: Mapping[str, str]
) -> bool:
    """Whether a row just below these cells has as many, and a number under the known one."""
    position = next(k for k, cell in enumerate(cells) if look_up(known, cell)[0])
    rows = (_split(line, separator) for line in below)
    return any(len(row) == len(cells) and _is_data(row[position]) for row in rows)


def _check_no_header(
    path: Path, above: list[str], separator: str, known: Mapping[str, str], width: int
) -> None:
    """Refuse to guess the columns under a header that names only some of them as we do."""
    line = next((line for line in reversed(above) if line.strip(' \t,;|"')), "")
    cells = _split(line.lstrip("#%/ "), separator)
    names = [look_up(known, cell)[0] for cell in cells]
    if len(cells) == width and any(names):
        raise InputError(
            f"{path}: the column '{shorten(cells[names.index(None) if None in names else 0])}' is "
            f"unknown; name each column one of {', '.join(dict.fromkeys(known.values()))}"
        )


def _likely_header(lines: list[str]) -> list[str]:
    for number, line in enumerate(lines):
        if _is_data(line[:40]):
            separator = next((mark for mark in ";\t|," if mark in line), " ")
            above = (_split(text.lstrip("#%/ "), separator) for text in lines[:number])
            cells = max(above, key=lambda cells: len(set(cells)), default=[])
            return [cell.strip() for cell in cells if cell.strip()]
    return []


def _is_data(line: str) -> bool:
    return bool(re.fullmatch(r'[-+\d\s.,;:|"eETZ]*', line) and re.search(r"\d", line))


def _rows(
    path: Path, lines: list[str], start: int, separator: str, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    width = max(k + 1 for k, cell in enumerate(header) if cell.strip())
    widest, indexed = 0, False
    for number, line in enumerate(islice(lines, start, None), start + 1):
        if not line.strip(' \t,;|"') or _COMMENT_LINE.match(line):
            continue
        row = _split(_without_comment(line) if "#" in line else line, separator)
        if row == header:  # Files joined end to end repeat it.
            continue
        if not widest and separator == " " and len(row) == len(header) + 1:
            # The name of pandas' index is empty, which leaves only a space before the others.
            indexed = start > 0 and lines[start - 1].startswith(" ") and row[0].isdigit()
        row = row[indexed:]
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


def _without_comment(line: str) -> str:
    marks = (match.start() for match in _TRAILING_COMMENT.finditer(line))
    return line[: next((at for at in marks if line.count('"', 0, at) % 2 == 0), None)]


def _take_units(
    table: Table, positions: Mapping[str, int], others: Mapping[str, int], row: list[str]
) -> bool:
    """Take the row under the header as units, if that is what its known columns hold."""
    cells = {
        name: row[position].strip(" []()") for name, position in {**positions, **others}.items()
    }
    if any(re.match(r"[-+.,]*\d(?!/)", cells[name]) for name in positions):
        return False
    table.units |= {name: cell for name, cell in cells.items() if cell.lower() not in _MISSING}
    return True


def _numbers_or_nan(cells: list[str]) -> Array:
    with suppress(ValueError):
        return np.array(cells, dtype=float)
    values = {}
    for cell in set(cells):
        with suppress(ValueError):
            values[cell] = _number(cell, is_time=False)
    return np.array([values.get(cell, np.nan) for cell in cells])


def _is_date(cell: str) -> bool:
    return bool(re.match(r"[\s'\"]*\d{4}-\d\d-", cell))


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
    return values


def _number(cell: str, is_time: bool) -> float:
    text = cell.strip(" \t'\"").lower()
    if text in _MISSING:
        return np.nan
    if text in ("true", "false"):  # A column of flags.
        return float(text == "true")
    if is_time and _is_date(text):
        return parse_time(text)
    return float(text.replace(",", ".").replace("d", "e"))  # Fortran writes 1.5D-3.


class _DecimalMarks:
    """Refuses a table in which the mark of a number such as 1.200 or 1,200 may group thousands."""

    def __init__(self, path: Path, separator: str) -> None:
        self.path, self.separator = path, separator
        #: By mark: its first doubtful cell, and whether any cell shows that it marks decimals.
        self.doubtful: dict[str, tuple[int, str, str]] = {}
        self.decimal: set[str] = set()

    def note(self, name: str, column: list[tuple[int, str]]) -> None:
        text = "\n".join(cell.strip() for _, cell in column)
        for mark in (mark for mark in ".," if mark in text):
            grouped = _GROUPED.replace("[.,]", f"[{mark}]")
            if re.search(rf"(?m)^(?!{grouped}$)[^:\n]*[{mark}]", text):
                self.decimal.add(mark)
            if mark not in self.doubtful and (found := re.search(rf"(?m)^{grouped}$", text)):
                number, cell = column[text.count("\n", 0, found.start())]
                self.doubtful[mark] = (number, cell, name)

    def check(self) -> None:
        for mark, (number, cell, name) in self.doubtful.items():
            # Semicolons separate where a comma marks the decimals.
            usual = mark == "." and self.separator != ";" and "," not in self.doubtful
            if self.decimal - {mark} or not (usual or mark in self.decimal):
                raise InputError(
                    f"{self.path}, line {number}: the {'point' if mark == '.' else 'comma'} of "
                    f"'{shorten(cell)}' in column '{name}' is ambiguous: it may mark decimals or "
                    "thousands; write one kind of decimal mark, and no thousands separator"
                )
