"""CSV files, row by row.

with open_table(path, [Column("time", ("t",)), Column("range"), Column("note", required=False)]) as table:
    for row in table:
        row.line, row.time("time"), row.number("range"), row.text("note")
"""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

from agent.errors import InputError
from agent.files.cells import BadNumber, readings
from agent.files.rows import Row, Sheet
from agent.files.text import open_text, plain_line
from agent.files.units import split_cell, split_header, symbol
from agent.limits import MAX_LINE_LENGTH, MAX_TABLE_BYTES

__all__ = ["BadNumber", "Column", "Row", "Table", "coordinates", "key", "match", "open_table"]

# A line with none of these is split at spaces.
DELIMITERS = ",;\t|"
# The header must be among this many lines.
PREAMBLE = 100
PADDING = " \t\n\u00a0\u200b\ufeff\x1a"


@dataclass(frozen=True)
class Column:
    """Letter case, spaces, underscores and a unit in brackets do not count in a header.

    The aliases are tried in order. The name comes before them, unless it has a place among them.
    """

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    numeric: bool = False  # Its cells may show which decimal mark the file uses.
    hint: str = ""  # Ends the message when the column is missing.
    at: int | None = None  # Its place, if the caller has found that for itself.


# The columns, or a function that chooses them for a line that may be the header.
Columns = Sequence[Column] | Callable[[list[str]], Sequence[Column]]


def coordinates(geodetic: bool) -> list[Column]:
    """The columns of a point, for `Row.point`. In the wgs84 frame x, y and z are latitude, longitude and height."""
    heights = ("height", "alt", "altitude", "elevation")
    if geodetic:
        aliases = [("lat", "latitude", "x"), ("lon", "longitude", "lng", "long", "y"), (*heights, "z")]
    else:
        aliases = [("pos x", "x pos"), ("pos y", "y pos"), ("pos z", "z pos", *heights)]
    hint = " (lat and lon will do for x and y)" if geodetic else " (for lat and lon, set the problem's frame to wgs84)"
    return [Column(axis, names, axis != "z", True, hint) for axis, names in zip("xyz", aliases, strict=True)]


@contextmanager
def open_table(path: Path | str, columns: Columns) -> Iterator["Table"]:
    with open_text(Path(path), MAX_TABLE_BYTES) as file:
        yield Table(file, Path(path), columns)


class Table(Sheet):
    def __init__(self, file: IO[str], path: Path, columns: Columns) -> None:
        super().__init__(path)
        self.file = file
        self.header_line, self.delimiter, self.header, self.columns = self._find_header(columns)
        self.index = self._index()
        self.headers = {name: self.header[index] for name, index in self.index.items()}
        self.units = {name: unit for name, header in self.headers.items() if (unit := split_header(header)[1])}
        self._named = max(index for index, cell in enumerate(self.header) if cell) + 1
        names = [column.name for column in self.columns if column.numeric] or list(self.index)
        self._numeric = [self.index[name] for name in names if name in self.index]
        line, cells = next(self._records(), (0, []))
        if self._take_units(cells):
            self.header_line = line
        self.mark = next(filter(None, (self._decimal_mark(cells) for _, cells in self._records())), None)

    def __iter__(self) -> Iterator[Row]:
        return (self._row(line, cells) for line, cells in self._records())

    def parse(self, line: int, text: str) -> Row | None:
        """A further line, for a reader that has only the header so far and cannot look ahead."""
        cells = _cells(plain_line(text), self.delimiter)
        if not self._is_data(cells) or self._take_units(cells):
            return None
        self.mark = self.mark or self._decimal_mark(cells)
        return self._row(line, cells)

    def look_ahead(self) -> Iterator[Row]:
        # The reader that asks is in the middle of the file, and must find it as it left it.
        place = self.file.tell()
        try:
            yield from self
        finally:
            self.file.seek(place)

    def _row(self, line: int, cells: list[str]) -> Row:
        named = self._named
        if len(cells) < named:
            cells += [""] * (named - len(cells))
        # Notes may stand under a blank heading, but digits there are what a decimal comma leaves behind.
        elif any(cells[named:]) and (any(cells[len(self.header) :]) or cells[named].isdigit()):
            hint = "; a decimal comma needs quotes, or semicolons between columns" * (self.delimiter == ",")
            raise InputError(f"has {len(cells)} values, but the header has {named}{hint}", self.path, line)
        return Row(self, line, cells)

    def _is_data(self, cells: list[str]) -> bool:
        """Not a blank row, a comment, or the header again where logs were joined."""
        return any(cells) and cells != self.header and not _is_comment(cells)

    def _lines(self) -> Iterator[str]:
        self.file.seek(0)
        for number, line in enumerate(iter(lambda: self.file.readline(MAX_LINE_LENGTH + 1), ""), 1):
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"the line is longer than {MAX_LINE_LENGTH:,} characters", self.path, number)
            yield plain_line(line)

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(
            islice(self._lines(), self.header_line, None), delimiter=self.delimiter, skipinitialspace=True
        )
        line = self.header_line + 1
        try:
            for record in reader:
                cells = [cell.strip(PADDING) for cell in record]
                end = self.header_line + reader.line_num
                if end > line and self._swallows_rows(record):
                    raise InputError("a quotation mark is not closed", self.path, line)
                if self._is_data(cells):
                    yield line, cells
                line = end + 1
        except csv.Error as error:
            raise InputError(f"not valid CSV, perhaps for a quotation mark: {error}", self.path, line) from None

    def _swallows_rows(self, record: list[str]) -> bool:
        """A note in quotes may run over several lines. A value may not, and those lines must not look like rows."""
        return any(
            index in self.index.values() or rest.count(self.delimiter) >= len(self.index) - 1
            for index, cell in enumerate(record)
            if (rest := cell.rstrip().partition("\n")[2])
        )

    def _find_header(self, choices: Columns) -> tuple[int, str, list[str], Sequence[Column]]:
        def choose(cells: list[str]) -> Sequence[Column]:
            return choices(cells) if callable(choices) else choices

        near_misses = []
        for number, line in enumerate(islice(self._lines(), PREAMBLE), 1):
            for delimiter in [mark for mark in DELIMITERS if mark in line] or " ":
                cells = _cells(line.lstrip("\ufeff#"), delimiter)
                found = match(columns := choose(cells), cells)
                missing = [column for column in columns if column.required and column.name not in found]
                if not missing:
                    return number, delimiter, cells, columns
                if any(cells):
                    near_misses.append((number, missing))
        wanted = f"the header must name the columns {', '.join(each.name for each in choose([]) if each.required)}"
        if not near_misses:
            raise InputError(f"the file is empty; {wanted}", self.path)
        number, missing = min(near_misses, key=lambda miss: len(miss[1]))
        names = " or ".join(column.name for column in missing)
        hint = next((column.hint for column in missing if column.hint), "")
        raise InputError(f"no column is called {names}; {wanted}{hint}", self.path, number)

    def _index(self) -> dict[str, int]:
        found = match(self.columns, self.header)
        for name, (first, *others) in found.items():
            if others:
                cause = f"both {self.header[first]!r} and {self.header[others[0]]!r} could be the column {name}"
                raise InputError(f"{cause}: rename one", self.path, self.header_line)
        return {name: places[0] for name, places in found.items()}

    def _take_units(self, cells: list[str]) -> bool:
        """Whether this is a row of units."""
        units = {name: cells[i].strip("()[]-") for name, i in self.index.items() if i < len(cells)}
        if not cells or not all(symbol(unit) for unit in units.values() if unit):
            return False
        self.units |= {name: known for name, unit in units.items() if (known := symbol(unit))}
        return True

    def _decimal_mark(self, cells: list[str]) -> str | None:
        """The mark of the first number that can be read in only one way, if there is one."""
        for cell in (cells[i] for i in self._numeric if i < len(cells)):
            try:
                if not cell.isdigit() and len(found := readings(split_cell(cell)[0])) == 1:
                    return next(iter(found))
            except BadNumber:
                continue
        return None


def match(columns: Sequence[Column], cells: list[str]) -> dict[str, list[int]]:
    """For each column, the cells of a header that name it best."""
    places = defaultdict(list)
    for index, cell in enumerate(cells):
        places[key(split_header(cell)[0])].append(index)
    found = {}
    for column in columns:
        names = column.aliases if column.name in column.aliases else (column.name, *column.aliases)
        if column.at is not None:
            found[column.name] = [column.at]
        elif best := next((places[name] for name in map(key, names) if name in places), None):
            found[column.name] = best
    return found


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip(PADDING) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _is_comment(cells: list[str]) -> bool:
    """A name may start with # too, but then numbers follow it."""
    return cells[0][:1] == "#" and not any(split_cell(cell)[0][-1:].isdigit() for cell in cells[1:])


def key(header: str) -> str:
    return re.sub(r"[\s_.-]", "", header.lower())
