"""One replay from end to end, for the command and for Python."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from agent.errors import InputError
from agent.files import dwm
from agent.files.text import STDIN, open_text
from agent.limits import MAX_TABLE_BYTES
from agent.results import Solution
from agent.topology import Ensemble, Topology, build, load
from agent.topology.sensors import read_sensors
from coordinator.replay.columns import Names
from coordinator.replay.recording import Recording, problem_of
from coordinator.replay.windows import Replayed, playing


class Replay:
    """Bad input is refused here, before any agent starts."""

    def __init__(
        self, topology: Topology, readings: Path, window: float | None, *, smooth: bool = False, network: bool = False
    ) -> None:
        problem = problem_of(topology)
        if smooth:
            if not isinstance(topology.method, Ensemble):
                raise topology.error(("method",), "--smooth follows tracks, which the paper's method does not have")
            topology = topology.model_copy(update={"problem": problem.model_copy(update={"track": True})})
        self.topology, self._smooth, self._network = topology, smooth, network
        self.tracked = smooth or problem.track
        self.recording = Recording(readings, topology, window)
        self.done = 0.0
        """The fraction of the recording that has been solved."""
        self.positions: dict[str, Solution] = {}

    def __iter__(self) -> Iterator[list[Replayed]]:
        """The fixes of each window."""
        if not self._smooth:
            return self._live()
        from coordinator.replay.smoothed import smoothed

        return smoothed(self._live(), problem_of(self.topology))

    def _live(self) -> Iterator[list[Replayed]]:
        problem = problem_of(self.topology)
        with playing(self.topology, network=self._network) as player:
            for sightings, done in self.recording.windows(problem.max_age, every=problem.track):
                fixes = player.fixes(sightings)
                self.done, self.positions = done, player.positions
                self.recording.counts["unused"] = player.unused
                yield fixes


def replay(
    topology: Topology,
    readings: str | PathLike[str],
    window: float | None = None,
    *,
    smooth: bool = False,
    network: bool = False,
) -> Iterator[Replayed]:
    windows = Replay(topology, Path(readings), window, smooth=smooth, network=network)
    return (fix for fixes in windows for fix in fixes)


def topology_for(file: Path | None, readings: Path) -> Topology:
    """The topology file, with the positions that it leaves to a DWM1001's log. With no file, that log's anchors."""
    # A pipe cannot be read a second time.
    if not ((readings == STDIN or readings.is_file()) and _is_dwm(readings)):
        if file is None:
            raise InputError("name the topology file: only a DWM1001's log says where its sensors are", readings)
        return load(file)
    logged = {name: entry for name, _, entry in read_sensors(readings, geodetic=False)}
    if file is None:
        return build({"agents": logged})
    topology, names = load(file, private="available"), Names(logged)
    for name, entry in topology.agents.items():
        if entry.position is None and not entry.data and (found := names.find(name)):
            topology = topology.changed({f"agents.{name}.position": logged[found]["position"]})
    return topology if all(entry.position for entry in topology.agents.values()) else load(file)


def _is_dwm(path: Path) -> bool:
    with open_text(path, MAX_TABLE_BYTES, dwm.holds_ranges) as file:
        return dwm.is_log(file)
