"""The lines of a log, in any of its forms, as readings. Replay and the gateway both read through this."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from agent.errors import InputError
from agent.files import dwm
from agent.files.tables import BadNumber, Column, Row, Table
from agent.files.times import Stamps, epoch_unit
from agent.files.units import METRES, SECONDS
from agent.readings import Kind
from agent.topology import Topology
from agent.topology.origin import did_you_mean
from agent.topology.sensors import SUMMARIES, unit_unknown
from coordinator.replay.columns import KINDS, ONLY_TARGET, Names, layout, length_unit, sensor_column, target_of

log = logging.getLogger(__name__)

# Unlisted sensors that are named one by one. A garbled log could have any number.
MOST_NAMED = 10


class Entry(NamedTuple):
    line: int
    time: float | None
    """None if the log has no times."""
    sensor: str
    target: str
    kind: Kind
    value: float
    """In the positions' unit, seconds, degrees or dBm. NaN if it was set aside."""
    fine: float = 0.0


class Reader:
    def __init__(self, path: Path, topology: Topology) -> None:
        self.path, self._topology = path, topology
        self._sensors, self._unit = Names(topology.agents), length_unit(topology)
        self.table: Table | None = None
        self.by_line = False
        """Each line is a window of its own."""
        self.set_aside = Counter[str]()
        self.unlisted = Counter[str]()
        """Readings of sensors that the topology lacks, by name. Those past the first few are counted under ''."""
        self.assumed: tuple[str, InputError] | None = None
        """A unit that was turned into metres although the positions state none, and what to say if that is wrong."""
        self._values: list[tuple[str, str | None, Kind]] = []
        self._stamps, self._placed = Stamps(), set[str]()

    @property
    def bare_times(self) -> bool:
        """Whether the times are numbers under a header that states no unit."""
        table = self.table
        return bool(table and table.time_form and table.time_form[0] == "a number" and not table.units.get("time"))

    @property
    def range_header(self) -> str:
        """That of the first column of ranges."""
        headers = self.table.headers if self.table else {}
        return next((headers[column] for column, _, kind in self._values if kind == "ranges"), "range")

    def entries(self, file: IO[str]) -> Iterator[Entry]:
        if dwm.is_log(file):
            self.by_line = True
            for number, line in enumerate(file, 1):
                yield from self.of_dwm(number, line)
            return
        table, first = self.open(file, timed=True), True
        names = [name for name in ("sensor", "target") if name in table.index]
        for row in (unread := iter(table)):
            # Anywhere but at the end a missing name is refused, so looking ahead loses no row.
            if not first and not all(map(row.text, names)):
                if next(unread, None) is None:
                    log.warning("note: %s:%d: the last row is cut short, and left out", self.path, row.line)
                    return
                target_of(row)
            first = False
            yield from self.of_row(row)

    def open(self, file: IO[str], *, timed: bool) -> Table:
        """Find the header. With `timed`, a row for each reading must have a time."""

        def columns(header: list[str]) -> list[Column]:
            return layout(header, self._sensors, timed=timed)

        table = Table(file, self.path, columns)
        if "sensor" in table.index:
            self._values = [(each.name, None, kind) for kind, (each, _) in KINDS.items() if each.name in table.index]
        else:
            found = {name: sensor_column(header, self._sensors) for name, header in table.headers.items()}
            self._values = [(name, *what) for name, what in found.items() if what and name[0] == "#"]
        self._check_header(table)
        self.table, self.by_line = table, "time" not in table.index
        return table

    def of_row(self, row: Row) -> list[Entry]:
        values, sensor = self._values, None
        if row.cells[0].lower() in SUMMARIES and row.table.index.get("target") != 0:
            log.warning("note: %s:%d: this looks like a spreadsheet's summary, and is left out", self.path, row.line)
            return []
        if "sensor" in row.table.index:
            if not (name := row.text("sensor")):
                raise row.error("the sensor has no name")
            if not (sensor := self._sensors.find(name) or self._skip(name, row.line)):
                return []
        if len(values) > 1 or not sensor:
            # Among several columns a blank is no fault: that one had nothing to say.
            values = [each for each in values if row.text(each[0])] or (values[:1] if sensor else [])
        if not values:
            return []
        time, target = None if self.by_line else row.time("time"), target_of(row)
        return [
            Entry(row.line, time, sensor or owner or "", target, kind, *self._value(row, column, kind))
            for column, owner, kind in values
        ]

    def of_dwm(self, number: int, line: str) -> list[Entry]:
        before, anchors = dwm.parse(line)
        time, entries = self._time_before(before), []
        for name, position, distance in anchors:
            if sensor := self._sensors.find(name) or self._sensors.find(f"DW{name}") or self._skip(name, number):
                if sensor not in self._placed:
                    self._compare(sensor, position, number)
                value = distance / METRES[self._unit or "m"] if distance >= 0 else self._bad("negative")
                entries.append(Entry(number, time, sensor, ONLY_TARGET, "ranges", value))
        return entries

    def _value(self, row: Row, column: str, kind: Kind) -> tuple[float, float]:
        scale = KINDS[kind][1]
        try:
            if kind == "arrivals":
                return row.exact_seconds(column)
            value, unit = row.measure(column, scale)
        except BadNumber as bad:
            return self._bad(bad.kind), 0.0
        if kind != "ranges":
            return value * scale[unit] if unit else value, 0.0
        if value < 0:
            return self._bad("negative"), 0.0
        if not (self._unit or self.assumed) and unit not in ("", "m"):
            line = self.table.header_line if self.table and row.table.units.get(column) == unit else row.line
            self.assumed = unit, InputError(unit_unknown(row.table.headers[column], unit), self.path, line)
        return value * (METRES[unit] / METRES[self._unit or "m"]) if unit else value, 0.0

    def _bad(self, cause: str) -> float:
        self.set_aside[cause] += 1
        return math.nan

    def _skip(self, name: str, line: int) -> str | None:
        if name not in self.unlisted and len(self.unlisted) < MOST_NAMED:
            padded = [other for other in self._sensors.names if other.lstrip("0") == name]
            hint = f"; did a spreadsheet drop the zeros of {padded[0]!r}?" if padded else ""
            cause = f"the topology has no sensor called {name!r:.60}{hint or did_you_mean(name, self._sensors.names)}"
            log.warning("note: %s:%d: %s (its readings are skipped)", self.path, line, cause)
            self.unlisted[name] = 0
        self.unlisted[name if name in self.unlisted else ""] += 1
        return None

    def _check_header(self, table: Table) -> None:
        seen: dict[object, str] = {}
        for column, sensor, kind in self._values:
            header, unit, scale = table.headers[column], table.units.get(column), KINDS[kind][1]
            if header in self._sensors.names:
                table.units.pop(column, None)
            elif kind in ("arrivals", "bearings") and unit and unit not in scale and not sensor:
                cause = f"the unit of {header!r} is none of {', '.join(scale)}"
                raise InputError(cause, self.path, table.header_line)
            if (sensor, kind) in seen:
                cause = f"both {seen[sensor, kind]!r} and {header!r} could be the {kind} of {sensor!r}: rename one"
                raise InputError(cause, self.path, table.header_line)
            seen[sensor, kind] = header
        used = set(table.index.values())
        spare = ", ".join([repr(cell) for index, cell in enumerate(table.header) if cell and index not in used][:12])
        if "sensor" not in table.index:
            if "time" not in table.index:
                log.warning("note: %s: no column is called time, so each line is one window", self.path)
            if absent := sorted(self._sensors.names.keys() - {sensor for _, sensor, _ in self._values}):
                log.warning("note: %s: no column for %d of the sensors, such as %r", self.path, len(absent), absent[0])
        if spare and "sensor" not in table.index:
            log.warning("note: %s: no sensor of the topology has the columns %s, which are skipped", self.path, spare)
        elif spare and "target" not in table.index:
            advice = f"If one of {spare} tells targets apart, call it target"
            log.warning("note: %s: all rows are taken to be of one target. %s.", self.path, advice)

    def _time_before(self, text: str) -> float | None:
        if stamp := self._stamps.read(text):
            return stamp[0]
        try:
            value = float(text)
        except ValueError:
            return None
        return value * SECONDS[epoch_unit(value)] if math.isfinite(value) else None

    def _compare(self, sensor: str, logged: dwm.Position, line: int) -> None:
        """The topology's position counts. An anchor that nobody configured says that it is at the origin."""
        self._placed.add(sensor)
        listed, metres = self._topology.agents[sensor].position, METRES[self._unit or "m"]
        if not listed or not any(logged) or self._topology.geodetic:
            return
        if math.dist([axis * metres for axis in listed], logged[: len(listed)]) > 0.02:
            cause = f"the log puts {sensor} at {list(logged)} m, and the topology at {listed}, which is used"
            log.warning("note: %s:%d: %s", self.path, line, cause)
