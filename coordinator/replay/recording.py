"""A log of readings, put in order of time and cut into windows. It waits on disk, so its length costs no memory."""

import logging
import math
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby, islice
from pathlib import Path
from weakref import finalize

from agent.errors import InputError, RunError
from agent.files import dwm
from agent.files.text import open_text
from agent.files.times import from_serial
from agent.limits import MAX_MAGNITUDE, MAX_TABLE_BYTES
from agent.readings import Kind, Reading
from agent.topology import Ranging, Topology
from coordinator.replay import doubts
from coordinator.replay.columns import folded
from coordinator.replay.emissions import Emissions
from coordinator.replay.entries import Entry, Reader

log = logging.getLogger(__name__)

# A range is absurd if it is this many times the recording's median. The agents apply a finer test of their own.
ABSURD = 1000.0
# The readings from which units and clocks are judged.
SAMPLE = 10_000
# Seconds from one line to the next, where the lines have no time: a DWM1001's default rate.
LINE_PERIOD = 0.1

Heard = tuple[str, Reading]
Stored = tuple[int, float, str, str, Kind, float | None, float]


@dataclass
class Sighting:
    """One target in one window."""

    readings: list[Heard] = field(default_factory=list)
    """Those that count, each with its sensor."""
    set_aside: list[float] = field(default_factory=list)
    """The times of the readings that could not be used."""

    @property
    def time(self) -> float:
        times = [reading.time or 0.0 for _, reading in self.readings] or self.set_aside
        return times[0] + sum(time - times[0] for time in times) / len(times)


def problem_of(topology: Topology) -> Ranging:
    if not isinstance(topology.problem, Ranging):
        raise topology.error(("problem", "kind"), "a recording holds sensors' readings, so it needs a ranging problem")
    return topology.problem


class Recording:
    def __init__(self, path: Path, topology: Topology, window: float | None) -> None:
        if window is not None and not 1e-9 <= window < math.inf:
            raise InputError(f"--window is a length of time in seconds, above zero, and cannot be {window}")
        self.path, self.window, self._problem = path, window or LINE_PERIOD, problem_of(topology)
        self.reader = reader = Reader(path, topology)
        self.counts = Counter[str]()
        """Readings that were not as they should be, but did no harm."""
        self.in_days = False
        self._spellings = Counter[str]()
        # With no name, it is a file that goes when it is closed.
        self._db = sqlite3.connect("", check_same_thread=False)
        finalize(self, self._db.close)
        with open_text(path, MAX_TABLE_BYTES, dwm.holds_ranges) as file:
            entries = reader.entries(file)
            sample = list(islice(entries, SAMPLE))
            if sample and window is None and not reader.by_line:
                raise InputError("give --window: the seconds in which every sensor reports once", path)
            try:
                self._store(self._timed(sample, entries), topology)
            except sqlite3.OperationalError as error:
                raise RunError(f"{path} cannot be sorted in the folder for temporary files: {error}") from None
        self._refuse_if_empty()
        doubts.check_lengths(reader, sample, topology)
        self._names = self._one_spelling()
        self.targets = list(self._names.values())
        self.size, self.start, self.end = self._db.execute("SELECT count(*), min(time), max(time) FROM log").fetchone()
        self._set_absurd_aside()

    def windows(
        self, max_age: float | None = None, *, every: bool = False
    ) -> Iterator[tuple[dict[str, Sighting], float]]:
        """Each window that has a row, with the fraction of the rows that are done.

        With `every`, all its readings count. Otherwise each sensor's last of each kind does, and lasts for the window,
        or with `max_age` until its target has one that is that much newer.
        """

        def number(row: Stored) -> int:
            # 0.3 / 0.1 falls just short of 3, and a timestamp is coarser still.
            return row[0] if by_line else math.floor((row[1] + 2 * math.ulp(row[1])) / self.window + 1e-9)

        by_line, done, earlier = self.reader.by_line, 0, dict[str, list[Heard]]()
        for _, rows in groupby(self._db.execute("SELECT * FROM log ORDER BY time, rowid"), number):
            window, seen = defaultdict[str, Sighting](Sighting), set()
            for row in rows:
                _, time, sensor, target, kind, value, fine = row
                done += 1
                if value is None:
                    window[self._names[target]].set_aside.append(time)
                elif row[1:] in seen:
                    self.counts["repeated"] += 1
                else:
                    seen.add(row[1:])
                    window[self._names[target]].readings.append((sensor, Reading(kind, value, time, fine=fine)))
            for name, sighting in () if every else window.items():
                latest = _latest(sighting.readings)
                self.counts["overwritten"] += len(sighting.readings) - len(latest)
                if max_age is not None and latest:
                    latest = earlier[name] = _carried(earlier.get(name, []), latest, max_age)
                sighting.readings = latest
            yield dict(sorted(window.items())), done / self.size

    def _timed(self, sample: list[Entry], rest: Iterator[Entry]) -> Iterator[Entry]:
        """Every entry, with its time in seconds on one clock."""
        if self.reader.by_line:
            yield from _line_by_line(chain(sample, rest), self.window)
            return
        bare = self.reader.bare_times and sample
        if bare and doubts.counts_days(sample, self.window):
            log.warning(
                "note: %s: the times are read as a spreadsheet's days. If not, call them `time (s)`.", self.path
            )
            self.in_days = True
            sample, rest = list(map(_from_days, sample)), map(_from_days, rest)
        elif bare and doubts.counts_milliseconds(sample, self.window):
            log.warning("note: %s: the times are read as seconds. If they are not, call them `time (ms)`.", self.path)
        errors = doubts.clock_errors(sample, self.window)
        for sensor, ahead in errors.items():
            how = f"{abs(ahead):.6g} s {'ahead of' if ahead > 0 else 'behind'}"
            log.warning("note: %s: the clock of %s is %s the others, and is put right", self.path, sensor, how)
        for entry in chain(sample, rest):
            if entry.sensor in errors:
                self.counts["on a wrong clock"] += 1
                entry = entry._replace(time=round((entry.time or 0.0) - errors[entry.sensor], 6))
            yield entry

    def _store(self, entries: Iterator[Entry], topology: Topology) -> None:
        db, sample = self._db, list(islice(entries, SAMPLE))
        self._check_one_target(sample)
        db.execute("CREATE TABLE log (line, time REAL, sensor TEXT, target TEXT, kind TEXT, value REAL, fine REAL)")
        db.executemany("INSERT INTO log VALUES (?, ?, ?, ?, ?, ?, ?)", self._counted(chain(sample, entries)))
        emissions = Emissions(topology, self._problem, sample, self.window)

        def together() -> Iterator[tuple[float, int]]:
            wanted = "target, sensor, time, value, fine, rowid FROM log WHERE kind = 'arrivals' AND value NOT NULL"
            for target, rows in groupby(
                db.execute(f"SELECT {wanted} ORDER BY target, time, rowid"), lambda row: row[0]
            ):
                yield from ((emissions.time_of(*row[:5]), row[5]) for row in rows)
                emissions.forget(target)

        # SQLite has sorted all the rows before it gives the first, so changing them meanwhile is safe.
        db.executemany("UPDATE log SET time = ? WHERE rowid = ?", together())

    def _counted(self, entries: Iterable[Entry]) -> Iterator[Stored]:
        """A row is out of order after a later one of its sensor and target, and late after any a window later."""
        newest, latest, keys = -math.inf, dict[tuple[str, str], float](), dict[str, str]()
        for line, time, sensor, target, kind, value, fine in entries:
            assert time is not None
            self._spellings[target] += 1
            key = keys.get(target) or keys.setdefault(target, folded(target))
            if time < latest.get((sensor, key), time):
                self.counts["out of order"] += 1
            else:
                latest[sensor, key] = time
                self.counts["late"] += time < newest - self.window
            newest = max(newest, time)
            yield line, time, sensor, key, kind, None if math.isnan(value) else value, fine

    def _check_one_target(self, sample: list[Entry]) -> None:
        """Targets that a column of another name tells apart must not be merged into one."""
        table = self.reader.table
        if table and "target" not in table.index and len(list(filter(None, table.header))) > len(table.index):
            moments = Counter((entry.time, entry.sensor, entry.kind) for entry in sample)
            spare = [i for i, name in enumerate(table.header) if name and i not in table.index.values()]
            if len(set(sample)) > 1.5 * len(moments) and (column := self._naming(spare)):
                cause = (
                    f"the sensors give several readings at a time, and no column is called target; is it {column!r}?"
                )
                raise InputError(cause, self.path, table.header_line)

    def _naming(self, spare: list[int]) -> str | None:
        """The first of these columns that has a few values, again and again."""
        table = self.reader.table
        assert table
        rows = [row.cells for row in islice(table.look_ahead(), 1000)]
        return next((table.header[i] for i in spare if 1 < len({row[i] for row in rows}) <= len(rows) / 3), None)

    def _refuse_if_empty(self) -> None:
        reader, total = self.reader, self._spellings.total()
        if total == reader.set_aside.total():
            what = f"none of the {total} readings can be used" if total else "there are no readings"
            if reader.unlisted and not total:
                what += " from a sensor of the topology"
            elif reader.set_aside["negative"] == total > 0:
                what += ": ranges are not negative, and signal strengths go by `rssi` or `(dBm)`"
            raise InputError(what, self.path, reader.table.header_line if reader.table else None)

    def _set_absurd_aside(self) -> None:
        ranges = "FROM log WHERE kind = 'ranges' AND value > 0"
        middle = f"SELECT value {ranges} ORDER BY value LIMIT 1 OFFSET (SELECT (count(*) - 1) / 2 {ranges})"
        [typical] = self._db.execute(middle).fetchone() or [0.0]
        absurd = "UPDATE log SET value = NULL WHERE abs(value) > ? OR kind = 'ranges' AND value > ?"
        self.reader.set_aside["absurd"] += self._db.execute(absurd, (MAX_MAGNITUDE, ABSURD * typical)).rowcount

    def _one_spelling(self) -> dict[str, str]:
        """Names that differ only in letter case become the commonest of them."""
        chosen: dict[str, str] = {}
        for name in sorted(self._spellings, key=lambda name: (-self._spellings[name], name)):
            if (usual := chosen.setdefault(folded(name), name)) != name:
                cause = f"the target {name!r} is taken to be {usual!r}. If it is another, rename it."
                log.warning("note: %s: %s", self.path, cause)
        for key, name in chosen.items():
            if (bare := key.strip(".,;:'\"")) != key and bare in chosen:
                log.warning("note: %s: %r is another target than %r. Is it mistyped?", self.path, name, chosen[bare])
        return chosen


def _line_by_line(entries: Iterable[Entry], period: float) -> Iterator[Entry]:
    """Gives each line a time of its own: its stamp, or else one period after the line before."""
    start, count, last = -period, 0, None
    for _, group in groupby(entries, lambda entry: entry.line):
        line = list(group)
        stamp, count = line[0].time, count + 1
        if stamp is not None and stamp != last:
            start, count, last = stamp, 0, stamp
        # A coarse clock stamps several lines alike, and they must stay ahead of its next tick.
        time = start + count * (period if stamp is None else 1e-3)
        yield from (entry._replace(time=time) for entry in line)


def _from_days(entry: Entry) -> Entry:
    return entry._replace(time=from_serial(entry.time or 0.0))


def _latest(readings: list[Heard]) -> list[Heard]:
    """Each sensor's last reading of each kind. Of several emissions, the last of those that most sensors heard."""
    heard = Counter(reading.time for _, reading in readings if reading.kind == "arrivals")
    best = max(reversed(heard), key=heard.__getitem__, default=None)
    last = {(sensor, got.kind): (sensor, got) for sensor, got in readings if got.kind != "arrivals" or got.time == best}
    return [last[key] for key in sorted(last)]


def _carried(earlier: list[Heard], new: list[Heard], max_age: float) -> list[Heard]:
    oldest = max(reading.time or 0.0 for _, reading in new) - max_age
    emitted = any(reading.kind == "arrivals" for _, reading in new)
    kept = [heard for heard in earlier if not (emitted and heard[1].kind == "arrivals")]
    return [heard for heard in _latest(kept + new) if (heard[1].time or 0.0) >= oldest]
