"""Lines that are still being written, as readings on this machine's clock. There is no looking ahead."""

import csv
import io
import logging
import math
import time
from collections import OrderedDict
from collections.abc import Callable

from agent.errors import InputError
from agent.files import dwm
from agent.files.tables import PREAMBLE
from agent.files.text import STDIN
from agent.files.times import from_serial
from agent.limits import MAX_SITE_TARGETS
from agent.readings import Reading
from agent.topology import Topology
from coordinator.replay import doubts
from coordinator.replay.columns import folded
from coordinator.replay.emissions import Emissions
from coordinator.replay.entries import Entry, Reader
from coordinator.replay.recording import LINE_PERIOD, problem_of

log = logging.getLogger(__name__)

# Seconds. A time this close to ours is on our clock, and a row at most this far behind its sensor's last is a late one.
NEAR = 60.0
# A log's clock that has fallen this many seconds behind is set again.
DRIFT = 5.0
# Lines that cannot be read are named until there are this many. Then they are only counted.
MOST_NAMED = 10
# The readings from which units are judged, and the steps of a sensor's time that show whether it counts days.
SAMPLE, STEPS = 100, 3


class Lines:
    def __init__(
        self,
        topology: Topology,
        columns: str | None = None,
        *,
        pace: Callable[[float], None] | None = None,
        now: Callable[[], float] = time.time,
    ) -> None:
        """`columns` is the header, for lines that have none. With `pace`, a line waits in it until it is due."""
        self.reader, self._pace, self._now = Reader(STDIN, topology), pace, now
        self._topology, self._emissions = topology, Emissions(topology, problem_of(topology))
        self._sample: list[Entry] = []
        self._in_days = False
        self._spellings: dict[str, str] = {}
        self.unreadable = self._number = self._untimed = 0
        self._refusal: InputError | None = None
        self._dwm = self._told = False
        self._zero: float | None = None
        self._clocks: dict[str, tuple[float, float]] = {}
        """Each sensor's newest time in the log, and what that was on our clock."""
        self._emitted: OrderedDict[tuple[str, float], float] = OrderedDict()
        if columns:
            try:
                self.reader.open(io.StringIO(columns), timed=False)
            except InputError as error:
                raise InputError(error.cause, "--columns") from None

    def read(self, line: str) -> list[tuple[str, str, Reading]]:
        """Sensor, target and reading. A line that cannot be read is counted, and the next one is read as usual."""
        self._number += 1
        entries = [entry for entry in self._entries(line) if not math.isnan(entry.value)]
        if not entries:
            return []
        if len(self._sample) < SAMPLE:
            self._judge(entries)
        entries = [self._plain(entry) for entry in entries]
        if self._pace:
            self._wait_for(entries[0].time)
        if self.reader.assumed and not self._told:
            self._told = True
            log.warning("note: the positions state no unit, so readings in %s become metres", self.reader.assumed[0])
        now = self._now()
        return [(it.sensor, it.target, Reading(it.kind, it.value, self._time(it, now), fine=it.fine)) for it in entries]

    def check(self) -> None:
        """Raises `InputError` if no line so far was a header or a DWM1001's."""
        if not (self.reader.table or self._dwm):
            cause = self._refusal.cause if self._refusal else "nothing came"
            raise InputError(f"{cause}. For lines with no header, name their columns with --columns", "standard input")

    def _entries(self, line: str) -> list[Entry]:
        if table := self.reader.table:
            try:
                return self.reader.of_row(row) if (row := table.parse(self._number, line)) else []
            except (InputError, csv.Error) as error:
                self.unreadable += 1
                if self.unreadable <= MOST_NAMED:
                    log.warning("note: line %d is skipped: %s", self._number, getattr(error, "cause", error))
                return []
        self._dwm = self._dwm or dwm.holds_ranges(line)
        if self._dwm:
            return self.reader.of_dwm(self._number, line)
        try:
            self.reader.open(io.StringIO(line), timed=False)
        except InputError as error:
            if line.strip() and (self._refusal is None or len(error.cause) < len(self._refusal.cause)):
                self._refusal = error
            if self._number > PREAMBLE:
                self.check()
        return []

    def _judge(self, entries: list[Entry]) -> None:
        """What `replay` learns from a log's start. Here the first lines have gone out before it is known."""
        reader, sample = self.reader, self._sample
        sample += entries
        if reader.bare_times and not self._in_days and len(doubts.steps(sample)) >= STEPS:
            self._in_days = doubts.counts_days(sample, 1.0)
        if len(sample) >= SAMPLE and not reader.assumed:
            doubts.check_lengths(reader, sample, self._topology)

    def _plain(self, entry: Entry) -> Entry:
        """With its time in seconds, and its target spelt as it was at first."""
        if len(self._spellings) >= MAX_SITE_TARGETS:
            del self._spellings[next(iter(self._spellings))]
        time = from_serial(entry.time) if self._in_days and entry.time else entry.time
        return entry._replace(time=time, target=self._spellings.setdefault(folded(entry.target), entry.target))

    def _wait_for(self, logged: float | None) -> None:
        assert self._pace
        if logged is None:
            logged, self._untimed = self._untimed * LINE_PERIOD, self._untimed + 1
        if self._zero is None or logged + self._zero - self._now() > NEAR:
            self._zero = self._now() - logged
        self._pace(max(logged + self._zero - self._now(), 0.0))

    def _time(self, entry: Entry, now: float) -> float:
        logged = now if entry.time is None else entry.time
        if entry.kind != "arrivals":
            return self._ours(entry.sensor, logged, now)
        key = entry.target, self._emissions.time_of(entry.target, entry.sensor, logged, entry.value, entry.fine)
        if key not in self._emitted:
            self._emitted[key] = self._ours("", key[1], now)
            if len(self._emitted) > MAX_SITE_TARGETS:
                (target, _), _ = self._emitted.popitem(last=False)
                if target != entry.target:
                    self._emissions.forget(target)
        return self._emitted[key]

    def _ours(self, sensor: str, logged: float, now: float) -> float:
        """Times since power-on, of day or in another zone keep their spacing, but never lie in the future."""
        if abs(logged - now) < NEAR:
            return logged
        last, ours = self._clocks.get(sensor, (logged, now))
        if 0 <= last - logged < NEAR and sensor in self._clocks:
            return ours - (last - logged)
        ours += logged - last
        self._clocks[sensor] = logged, ours if now - DRIFT < ours < now else now
        return self._clocks[sensor][1]
