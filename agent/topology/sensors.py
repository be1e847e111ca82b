"""Agents from a table of sensors."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.files.tables import Column, coordinates, open_table
from agent.limits import MAX_AGENTS

log = logging.getLogger(__name__)

SENSOR = Column("sensor", ("sensor id", "sensor name", "anchor", "anchor id", "agent", "name", "id"))
SUMMARIES = ("total", "totals", "grand total", "sum", "average", "mean")
OPTIONAL = [Column("sigma", required=False, numeric=True), Column("url", required=False)]


def read_sensors(path: Path, geodetic: bool) -> Iterator[tuple[str, int, dict[str, Any]]]:
    """Each sensor's name, its line, and its entry as a topology file would have it."""
    lines: dict[str, int] = {}
    with open_table(path, [SENSOR, *coordinates(geodetic), *OPTIONAL]) as table:
        if geodetic and table.headers["x"].lower() == "x":
            # Maps usually have it the other way round, and both orders may be valid.
            log.warning("note: %s: x is read as latitude and y as longitude. Call them lat and lon to be sure.", path)
        if not geodetic and len({table.units[axis] for axis in "xyz" if axis in table.units}) > 1:
            raise InputError("the coordinates are in different units: give them all in one", path, table.header_line)
        for row in table:
            name = row.text("sensor")
            if not name:
                raise row.error("the sensor has no name")
            if name.lower() in SUMMARIES:
                raise row.error(f"{name!r} looks like a spreadsheet's summary: delete the row, or rename the sensor")
            if lines.setdefault(name, row.line) != row.line:
                raise row.error(f"{name!r} appears twice; the first is on line {lines[name]}")
            if len(lines) > MAX_AGENTS:
                raise row.error(f"there are more than the limit of {MAX_AGENTS:,} sensors")
            entry: dict[str, Any] = {"position": row.point()}
            if row.text("sigma"):
                entry["sigma"] = row.number("sigma")
            if row.text("url"):
                entry["url"] = row.text("url")
            yield name, row.line, entry
    if not lines:
        raise InputError("there are no sensors under the header", path, table.header_line)
