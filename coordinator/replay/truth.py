"""Where the targets really were. It scores the fixes, and no agent ever sees it."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from agent.files.tables import coordinates, open_table
from agent.files.times import Stamps, from_serial
from agent.problems.space import Globe, Plane
from agent.topology import Topology
from agent.topology.origin import did_you_mean
from agent.topology.sensors import point
from coordinator.replay.columns import DATE, TARGET, TIME, Names, length_unit, target_of
from coordinator.replay.doubts import LAST_SERIAL
from coordinator.replay.entries import MOST_NAMED
from coordinator.replay.recording import Recording

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Truth:
    tracks: dict[str, Array]
    """For each target, rows of time and position, in order of time."""
    space: Plane
    """It has fewer axes than the fixes if the truth gives no height."""
    slack: float
    """Seconds by which a fix may lie outside its track's times and still be scored."""

    def covers(self, target: str, first: float, last: float) -> bool:
        """Whether any of this time is covered. A track of one row is a target that stands still."""
        track = self.tracks.get(target)
        if track is None or len(track) == 1:
            return track is not None
        return bool(track[0, 0] - self.slack <= last and first <= track[-1, 0] + self.slack)

    def error(self, target: str, time: float, x: list[float]) -> float | None:
        if not self.covers(target, time, time):
            return None
        track = self.tracks[target]
        after = min(int(np.searchsorted(track[:, 0], time)), len(track) - 1)
        around = track[max(after - 1, 0) : after + 1]
        true = [np.interp(time, around[:, 0], axis) for axis in self.space.embed(around[:, 1:]).T]
        return float(np.linalg.norm(self.space.embed(np.array([x[: self.space.dimension]]))[0] - true))


def read_truth(path: Path, topology: Topology, recording: Recording) -> Truth:
    rows, lines = _rows(path, topology, recording)
    targets, tracks, strangers = Names(recording.targets), dict[str, list[list[float]]](), []
    theirs = recording.reader.table
    unnamed = not (theirs and "target" in theirs.index) or "" in rows
    if unnamed and len(rows) == len(recording.targets) == 1:
        rows = dict(zip(recording.targets, rows.values(), strict=True))
    if "" in rows:
        raise InputError("no column is called target, and the recording has several", path)
    for name, track in rows.items():
        if target := targets.find(name):
            tracks.setdefault(target, []).extend(track)
        else:
            strangers.append(name)
    if not tracks:
        raise InputError(f"names none of the recording's targets, such as {recording.targets[0]!r}", path)
    for name in strangers[:MOST_NAMED]:
        cause = f"the recording has no target called {name!r}{did_you_mean(name, recording.targets)}"
        log.warning("note: %s:%d: %s (rows not used: %d)", path, lines[name], cause, len(rows[name]))
    if strangers[MOST_NAMED:]:
        log.warning("note: %s: %d more targets are not in the recording", path, len(strangers) - MOST_NAMED)
    if unscored := sorted(set(recording.targets).difference(tracks)):
        log.warning("note: %s: no truth for %d of the targets, such as %r", path, len(unscored), unscored[0])
    ordered = {target: np.array(sorted(track)) for target, track in tracks.items()}
    space = (Globe if topology.geodetic else Plane)(next(iter(ordered.values())).shape[1] - 1, None)
    truth, first, last = Truth(ordered, space, recording.window), recording.start, recording.end
    if not any(truth.covers(target, first, last) for target in tracks):
        raise InputError(f"none of its times falls within the recording, which runs from {first} to {last} s", path)
    return truth


def _rows(path: Path, topology: Topology, recording: Recording) -> tuple[dict[str, list[list[float]]], dict[str, int]]:
    """Each name's times and points, and its first line. The name is empty if the file has no such column."""
    rows, lines, width = dict[str, list[list[float]]](), dict[str, int](), 0
    unit = length_unit(topology) or ("m" if recording.reader.assumed else "")
    with open_table(path, [TIME, DATE, TARGET, *coordinates(topology.geodetic)]) as table:
        # The two files are on one clock, so what the recording showed about its dates holds here too.
        if (theirs := recording.reader.table) and theirs.stamps and theirs.stamps.day_first is not None:
            table.stamps = Stamps()
            table.stamps.day_first = theirs.stamps.day_first
        for row in table:
            where, time = point(row, unit, topology.geodetic)[: topology.dimension], row.time("time")
            if len(where) != (width := width or len(where)):
                raise row.error(f"has {len(where)} coordinates, but the rows above have {width}")
            if topology.geodetic and abs(where[0]) > 90:
                raise row.error(f"{where[0]} is not a latitude: are latitude and longitude swapped?")
            if recording.in_days and time < LAST_SERIAL and ":" not in row.text("time") and "time" not in table.units:
                time = from_serial(time)
            name = target_of(row) if "target" in table.index else ""
            lines.setdefault(name, row.line)
            rows.setdefault(name, []).append([time, *where])
    if not rows:
        raise InputError("there are no positions under the header", path, table.header_line)
    return rows, lines
