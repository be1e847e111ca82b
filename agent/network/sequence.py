"""Solves the targets one after another, over the whole network."""

import numpy as np

from agent.methods.base import Estimate, Method, Outcome, Share, State, Steps, Task
from agent.methods.paper import Recursion
from agent.readings import SURVEY, Readings
from agent.results import Solution
from agent.topology import Ranging, Topology


class Sequence:
    def __init__(self, method: Method, topology: Topology, name: str, readings: Readings) -> None:
        self._method, self._readings = method, readings
        self._ranging = isinstance(topology.problem, Ranging)
        self._lost = self._ranging and topology.agents[name].position is None
        self._states: dict[str, State] = {}
        self._members: tuple[str, ...] = ()
        self._shown: Estimate | None = None
        self.positions: dict[str, Solution] = {}

    @property
    def estimate(self) -> Estimate | None:
        return self._method.estimate if isinstance(self._method, Recursion) else self._shown

    def solve(self, task: Task) -> Steps[Outcome]:
        readings = self._readings
        if task.agents != self._members:
            self._members, self._states = task.agents, {}
        task = task._replace(show=lambda estimate: setattr(self, "_shown", estimate))
        if isinstance(self._method, Recursion) or not self._ranging:
            own = tuple(r._replace(other=target) for target in readings.targets() for r in readings.of(target))
            return (yield from self._method.solve(task._replace(readings=own)))
        names = (SURVEY,) * ((self._lost or SURVEY in readings) and not self.positions) + tuple(readings.targets())
        total = yield Share(np.zeros((len(names), 1)), np.zeros((len(names), 1)), names)
        solutions: dict[str, Solution] = {}
        for target in total.names:
            own, kept = readings.of(target), list[State]()
            outcome = yield from self._method.solve(
                task._replace(target=target, readings=own, state=self._states.get(target), keep=kept.append)
            )
            readings.spend(target, own)
            if kept:
                self._states[target] = kept[-1]
            if outcome.status == "stalled":
                return outcome
            (self.positions if target == SURVEY else solutions).update(outcome.solutions)
        return Outcome("converged" if solutions or self.positions else "waiting", solutions)
