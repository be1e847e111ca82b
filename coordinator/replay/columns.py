"""What the tables of ranges and of truth have in common."""

import unicodedata
from collections.abc import Iterable

from agent.errors import InputError
from agent.files.tables import Column, Row, Table, coordinates, open_table
from agent.limits import MAX_NAME_LENGTH
from agent.topology import Topology

TIME = Column("time", ("timestamp", "t", "seconds", "datetime"), numeric=True)
TARGET = Column("target", ("target id", "target name", "tag", "tag id"))
METRES = {"mm": 0.001, "cm": 0.01, "m": 1.0, "km": 1000.0, "in": 0.0254, "ft": 0.3048}
SPELT_OUT = {"millimet": "mm", "centimet": "cm", "met": "m", "kilomet": "km", "inch": "in", "feet": "ft"}


def target_of(row: Row) -> str:
    name = row.text("target")
    if not name:
        raise row.error("the target has no name")
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise row.error(f"a target's name is at most {MAX_NAME_LENGTH} printable characters, unlike {name!r:.60}")
    return name


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def match_name(name: str, names: Iterable[str]) -> str | None:
    """`name` itself, or the only one that differs from it just in letter case."""
    alike = [other for other in names if folded(other) == folded(name)]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def length_factor(table: Table, column: str, topology: Topology) -> float:
    """What turns a column's lengths into the unit of the positions, if its header states a unit."""
    unit = _length_unit(table.units.get(column))
    if unit is None:
        return 1.0
    theirs = "m" if topology.geodetic else None
    if theirs is None and topology.sensors_table:
        with open_table(topology.sensors_table, coordinates(geodetic=False)) as sensors:
            theirs = _length_unit(next(iter(sensors.units.values()), None))
    if theirs is None and unit != "m":
        cause = (
            f"{table.headers[column]!r} is in {unit}, but the sensors' positions state no unit: "
            f"name it in their table's header, as in `x (m)`, or drop it from this one if they are in {unit} too"
        )
        raise InputError(cause, table.path, table.header_line)
    return METRES[unit] / METRES[theirs or "m"]


def _length_unit(text: str | None) -> str | None:
    if text is None or text in METRES:
        return text
    return next((unit for stem, unit in SPELT_OUT.items() if text.startswith(stem)), None)
