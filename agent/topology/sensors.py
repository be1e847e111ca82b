"""Agents from a table of sensors, or from a DWM1001's log, which gives its anchors' positions."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.files import dwm
from agent.files.tables import Column, Row, Table, coordinates
from agent.files.text import open_text
from agent.files.units import DECIBELS, DEGREES, METRES, SECONDS, Scale
from agent.limits import MAX_AGENTS, MAX_TABLE_BYTES

log = logging.getLogger(__name__)

SENSOR = Column(
    "sensor", ("sensor id", "sensor name", "anchor", "anchor id", "agent", "name", "id", "anchor name", "receiver")
)
SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")
SIGMAS: dict[str, Scale] = {"ranges": METRES, "arrivals": SECONDS, "bearings": DEGREES, "rssi": DECIBELS}
OPTIONAL = [
    Column("url", required=False),
    Column("heading", required=False, numeric=True),
    Column("rssi_at_1m", ("rssi at 1", "rssi 1m", "rssi@1m", "measured power"), required=False, numeric=True),
    Column("sigma", required=False, numeric=True),
    *(
        Column(f"sigma {kind}", (f"sigma {kind.rstrip('s')}", f"{kind.rstrip('s')} sigma"), False, numeric=True)
        for kind in SIGMAS
    ),
]


def read_sensors(path: Path, geodetic: bool) -> Iterator[tuple[str, int, dict[str, Any]]]:
    """Each sensor's name, its line, and its entry as a topology file would have it."""
    with open_text(path, MAX_TABLE_BYTES, dwm.holds_ranges) as file:
        if dwm.is_log(file):
            yield from ((name, line, {"position": list(at)}) for name, (line, at) in dwm.anchors(file).items())
        else:
            yield from _rows(Table(file, path, [SENSOR, *coordinates(geodetic), *OPTIONAL]), geodetic)


def position_unit(path: Path) -> str:
    """The unit of a cartesian table's coordinates, which is that of every length. Empty if it states none."""
    with open_text(path, MAX_TABLE_BYTES, dwm.holds_ranges) as file:
        return "m" if dwm.is_log(file) else _unit(Table(file, path, coordinates(geodetic=False)))


def point(row: Row, unit: str, geodetic: bool) -> list[float]:
    """The columns of `coordinates`, with lengths in `unit`. An empty z is left out."""
    flat = [_scaled(row, axis, DEGREES) if geodetic else _length(row, axis, unit) for axis in "xy"]
    return [*flat, _length(row, "z", unit)] if row.text("z") else flat


def _unit(table: Table) -> str:
    stated = {table.units[axis] for axis in "xyz" if table.units.get(axis) in METRES}
    if len(stated) > 1:
        cause = "the coordinates are in different units: give them all in one"
        raise InputError(cause, table.path, table.header_line)
    return stated.pop() if stated else next((row.quantity("x", METRES)[1] for row in table), "")


def _rows(table: Table, geodetic: bool) -> Iterator[tuple[str, int, dict[str, Any]]]:
    if geodetic and table.headers["x"].lower() == "x":
        # Maps usually have it the other way round, and both orders may be valid.
        log.warning("note: %s: x is read as latitude and y as longitude. Call them lat and lon to be sure.", table.path)
    unit = "m" if geodetic else _unit(table)
    lines: dict[str, int] = {}
    for row in table:
        # A saved survey guards a name that a spreadsheet would take for a formula.
        name = re.sub(r"^'(?=[-=+@])", "", row.text("sensor"))
        if not name:
            raise row.error("the sensor has no name")
        if name.lower() in SUMMARIES:
            raise row.error(f"{name!r} looks like a spreadsheet's summary: delete the row, or rename the sensor")
        if lines.setdefault(name, row.line) != row.line:
            raise row.error(f"{name!r} appears twice; the first is on line {lines[name]}")
        if len(lines) > MAX_AGENTS:
            raise row.error(f"there are more than the limit of {MAX_AGENTS:,} sensors")
        entry: dict[str, Any] = {"position": point(row, unit, geodetic)}
        if sigma := _sigma(row, unit):
            entry["sigma"] = sigma["ranges"] if list(sigma) == ["ranges"] else sigma
        for column, scale in ("heading", DEGREES), ("rssi_at_1m", DECIBELS):
            if row.text(column):
                entry[column] = _scaled(row, column, scale)
        if row.text("url"):
            entry["url"] = row.text("url")
        yield name, row.line, entry
    if not lines:
        raise InputError("there are no sensors under the header", table.path, table.header_line)


def _sigma(row: Row, unit: str) -> dict[str, float]:
    """A plain `sigma` is that of the ranges, unless its unit belongs to another kind of reading."""
    columns = {kind: f"sigma {kind}" for kind in SIGMAS if row.text(f"sigma {kind}")}
    if row.text("sigma"):
        stated = row.quantity("sigma", {name: 1.0 for scale in SIGMAS.values() for name in scale})[1]
        kind = next((kind for kind, scale in SIGMAS.items() if stated in scale), "ranges")
        if columns.setdefault(kind, "sigma") != "sigma":
            raise row.error(f"two columns give the sigma of the {kind}: keep one")
    return {
        kind: _length(row, column, unit) if kind == "ranges" else _scaled(row, column, SIGMAS[kind])
        for kind, column in columns.items()
    }


def _scaled(row: Row, column: str, scale: Scale) -> float:
    value, unit = row.quantity(column, scale)
    return value * scale[unit] if unit else value


def _length(row: Row, column: str, into: str) -> float:
    value, unit = row.quantity(column, METRES)
    if not into and unit not in ("", "m"):
        raise row.error(unit_unknown(row.table.headers[column], unit))
    return value * (METRES[unit] / METRES[into or "m"]) if unit else value


def unit_unknown(header: str, unit: str) -> str:
    return (
        f"{header!r} is in {unit}, but the sensors' positions state no unit: "
        f"name it in their table's header, as in `x (m)`, or drop it from this one if they are in {unit} too"
    )
