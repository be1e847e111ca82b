"""Where the targets really were. It scores the fixes, and no agent ever sees it."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent.arrays import Array
from agent.errors import InputError
from agent.files.tables import coordinates, open_table
from agent.problems.space import Globe, Plane
from agent.topology import Topology
from coordinator.replay.columns import TARGET, TIME, length_factor, match_name, target_of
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

    def covers(self, target: str, times: Array) -> bool:
        """A track of one row is a target that stands still."""
        track = self.tracks.get(target)
        if track is None or len(track) == 1:
            return track is not None
        return bool(((track[0, 0] - self.slack <= times) & (times <= track[-1, 0] + self.slack)).any())

    def error(self, target: str, time: float, x: list[float]) -> float | None:
        if not self.covers(target, np.array([time])):
            return None
        track = self.tracks[target]
        after = min(int(np.searchsorted(track[:, 0], time)), len(track) - 1)
        around = track[max(after - 1, 0) : after + 1]
        true = [np.interp(time, around[:, 0], axis) for axis in self.space.embed(around[:, 1:]).T]
        return float(np.linalg.norm(self.space.embed(np.array([x[: self.space.dimension]]))[0] - true))


def read_truth(path: Path, topology: Topology, recording: Recording, window: float) -> Truth:
    rows: dict[str, list[list[float]]] = {}
    width = 0
    with open_table(path, [TIME, TARGET, *coordinates(topology.geodetic)]) as table:
        factors = [length_factor(table, axis, topology) for axis in "xyz"]
        for row in table:
            point = [value * factor for value, factor in zip(row.point(), factors, strict=False)][: topology.dimension]
            if len(point) != (width := width or len(point)):
                raise row.error(f"has {len(point)} coordinates, but the rows above have {width}")
            if topology.geodetic and abs(point[0]) > 90:
                raise row.error(f"{point[0]} is not a latitude: are latitude and longitude swapped?")
            rows.setdefault(target_of(row), []).append([row.time("time"), *point])
    if not rows:
        raise InputError("there are no positions under the header", path, table.header_line)
    tracks: dict[str, list[list[float]]] = {}
    for name, track in rows.items():
        if target := match_name(name, recording.targets):
            tracks.setdefault(target, []).extend(track)
    if not tracks:
        raise InputError(f"names none of the recording's targets, such as {recording.targets[0]!r}", path)
    if unscored := sorted(set(recording.targets).difference(tracks)):
        log.warning("note: %s: no truth for %d of the targets, such as %r", path, len(unscored), unscored[0])
    space = (Globe if topology.geodetic else Plane)(width, None)
    truth = Truth({target: np.array(sorted(track)) for target, track in tracks.items()}, space, window)
    if not any(truth.covers(target, recording.rows[:, 0]) for target in tracks):
        first, last = recording.rows[[0, -1], 0]
        raise InputError(f"none of its times falls within the recording, which runs from {first} to {last} s", path)
    return truth
