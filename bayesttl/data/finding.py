"""Which entry of a file is which series, under our names or where a layout says that it is."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.table import NoHeaderError, key_of, look_up, read_table, spellings, split_header
from ..files.text import shorten
from ..instrument.constellation import series_names
from .contents import Contents, Entry
from .decoding import Column
from .layout import Layout, Place, description
from .recording import lacking_series

_TIMES = ("time", "times", "timestamp", "gps", "gpstime", "utc", "datetime")
#: A simulator's true values must never reach a fit.
_TRUTH = "truth/"


class NotRecognisedError(InputError):
    """The file lacks series that a link table needs."""


def names_of(layout: Layout) -> dict[str, str]:
    """The `spellings` of all names that the layout asks for."""
    names = [str(place.name) for place in layout.every_place] + layout.time_names()
    aliases = set() if layout.t.name else set(_TIMES) - set(map(key_of, names))
    return spellings(names, dict.fromkeys(aliases, "t"))


def text_contents(path: Path, layout: Layout) -> Contents:
    """The columns of a table in CSV or any other separated text."""
    try:
        table = read_table(path, names_of(layout), times=layout.time_names(), with_others=True)
    except NoHeaderError as error:
        if not error.names:
            raise
        return Contents({}, others=tuple(error.names))
    entries = {n: Entry(values, {"units": table.units[n]}) for n, values in table.columns.items()}
    return Contents(entries, others=tuple(table.others))


class Finder:
    """Looks series up in a file's contents.

    A name is sought at the top, then in the one group that holds a whole link table, and
    failing that in the one group that has it. Its times are the nearest ``t`` above it.
    """

    def __init__(self, source: object, contents: Contents, layout: Layout) -> None:
        self.source, self.contents, self.layout = source, contents, layout
        attrs, known = contents.attrs, names_of(layout)
        self._constants = {key: Entry(np.asarray(attrs[key])) for key in attrs if key[:2] == "d_"}
        self._entries = self._constants | dict(contents.entries)
        #: By group and name: the labels that spell the name, each with the unit that it carries.
        self._groups: dict[str, dict[str, list[tuple[str, str]]]] = {"": {}}
        for label in self._entries:
            starts = [k + 1 for k, letter in enumerate(label) if letter == "/"]
            for at in [0, *starts * (not label.startswith(_TRUTH))]:
                name, unit = look_up(known, label[at:])
                # The slash of a group's path is not that of "t/s".
                if name and not (unit and label.endswith(f"/{unit}") and not _is_unit(unit)):
                    group = self._groups.setdefault(label[:at], {})
                    group.setdefault(name, []).append((label, unit))
        self._places = layout.places()
        self._table = self._group_of_table()

    def _group_of_table(self) -> str | None:
        def is_whole(prefix: str) -> bool:
            names = self._groups[""] | self._groups[prefix]
            return not self._lacking(
                {n for n, place in self._places.items() if place.name in names}
            )

        whole = [prefix for prefix in self._groups if is_whole(prefix)]
        if len(whole) > 1 and "" not in whole:
            raise InputError(
                f"{self.source}: both '{shorten(whole[0])}' and '{shorten(whole[1])}' hold a link "
                "table; choose one with --layout"
            )
        return whole[0] if whole else None

    def _lacking(self, found: set[str]) -> list[str]:
        return lacking_series(found, also=self._placed_point_ahead())

    def _placed_point_ahead(self) -> list[str]:
        return [n for n in series_names("paa_in", "paa_out") if getattr(self.layout, n[:-3]).name]

    def columns(self, places: Mapping[str, Place], anywhere: bool = False) -> dict[str, Column]:
        """Those of the series that the file holds. `anywhere` looks beyond a whole table too."""
        columns = {}
        for ours, place in places.items():
            name = str(place.name)
            groups = [p for p in (self._table or "", "") if name in self._groups[p]][:1]
            if not groups and (anywhere or self._table is None):
                groups = [prefix for prefix, names in self._groups.items() if name in names]
            if len(groups) == 1:
                index = place.columns.index(int(ours[-2:])) if place.columns else None
                columns[ours] = self._column(groups[0], name, index)
        return columns

    def _column(self, prefix: str, name: str, index: int | None = None) -> Column:
        labels = self._groups[prefix][name]
        labels = [item for item in labels if item[0] not in self._constants] or labels
        if len(labels) > 1 and name in self.layout.stated_names():
            labels = [item for item in labels if item[0] == name] or labels
        if len(labels) > 1:
            raise InputError(f"{self.source}: two series are named '{name}'")
        label, unit = labels[0]
        return Column(self._entries[label], f"{self.source}: '{name}'", unit, index, label)

    def times(self, column: Column, name: str) -> Column | None:
        """The series of this `name` that lies nearest to a column."""
        beside = column.label[: column.label.rfind("/") + 1]
        names = [name]
        if name == "t" and not self.layout.t.name:  # A layout may have claimed "time" for others.
            names += [own for own in self.layout.time_names() if key_of(own) in _TIMES]
        for name in names:
            for prefix in (beside, self._table or "", ""):
                if name in self._groups.get(prefix, {}):
                    return self._column(prefix, name)
        return None

    def unknown_columns(self) -> Iterator[tuple[str, Column]]:
        """The series that no name of the layout claims, each with its name."""
        claimed = {
            label for group in self._groups.values() for hits in group.values() for label, _ in hits
        }
        for label, entry in self.contents.entries.items():
            if label in claimed or label.startswith(_TRUTH):
                continue
            name, _, bracket = label.replace("(", "[").partition("[")
            unit = split_header(f"_[{bracket.replace(')', ']')}")[1] if bracket else ""
            name = name.rpartition("/")[2].strip()
            try:
                column = Column(entry, f"{self.source}: '{shorten(name)}'", unit, label=label)
            except InputError:  # Text, images and the like are none of our business.
                continue
            if name and column.size > 1:
                yield name, column

    def unfound(self) -> frozenset[str]:
        """The flags and point-ahead angles that the layout names, and that the file lacks."""
        places = [*self.layout.flag_places().values()] * bool(self.layout.flag.name)
        places += [self._places[name] for name in self._placed_point_ahead() if self._table is None]
        held = {name for group in self._groups.values() for name in group}
        return frozenset(str(place.name) for place in places) - held

    def check_whole(self, found: set[str]) -> None:
        """Refuse a file that is no whole link table; `found` has "t" if it has times."""
        if lacking := ["t"] * ("t" not in found) + self._lacking(found):
            raise self._not_recognised(lacking)

    def _not_recognised(self, lacking: list[str]) -> NotRecognisedError:
        places = {"t": self.layout.t.name or "t"} | {n: p.name for n, p in self._places.items()}
        names = list(dict.fromkeys(shorten(str(places[name])) for name in lacking))
        more = f" and {len(names) - 6} more" if len(names) > 6 else ""
        message = f"{self.source}: missing series: {', '.join(names[:6])}{more}"
        if len(lacking) < 4 and "t" not in lacking:  # The names are right: no layout would help.
            return NotRecognisedError(message)
        labels = {
            label: f"{entry.values.shape}" + (f" [{shorten(entry.unit)}]" if entry.unit else "")
            for label, entry in self.contents.entries.items()
        } | dict.fromkeys(self.contents.others, "")
        found = {name[:-3] or "t" for name in places} - {name[:-3] or "t" for name in lacking}
        return NotRecognisedError(
            f"{message}. If other files hold them, give those too. {description(labels, found)}"
        )


def _is_unit(text: str) -> bool:
    return text[0].isalpha() and "_" not in text and not text[-2:].isdigit()
