"""The cells of a table's row, as names, numbers, quantities and times.

`Row.number` stops at a bad cell with an InputError. `Row.reading` raises BadNumber instead, for a reader that sets
such rows aside.
"""

import logging
import math
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from agent.errors import InputError
from agent.files.cells import BadNumber, digits, readings
from agent.files.times import Stamps, epoch_unit, from_serial
from agent.files.units import SECONDS, Scale, split_cell

log = logging.getLogger(__name__)


class Sheet:
    """What the rows of one table share."""

    def __init__(self, path: Path) -> None:
        self.path, self.delimiter = path, ","
        self.index: dict[str, int] = {}
        self.headers: dict[str, str] = {}
        """Each column that was found, as the file spells it."""
        self.units: dict[str, str] = {}
        """The unit that a column's header states, if any."""
        self.mark: str | None = None
        """The decimal mark, if some number shows it."""
        self.stamps: Stamps | None = None
        self.time_form: tuple[str, int] | None = None
        """How the first time was written, and its line."""

    def look_ahead(self) -> Iterator["Row"]:
        """All the rows, without disturbing a reader that is among them."""
        raise NotImplementedError


class Row:
    __slots__ = ("cells", "line", "table")

    def __init__(self, table: Sheet, line: int, cells: list[str]) -> None:
        self.table, self.line, self.cells = table, line, cells

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.table.path, self.line)

    def text(self, column: str) -> str:
        """The cell without the spaces around it. An optional column that the file lacks is empty."""
        index = self.table.index.get(column)
        return "" if index is None else self.cells[index]

    def reading(self, column: str) -> float:
        """A finite number, or BadNumber. A number that could mean two things is an InputError."""
        return self._value(column, self.text(column))

    def measure(self, column: str, scale: Scale) -> tuple[float, str]:
        """As `reading`, with the unit of the cell or else of the header, which is empty unless it is on the scale."""
        text, unit = split_cell(self.text(column))
        if unit and unit not in scale:
            raise self.error(f"{self.table.headers[column]}: {self.text(column)!r:.60} is not in {', '.join(scale)}")
        unit = unit or self.table.units.get(column, "")
        return self._value(column, text), unit if unit in scale else ""

    def exact_seconds(self, column: str) -> tuple[float, float]:
        """A clock's value as the nearest float, and the rest that the cell's further digits give."""
        value, unit = self.measure(column, SECONDS)
        text = split_cell(self.text(column))[0]
        mark = next((mark for mark, meaning in readings(text).items() if meaning == value), ".")
        exact = Decimal(digits(text, mark)) * Decimal(repr(SECONDS[unit or "s"]))
        return float(exact), float(exact - Decimal(float(exact)))

    def number(self, column: str) -> float:
        try:
            return self.reading(column)
        except BadNumber as bad:
            raise self._unusable(column, bad) from None

    def quantity(self, column: str, scale: Scale) -> tuple[float, str]:
        """As `measure`, but it stops at a bad cell."""
        try:
            return self.measure(column, scale)
        except BadNumber as bad:
            raise self._unusable(column, bad) from None

    def time(self, column: str) -> float:
        """Seconds, from a number or a timestamp. A file must keep to one form. A column `date` goes with it."""
        text, table = self.text(column), self.table
        if ":" in text and (stamp := self._stamp(column)):
            seconds, form = stamp
        else:
            try:
                value, unit = self.measure(column, SECONDS)
            except BadNumber:
                cause = f"{self._dated(column)!r:.60} is neither seconds nor an ISO timestamp such as "
                cause += "2024-05-17T09:30:00Z, a date and time such as 17/05/2024 09:30:00, or a time of day"
                raise self.error(f"{table.headers[column]}: {cause}") from None
            unit = unit or ("ms" if table.headers[column].lower() == "millis" else epoch_unit(value))
            # Dividing gives the float that the same time in seconds would have been, and multiplying may not.
            seconds = value / round(1 / SECONDS[unit]) if SECONDS[unit] < 1 else value * SECONDS[unit]
            seconds, form = from_serial(value) if unit == "d" else seconds, "a number"
        first, line = table.time_form = table.time_form or (form, self.line)
        if form != first:
            raise self.error(f"{table.headers[column]}: {text} is {form}, but line {line} has {first}")
        return seconds

    def _stamp(self, column: str) -> tuple[float, str] | None:
        table = self.table
        table.stamps = stamps = table.stamps or Stamps(lambda: (row._dated(column) for row in table.look_ahead()))
        stamp = stamps.read(self._dated(column))
        if stamps.guessed:
            advice = "If the month is first, only the date of the fixes is wrong"
            log.warning(
                "note: %s:%d: %s is read with the day first. %s.", table.path, self.line, stamps.guessed, advice
            )
            stamps.guessed = None
        return stamp

    def _dated(self, column: str) -> str:
        text, date = self.text(column), self.text("date")
        return f"{date} {text}" if date and ":" not in date and ":" in text[:3] else text

    def _value(self, column: str, text: str) -> float:
        table = self.table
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

    def _unusable(self, column: str, bad: BadNumber) -> InputError:
        header, text = self.table.headers.get(column, column), self.text(column)
        fault = "not finite" if bad.kind == "not finite" else "not a number"
        return self.error(f"{header}: {text!r:.60} is {fault}" if text else f"{header} is empty")
