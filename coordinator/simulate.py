"""The network in one process: the agents' own nodes, with every frame delivered at once and the clock stopped."""

import time
from collections.abc import Callable, Mapping

from agent.assemble import make_node
from agent.readings import Submitted
from agent.results import Result
from agent.topology import Topology


class Simulation:
    def __init__(self, topology: Topology) -> None:
        unpaced = topology.model_copy(update={"clock": topology.clock.model_copy(update={"period": 0.0})})
        self.nodes = {name: make_node(unpaced, name) for name in topology.agents}
        self._awake = dict.fromkeys(self.nodes)

    def step(self) -> bool:
        """One round at every agent that has something to do. False once the network is at rest."""
        nodes = self.nodes
        sent = [(name, nodes[name].tick(0.0)) for name in self._awake]
        self._awake = awake = {name: None for name, _ in sent if nodes[name].wake_at <= 0}
        for sender, frames in sent:
            for receiver, frame in frames:
                nodes[receiver].receive(sender, frame, 0.0)
                awake[receiver] = None
        return bool(awake)

    def settle(self, each_round: Callable[["Simulation"], None] | None = None) -> Result:
        """Run until the network rests, and report its answer."""
        began = time.perf_counter()
        while self.step():
            if each_round:
                each_round(self)
        seconds = time.perf_counter() - began
        result = Result.of([node.result() for node in self.nodes.values()])
        result.seconds = seconds
        return result

    def solve(self, readings: Mapping[str, Submitted], *, replace: bool = False) -> Result:
        """Give agents new readings, and solve with them all. With `replace`, every other reading is withdrawn."""
        for name, node in self.nodes.items():
            if replace or name in readings:
                node.submit(readings.get(name, {}), 0.0, replace=replace, solve=False)
        # Agents that are new to a target join its group first. A network that is starting sees to that itself.
        if any(g.stale for node in self.nodes.values() if node.around.started for g in node.work.dirty.values()):
            self._awake = dict.fromkeys(self.nodes)
            while self.step():
                pass
        for node in self.nodes.values():
            node.work.nudge(spread=False)
        self._awake = dict.fromkeys(self.nodes)
        return self.settle()


def simulate(topology: Topology) -> Result:
    return Simulation(topology).settle()
