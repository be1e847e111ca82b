"""Hands each sensor its own readings, window by window, and notes what the agents make of them."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, Self

from agent.readings import Reading
from agent.results import Fix, FixStatus, Result, Solution
from agent.topology import Topology
from coordinator.launch import Network
from coordinator.replay.columns import KINDS
from coordinator.replay.recording import Sighting, problem_of
from coordinator.simulate import Simulation


@dataclass(frozen=True)
class Replayed:
    """What became of one target in one window."""

    time: float
    target: str
    status: FixStatus | Literal["stalled"]
    sensors: int
    set_aside: int
    solution: Solution | None = None
    """None if no point can be given."""
    rounds: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def x(self) -> list[float] | None:
        return self.solution.x if self.solution else None

    @property
    def r95(self) -> float | None:
        return self.solution.r95 if self.solution else None

    def published(self) -> Fix | None:
        """As live agents would send it out, if it has a point."""
        return Fix.of(self.target, self.solution.model_copy(update={"time": self.time})) if self.solution else None

    def smoothed(self, solution: Solution) -> Self:
        return replace(self, status=solution.status, solution=solution)


class Player:
    def __init__(self, agents: Simulation | Network, *, track: bool) -> None:
        self._agents, self._track = agents, track
        self._times: dict[str, float] = {}
        self.unused = 0
        """Readings from which a track made no new fix."""
        self.positions: dict[str, Solution] = {}
        """Of the sensors that were surveyed."""

    def fixes(self, window: dict[str, Sighting]) -> list[Replayed]:
        readings = defaultdict[str, list[tuple[str, Reading]]](list)
        for target, sighting in window.items():
            for sensor, reading in sighting.readings:
                readings[sensor].append((target, reading))
        result = self._agents.solve(readings, replace=not self._track) if readings else None
        if result and result.positions:
            self.positions = result.positions
        return [fix for target, sighting in window.items() if (fix := self._fix(target, sighting, result))]

    def _fix(self, target: str, sighting: Sighting, result: Result | None) -> Replayed | None:
        time, set_aside = sighting.time, len(sighting.set_aside)
        sensors = len({sensor for sensor, _ in sighting.readings})
        if not (result and sensors):
            return Replayed(time, target, "too few sensors", 0, set_aside)
        if not (solution := result.solutions.get(target)):
            if result.status == "stalled":
                return Replayed(time, target, "stalled", sensors, set_aside, notes=(result.reason or "",))
            return Replayed(time, target, "too few sensors", sensors, set_aside)
        if self._track and solution.time is not None:
            # A track that could use none of the readings gives its last fix again.
            if self._times.get(target) == solution.time:
                self.unused += len(sighting.readings)
                return None
            time = self._times[target] = solution.time
        sensors, set_aside = solution.sensors or sensors, set_aside + solution.set_aside
        if Fix.of(target, solution).x is None:
            return Replayed(time, target, solution.status, sensors, set_aside)
        notes = (*solution.warnings, *([f"Without {', '.join(result.missing)}."] if result.missing else []))
        rounds = solution.rounds or result.rounds
        return Replayed(time, target, solution.status, sensors, set_aside, solution, rounds, notes)


@contextmanager
def playing(topology: Topology, *, network: bool) -> Iterator[Player]:
    """Agents with no readings yet, unpaced, and on the recording's time rather than the clock's."""
    problem = problem_of(topology)
    none: dict[str, object] = {kind: {} for kind in KINDS}
    bare = topology.model_copy(
        update={
            "agents": {name: entry.model_copy(update=none) for name, entry in topology.agents.items()},
            "problem": problem.model_copy(update={"max_age": None}),
            "clock": topology.clock.model_copy(update={"period": 0.0}),
        }
    )
    if network:
        with Network(bare) as agents:
            yield Player(agents, track=problem.track)
    else:
        simulation = Simulation(bare)
        simulation.settle()  # as real agents do when they start
        yield Player(simulation, track=problem.track)
