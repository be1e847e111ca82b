"""Hands each sensor its own readings, window by window, and notes what the agents make of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from agent.results import Solution
from agent.topology import Topology
from agent.topology.schema import Ranging
from coordinator.launch import Network
from coordinator.replay.recording import Sighting
from coordinator.simulate import Simulation


@dataclass(frozen=True)
class Fix:
    time: float
    target: str
    status: Literal["ok", "ambiguous", "too few sensors", "stalled"]
    sensors: int
    set_aside: int
    solution: Solution | None = None
    rounds: int | None = None
    notes: tuple[str, ...] = ()


def problem_of(topology: Topology) -> Ranging:
    if not isinstance(topology.problem, Ranging):
        raise topology.error(("problem", "kind"), "a recording holds ranges, so replay needs a ranging problem")
    return topology.problem


class Tracker:
    def __init__(self, topology: Topology, agents: Simulation | Network) -> None:
        self._agents, self._region = agents, problem_of(topology).region
        pinned = sum(low == high for low, high in self._region or ())
        self._unknowns = (topology.dimension or 0) - pinned

    def fixes(self, window: dict[str, Sighting]) -> list[Fix]:
        # As many sensors as unknowns give a mirror pair, which only a region can settle.
        needed = max(self._unknowns + (self._region is None), 1)
        readings: dict[str, dict[str, float]] = {}
        for target, sighting in window.items():
            if len(sighting.readings) >= needed:
                for sensor, reading in sighting.readings.items():
                    readings.setdefault(sensor, {})[target] = reading.range
        result = self._agents.solve(readings, replace=True) if readings else None
        fixes = []
        for target, sighting in window.items():
            time, sensors, set_aside = sighting.time, len(sighting.readings), len(sighting.set_aside)
            solution = result.solutions.get(target) if result else None
            if solution:
                sensors, set_aside = solution.sensors or sensors, set_aside + solution.set_aside
            if result and result.status == "stalled" and sensors >= needed:
                fixes.append(Fix(time, target, "stalled", sensors, set_aside, notes=(result.reason or "",)))
            elif not (result and solution) or sensors < needed or (sensors == self._unknowns and solution.ambiguous):
                fixes.append(Fix(time, target, "too few sensors", sensors, set_aside))
            else:
                absent = [f"Without {', '.join(result.missing)}."] if result.missing else []
                status: Literal["ok", "ambiguous"] = "ambiguous" if solution.ambiguous else "ok"
                notes = (*solution.warnings, *absent)
                fixes.append(Fix(time, target, status, sensors, set_aside, solution, result.rounds, notes))
        return fixes


@contextmanager
def tracking(topology: Topology, *, network: bool) -> Iterator[Tracker]:
    """Agents with no readings yet, unpaced, and on the recording's time rather than the clock's."""
    bare = topology.model_copy(
        update={
            "agents": {name: entry.model_copy(update={"ranges": {}}) for name, entry in topology.agents.items()},
            "problem": problem_of(topology).model_copy(update={"max_age": None}),
            "clock": topology.clock.model_copy(update={"period": 0.0}),
        }
    )
    if network:
        with Network(bare) as agents:
            yield Tracker(topology, agents)
    else:
        simulation = Simulation(bare)
        simulation.settle()  # as real agents do when they start
        yield Tracker(topology, simulation)
