"""The columns of recordings and of truth, and the names in them."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace

from agent.files.tables import Column, Row, key, match
from agent.files.units import DECIBELS, DEGREES, METRES, SECONDS, Scale, split_header
from agent.limits import MAX_NAME_LENGTH
from agent.readings import Kind
from agent.topology import Topology
from agent.topology.sensors import SENSOR, position_unit

TIME = Column(
    "time",
    (
        *("timestamp", "t", "seconds", "datetime", "date/time", "time of day", "epoch", "epoch time", "ts", "millis"),
        *("unix time", "unix timestamp", "time utc", "timestamp utc", "utc", "elapsed", "elapsed time", "uptime"),
        "date",
    ),
    numeric=True,
)
DATE = Column("date", required=False)
TARGET = Column(
    "target", ("target id", "target name", "tag", "tag id", "tag name", "beacon", "device", "device id"), False
)
# What the target of a log is called if the log does not say.
ONLY_TARGET = "tag"
KINDS: dict[Kind, tuple[Column, Scale]] = {
    "ranges": (Column("range", ("distance", "dist", "ranges"), False, numeric=True), METRES),
    "arrivals": (Column("arrival", ("arrivals", "arrival time", "time of arrival", "toa"), False, True), SECONDS),
    "bearings": (Column("bearing", ("bearings", "azimuth", "angle of arrival", "aoa"), False, True), DEGREES),
    "rssi": (Column("rssi", ("rss", "signal strength"), False, numeric=True), DECIBELS),
}
# What may stand beside a sensor's name in a header, as in `range_a1` or `d_a1`.
WORDS = {key(word): kind for kind, (column, _) in KINDS.items() for word in (column.name, *column.aliases)}
for word in ("r", "d", "anchor", "sensor", "range to", "distance to"):
    WORDS[key(word)] = "ranges"
OTHER_KINDS = "; arrival, bearing or rssi will do for range, and so will one column for each sensor"


class Names:
    """Finds a name as it is, or else the only one that differs from it just in letter case."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self._folded: dict[str, str | None] = {}
        for name in self.names:
            self._folded[folded(name)] = None if folded(name) in self._folded else name

    def find(self, name: str) -> str | None:
        return name if name in self.names else self._folded.get(folded(name))


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def layout(header: list[str], sensors: Names, *, timed: bool) -> list[Column]:
    """The columns to look for under this header: a row for each reading, or else a column for each sensor."""
    values = [column for column, _ in KINDS.values()]
    found = match([SENSOR, TIME, DATE, TARGET, *values], header)
    has_value = any(column.name in found for column in values)
    taken = {index for name in ("time", "date", "target") for index in found.get(name, ())}
    wide = [index for index, cell in enumerate(header) if index not in taken and sensor_column(cell, sensors)]
    # A title may name a sensor too, and a row of readings always does.
    if len(wide) >= (1 if "time" in found else 2) and not ("sensor" in found and has_value):
        columns = [Column(f"#{index}", numeric=True, at=index) for index in wide]
        return [replace(TIME, required=False), DATE, TARGET, *columns]
    if not has_value:
        values[0] = replace(values[0], required=True, hint=OTHER_KINDS)
    return [replace(TIME, required=timed), DATE, SENSOR, TARGET, *values]


def sensor_column(header: str, sensors: Names) -> tuple[str, Kind] | None:
    """Whose readings a column holds, and of what kind: `A1`, `A1 (dBm)`, `range_A1` or `A1 bearing`."""
    if whole := sensors.find(header):
        return whole, "ranges"
    name, unit = split_header(header)
    implied = next((kind for kind, (_, scale) in KINDS.items() if unit in scale), WORDS.get(key(unit)))
    if (sensor := sensors.find(name)) and (implied or not unit):
        return sensor, implied or "ranges"
    for gap in re.finditer(r"[ _.:-]+", name[: 2 * MAX_NAME_LENGTH]):
        left, right = name[: gap.start()], name[gap.end() :]
        for word, rest in (left, right), (right, left):
            if key(word) in WORDS and (sensor := sensors.find(rest)):
                return sensor, WORDS[key(word)]
    return None


def target_of(row: Row) -> str:
    if "target" not in row.table.index:
        return ONLY_TARGET
    name = row.text("target")
    if not name:
        raise row.error("the target has no name")
    if len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise row.error(f"a target's name is at most {MAX_NAME_LENGTH} printable characters, unlike {name!r:.60}")
    return name


def length_unit(topology: Topology) -> str:
    """The unit of the sensors' positions. Empty if nothing states it."""
    return "m" if topology.geodetic else position_unit(topology.sensors_table) if topology.sensors_table else ""
