"""A table of timed ranges, cut into windows."""

import logging
from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from agent.files.tables import BadNumber, Column, Row, open_table
from agent.limits import MAX_MAGNITUDE, MAX_TARGETS
from agent.topology import Topology
from agent.topology.origin import did_you_mean
from agent.topology.sensors import SENSOR
from coordinator.replay.columns import TARGET, TIME, folded, length_factor, match_name, target_of

log = logging.getLogger(__name__)

RANGE = Column("range", ("distance", "dist"), numeric=True)
# A range is absurd if it is this many times the recording's median. The agents apply a finer test of their own.
ABSURD = 1000.0


class Reading(NamedTuple):
    time: float
    range: float


@dataclass
class Sighting:
    """One target in one window."""

    readings: dict[str, Reading] = field(default_factory=dict)
    """The one that counts, for each sensor."""
    set_aside: list[float] = field(default_factory=list)
    """The times of the readings that could not be used."""

    @property
    def time(self) -> float:
        times = [reading.time for reading in self.readings.values()] or self.set_aside
        return times[0] + sum(time - times[0] for time in times) / len(times)


@dataclass(frozen=True)
class Recording:
    path: Path
    sensors: list[str]
    targets: list[str]
    rows: Array
    """In order of time: time, sensor's index, target's index, range. The range is NaN where it was set aside."""
    set_aside: Counter[str]
    """How many, for each cause."""

    def windows(self, length: float, max_age: float | None) -> Iterator[tuple[dict[str, Sighting], float]]:
        """Each window that has a row, with the fraction of the rows that are done.

        A reading lasts for its window. With `max_age` it lasts until its target has one that is that much newer.
        """
        times = self.rows[:, 0]
        # 0.3 / 0.1 falls just short of 3, and a timestamp is coarser still.
        numbers = np.floor((times + 2 * np.spacing(np.abs(times))) / length + 1e-9)
        earlier: dict[str, dict[str, Reading]] = {}
        start = 0
        for end in [*(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(times)]:
            window: dict[str, Sighting] = {}
            for time, sensor, target, distance in self.rows[start:end].tolist():
                sighting = window.setdefault(self.targets[int(target)], Sighting())
                if distance >= 0:
                    sighting.readings[self.sensors[int(sensor)]] = Reading(time, distance)
                else:
                    sighting.set_aside.append(time)
            if len(window) > MAX_TARGETS:
                raise InputError(f"the window at {times[start]} s has more than {MAX_TARGETS} targets", self.path)
            for name, sighting in window.items():
                if max_age is not None and sighting.readings:
                    oldest = max(reading.time for reading in sighting.readings.values()) - max_age
                    known = earlier.get(name, {}) | sighting.readings
                    earlier[name] = sighting.readings = {key: got for key, got in known.items() if got.time >= oldest}
                sighting.readings = dict(sorted(sighting.readings.items()))
            yield dict(sorted(window.items())), end / len(times)
            start = end


def read_recording(path: Path, topology: Topology) -> Recording:
    sensors = list(topology.agents)
    sensor_index = {name: index for index, name in enumerate(sensors)}
    target_index: dict[str, int] = {}
    values, set_aside = array("d"), Counter[str]()
    with open_table(path, [TIME, SENSOR, TARGET, RANGE]) as table:
        factor = length_factor(table, "range", topology)
        for row in (unread := iter(table)):
            sensor, target = row.text("sensor"), row.text("target")
            # Anywhere but at the end a missing name is refused below, so looking ahead loses no row.
            if values and not (sensor and target) and next(unread, None) is None:
                log.warning("note: %s:%d: the last row is cut short, and left out", path, row.line)
                break
            if sensor not in sensor_index:
                sensor_index[sensor] = sensor_index[_known_sensor(row, sensors)]
            if target not in target_index:
                target_index[target_of(row)] = len(target_index)
            try:
                distance = row.reading("range") * factor
                cause = "negative" if distance < 0 else None
            except BadNumber as bad:
                cause = bad.kind
            if cause:
                set_aside[cause] += 1
                distance = np.nan
            values.extend((row.time("time"), sensor_index[sensor], target_index[target], distance))
        if set_aside.total() == len(values) // 4:
            what = f"none of the {set_aside.total()} ranges can be used" if values else "there are no readings"
            raise InputError(f"{what} under the header", path, table.header_line)
    rows = np.frombuffer(values).reshape(-1, 4)
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    ranges = rows[:, 3]
    typical = np.quantile(ranges[ranges > 0], 0.5, method="lower") if (ranges > 0).any() else 0.0
    absurd = ranges > min(ABSURD * typical, MAX_MAGNITUDE)
    ranges[absurd] = np.nan
    targets = _one_spelling(path, list(target_index), rows)
    return Recording(path, sensors, targets, rows, set_aside + Counter(absurd=int(absurd.sum())))


def _one_spelling(path: Path, spellings: list[str], rows: Array) -> list[str]:
    """The targets. Names that differ only in letter case become the commonest of them, in `rows` too."""
    used = rows[:, 2].astype(int)
    counts = dict(zip(spellings, np.bincount(used), strict=True))
    chosen: dict[str, str] = {}
    for name in sorted(spellings, key=lambda name: (-counts[name], name)):
        if (usual := chosen.setdefault(folded(name), name)) != name:
            log.warning("note: %s: the target %r is taken to be %r. If it is another, rename it.", path, name, usual)
    places = {key: place for place, key in enumerate(chosen)}
    rows[:, 2] = np.array([places[folded(name)] for name in spellings])[used]
    return list(chosen.values())


def _known_sensor(row: Row, sensors: list[str]) -> str:
    name = row.text("sensor")
    if match := match_name(name, sensors):
        return match
    padded = [other for other in sensors if name and other.lstrip("0") == name]
    hint = f"; did a spreadsheet drop the zeros of {padded[0]!r}?" if padded else did_you_mean(name, sensors)
    raise row.error(f"the topology has no sensor called {name!r:.60}{hint}")
