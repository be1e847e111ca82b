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
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

from agent.errors import InputError
from agent.files.cells import BadNumber, readings, timestamp
from agent.files.text import open_text
from agent.limits import MAX_LINE_LENGTH, MAX_TABLE_BYTES

__all__ = ["BadNumber", "Column", "Row", "Table", "coordinates", "open_table"]

DELIMITERS = ",;\t| "
# The header must be among this many lines.
PREAMBLE = 100
PADDING = " \t\n\u00a0\u200b\ufeff\x1a"
UNIT = re.compile(r"\s*[(\[](.*)[)\]]$|[ _/](mm|cm|m|km|ft|ms|us|ns|s|deg)$")


@dataclass(frozen=True)
class Column:
    """Letter case, spaces, underscores and a unit in brackets do not count in a header. The name beats its aliases."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    numeric: bool = False  # Its cells may show which decimal mark the file uses.


def coordinates(geodetic: bool) -> list[Column]:
    """The columns of a point, for `Row.point`. In the wgs84 frame x, y and z are latitude, longitude and height."""
    if geodetic:
        names = [("lat", "latitude"), ("lon", "longitude", "lng", "long"), ("height", "alt", "altitude", "elevation")]
    else:
        names = [("posx", "xpos"), ("posy", "ypos"), ("posz", "zpos", "height")]
    return [Column(axis, aliases, axis != "z", True) for axis, aliases in zip("xyz", names, strict=True)]


@contextmanager
def open_table(path: Path | str, columns: Sequence[Column]) -> Iterator["Table"]:
    with open_text(Path(path), MAX_TABLE_BYTES) as file:
        yield Table(file, Path(path), columns)


class Table:
    """`headers` has each column that was found, as the file spells it, and `units` the unit that it states, if any."""

    def __init__(self, file: IO[str], path: Path, columns: Sequence[Column]) -> None:
        self.file, self.path, self.columns = file, path, columns
        self.header_line, self.delimiter, self.header = self._find_header()
        self.index = self._match(self.header, strict=True)
        self.headers = {name: self.header[index] for name, index in self.index.items()}
        self.units = {name: unit for name, header in self.headers.items() if (unit := _split_unit(header)[1])}
        self.mark = self._decimal_mark()
        self.time_form: tuple[str, int] | None = None

    def __iter__(self) -> Iterator["Row"]:
        width, needed = len(self.header), max(self.index.values()) + 1
        for line, cells in self._records():
            if any(cells[width:]):
                hint = "; a decimal comma needs quotes, or semicolons between columns" * (self.delimiter == ",")
                raise InputError(f"has {len(cells)} values, but the header has {width}{hint}", self.path, line)
            yield Row(self, line, cells + [""] * (needed - len(cells)))

    def _lines(self) -> Iterator[str]:
        self.file.seek(0)
        for number, line in enumerate(iter(lambda: self.file.readline(MAX_LINE_LENGTH + 1), ""), 1):
            if len(line) > MAX_LINE_LENGTH:
                raise InputError(f"the line is longer than {MAX_LINE_LENGTH:,} characters", self.path, number)
            yield line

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
                if end > line and len(cells) < len(header):
                    raise InputError("a quotation mark is not closed", self.path, line)
                if any(cells) and cells[: len(header)] != header and not (cells[0][:1] == "#" and not any(cells[1:])):
                    yield line, cells
                line = end + 1
        except csv.Error as error:
            raise InputError(f"not valid CSV, perhaps for a quotation mark: {error}", self.path, line) from None

    def _find_header(self) -> tuple[int, str, list[str]]:
        required = [column.name for column in self.columns if column.required]
        best: tuple[int, int, list[str]] | None = None
        for number, line in enumerate(islice(self._lines(), PREAMBLE), 1):
            for delimiter in DELIMITERS:
                if delimiter == " " and any(other in line for other in DELIMITERS[:-1]):
                    continue
                record = next(csv.reader([line.lstrip("\ufeff#")], delimiter=delimiter, skipinitialspace=True), [])
                cells = [cell.strip(PADDING) for cell in record]
                while cells and not cells[-1]:
                    cells.pop()
                missing = [name for name in required if name not in self._match(cells)]
                if not missing:
                    return number, delimiter, cells
                if cells and (best is None or len(missing) < len(best[2])):
                    best = number, len(cells), missing
        wanted = f"the header must name the columns {', '.join(required)}"
        if best is None:
            raise InputError(f"the file is empty; {wanted}", self.path)
        raise InputError(f"no column is called {' or '.join(best[2])}; {wanted}", self.path, best[0])

    def _match(self, cells: list[str], strict: bool = False) -> dict[str, int]:
        keys = [_key(_split_unit(cell)[0]) for cell in cells]
        index = {}
        for column in self.columns:
            aliases = {_key(alias) for alias in column.aliases}
            found = [i for i, key in enumerate(keys) if key == _key(column.name)]
            found = found or [i for i, key in enumerate(keys) if key in aliases]
            if strict and len(found) > 1:
                cause = f"both {cells[found[0]]!r} and {cells[found[1]]!r} could be the column {column.name}"
                raise InputError(f"{cause}: rename one", self.path, self.header_line)
            if found:
                index[column.name] = found[0]
        return index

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
        if table.mark == "." and "_" not in text:
            try:
                if math.isfinite(value := float(text)):
                    return value
            except ValueError:
                pass
        found = readings(text)
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        # Between commas or spaces a point is a decimal point. Elsewhere only the other numbers can tell.
        if table.mark:
            return found[table.mark]
        if "." in text and table.delimiter != ";":
            return found["."]
        raise self.error(
            f"{table.headers[column]}: {text} could mean {found['.']:g} or {found[',']:g}: "
            "write it with no thousands separator, or with more or fewer than three decimals"
        )

    def number(self, column: str) -> float:
        try:
            return self.reading(column)
        except BadNumber as bad:
            header, text = self.table.headers.get(column, column), self.text(column)
            raise self.error(f"{header}: {text!r:.60} is {bad.kind}" if text else f"{header} is empty") from None

    def point(self) -> list[float]:
        """The columns of `coordinates`. An empty z is left out."""
        return [self.number(axis) for axis in ("xyz" if self.text("z") else "xy")]

    def time(self, column: str) -> float:
        """Seconds: as written, or since 1970 for an ISO timestamp. A file must keep to one form."""
        text, table = self.text(column), self.table
        if ":" in text and (stamp := timestamp(text)):
            seconds, form = stamp[0], "a timestamp with a time zone" if stamp[1] else "a timestamp with no time zone"
        else:
            try:
                seconds, form = self.reading(column), "a number of seconds"
            except BadNumber:
                cause = f"{text!r:.60} is neither seconds nor an ISO timestamp such as 2024-05-17T09:30:00Z"
                raise self.error(f"{table.headers[column]}: {cause}") from None
        first, line = table.time_form = table.time_form or (form, self.line)
        if form != first:
            raise self.error(f"{table.headers[column]}: {text} is {form}, but line {line} has {first}")
        return seconds


def _split_unit(header: str) -> tuple[str, str]:
    header = header.lower()
    match = UNIT.search(header)
    return (header[: match.start()], (match[1] or match[2] or "").strip()) if match else (header, "")


def _key(header: str) -> str:
    return re.sub(r"[\s_.-]", "", header.lower())
