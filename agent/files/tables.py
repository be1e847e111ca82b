"""CSV files, row by row.

    with open_table(path, [Column("time", ("t",)), Column("range"), Column("note", required=False)]) as table:
        for row in table:
            row.line, row.time("time"), row.number("range"), row.text("note")

`Row.number` stops at a bad cell with an InputError. `Row.reading` raises BadNumber instead, for a reader that sets
such rows aside.
"""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

from agent.errors import InputError
from agent.files.cells import BadNumber, readings, timestamp
from agent.files.text import compose_accents, open_text
from agent.limits import MAX_LINE_LENGTH, MAX_TABLE_BYTES

__all__ = ["BadNumber", "Column", "Row", "Table", "coordinates", "open_table"]

# A line with none of these is split at spaces.
DELIMITERS = ",;\t|"
# The header must be among this many lines.
PREAMBLE = 100
PADDING = " \t\n\u00a0\u200b\ufeff\x1a"
UNITS = "mm|cm|m|km|ft|ns|us|ms|s|deg"
UNIT = re.compile(rf"\s*[(\[](.*)[)\]]$|[ _/]({UNITS})$")
PER_SECOND = (
    dict.fromkeys(("h", "hours"), 1 / 3600)
    | dict.fromkeys(("min", "minutes"), 1 / 60)
    | dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e3)
    | dict.fromkeys(("us", "\u00b5s", "\u03bcs", "usec", "microseconds"), 1e6)
    | dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e9)
)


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
def open_table(path: Path | str, columns: Sequence[Column]) -> Iterator["Table"]:
    with open_text(Path(path), MAX_TABLE_BYTES) as file:
        yield Table(file, Path(path), columns)


class Table:
    """`headers` has each column that was found, as the file spells it, and `units` the unit that it states, if any."""

    def __init__(self, file: IO[str], path: Path, columns: Sequence[Column]) -> None:
        self.file, self.path, self.columns = file, path, columns
        self.header_line, self.delimiter, self.header = self._find_header()
        self.index = self._index()
        self.headers = {name: self.header[index] for name, index in self.index.items()}
        self.units = {name: unit for name, header in self.headers.items() if (unit := _split_unit(header)[1])}
        self._take_row_of_units()
        self.mark = self._decimal_mark()
        self.time_form: tuple[str, int] | None = None

    def __iter__(self) -> Iterator["Row"]:
        named = max(index for index, cell in enumerate(self.header) if cell) + 1
        for line, cells in self._records():
            if len(cells) < named:
                cells += [""] * (named - len(cells))
            # Notes may stand under a blank heading, but digits there are what a decimal comma leaves behind.
            elif any(cells[named:]) and (any(cells[len(self.header) :]) or cells[named].isdigit()):
                hint = "; a decimal comma needs quotes, or semicolons between columns" * (self.delimiter == ",")
                raise InputError(f"has {len(cells)} values, but the header has {named}{hint}", self.path, line)
            yield Row(self, line, cells)

    def _lines(self) -> Iterator[str]:
        self.file.seek(0)
        for number, line in enumerate(iter(lambda: self.file.readline(MAX_LINE_LENGTH + 1), ""), 1):
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"the line is longer than {MAX_LINE_LENGTH:,} characters", self.path, number)
            yield compose_accents(line)

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """The rows under the header, without blank ones, comments, and the header again where logs were joined."""
        reader = csv.reader(
            islice(self._lines(), self.header_line, None), delimiter=self.delimiter, skipinitialspace=True
        )
        line, header = self.header_line + 1, self.header
        try:
            for record in reader:
                cells = [cell.strip(PADDING) for cell in record]
                end = self.header_line + reader.line_num
                if end > line and self._swallows_rows(record):
                    raise InputError("a quotation mark is not closed", self.path, line)
                if any(cells) and cells != header and not _is_comment(cells):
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

    def _find_header(self) -> tuple[int, str, list[str]]:
        required = [column for column in self.columns if column.required]
        near_misses = []
        for number, line in enumerate(islice(self._lines(), PREAMBLE), 1):
            for delimiter in [mark for mark in DELIMITERS if mark in line] or " ":
                record = next(csv.reader([line.lstrip("\ufeff#")], delimiter=delimiter, skipinitialspace=True), [])
                cells = [cell.strip(PADDING) for cell in record]
                found = self._match(cells)
                missing = [column for column in required if column.name not in found]
                if not missing:
                    return number, delimiter, cells
                if any(cells):
                    near_misses.append((number, missing))
        wanted = f"the header must name the columns {', '.join(column.name for column in required)}"
        if not near_misses:
            raise InputError(f"the file is empty; {wanted}", self.path)
        number, missing = min(near_misses, key=lambda miss: len(miss[1]))
        names = " or ".join(column.name for column in missing)
        raise InputError(f"no column is called {names}; {wanted}{missing[0].hint}", self.path, number)

    def _match(self, cells: list[str]) -> dict[str, list[int]]:
        """For each column, the cells of a header that name it best."""
        places = defaultdict(list)
        for index, cell in enumerate(cells):
            places[_key(_split_unit(cell)[0])].append(index)
        found = {}
        for column in self.columns:
            names = column.aliases if column.name in column.aliases else (column.name, *column.aliases)
            if best := next((places[key] for key in map(_key, names) if key in places), None):
                found[column.name] = best
        return found

    def _index(self) -> dict[str, int]:
        found = self._match(self.header)
        for name, (first, *others) in found.items():
            if others:
                cause = f"both {self.header[first]!r} and {self.header[others[0]]!r} could be the column {name}"
                raise InputError(f"{cause}: rename one", self.path, self.header_line)
        return {name: places[0] for name, places in found.items()}

    def _take_row_of_units(self) -> None:
        line, cells = next(self._records(), (0, []))
        units = {name: cells[i].strip("()[]").lower() for name, i in self.index.items() if i < len(cells)}
        if cells and all(re.fullmatch(f"{UNITS}|-?", unit) for unit in units.values()):
            self.units |= {name: unit for name, unit in units.items() if unit.strip("-")}
            self.header_line = line

    def _decimal_mark(self) -> str | None:
        """The mark of the first number that can be read in only one way, if there is one."""
        names = [column.name for column in self.columns if column.numeric] or list(self.index)
        indices = [self.index[name] for name in names if name in self.index]
        for _, cells in self._records():
            for cell in (cells[i] for i in indices if i < len(cells)):
                try:
                    if not cell.isdigit() and len(found := readings(cell)) == 1:
                        return next(iter(found))
                except BadNumber:
                    continue
        return None


class Row:
    __slots__ = ("cells", "line", "table")

    def __init__(self, table: Table, line: int, cells: list[str]) -> None:
        self.table, self.line, self.cells = table, line, cells

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.table.path, self.line)

    def text(self, column: str) -> str:
        """The cell without the spaces around it. An optional column that the file lacks is empty."""
        index = self.table.index.get(column)
        return "" if index is None else self.cells[index]

    def reading(self, column: str) -> float:
        """A finite number, or BadNumber. A number that could mean two things is an InputError."""
        text, table = self.text(column), self.table
        if table.mark and "_" not in text and ("." if table.mark == "," else ",") not in text:
            try:
                if math.isfinite(value := float(text.replace(",", "."))):
                    return value
            except ValueError:
                pass
        found = readings(text)
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        # What is left is like 1.234 or 1,234, in a file whose other numbers use the other mark or none.
        customary = "," if table.delimiter == ";" else "."
        if customary in text and table.mark is None:
            return found[customary]
        low, high = sorted(found.values(), key=abs)
        raise self.error(f"{table.headers[column]}: {text} could mean {low:g} or {high:g}: write {text}0 or {high:g}")

    def number(self, column: str) -> float:
        try:
            return self.reading(column)
        except BadNumber as bad:
            header, text = self.table.headers.get(column, column), self.text(column)
            fault = "not finite" if bad.kind == "not finite" else "not a number"
            raise self.error(f"{header}: {text!r:.60} is {fault}" if text else f"{header} is empty") from None

    def point(self) -> list[float]:
        """The columns of `coordinates`. An empty z is left out."""
        return [self.number(axis) for axis in ("xyz" if self.text("z") else "xy")]

    def time(self, column: str) -> float:
        """Seconds: a number in the header's unit, or since 1970 for an ISO timestamp. A file must keep to one form."""
        text, table = self.text(column), self.table
        if ":" in text and (stamp := timestamp(text)):
            seconds, form = stamp[0], "a timestamp with a time zone" if stamp[1] else "a timestamp with no time zone"
        else:
            try:
                seconds, form = self.reading(column) / PER_SECOND.get(table.units.get(column, ""), 1), "a number"
            except BadNumber:
                cause = f"{text!r:.60} is neither seconds nor an ISO timestamp such as 2024-05-17T09:30:00Z"
                raise self.error(f"{table.headers[column]}: {cause}") from None
        first, line = table.time_form = table.time_form or (form, self.line)
        if form != first:
            raise self.error(f"{table.headers[column]}: {text} is {form}, but line {line} has {first}")
        return seconds


def _is_comment(cells: list[str]) -> bool:
    """A name may start with # too, but then numbers follow it."""
    return cells[0][:1] == "#" and not any(cell[-1:].isdigit() for cell in cells[1:])


def _split_unit(header: str) -> tuple[str, str]:
    header = header.lower()
    match = UNIT.search(header)
    return (header[: match.start()], (match[1] or match[2] or "").strip()) if match else (header, "")


def _key(header: str) -> str:
    return re.sub(r"[\s_.-]", "", header.lower())
