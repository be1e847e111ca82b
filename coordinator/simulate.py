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

    def step(self) -> bool:
        """One round at every agent. False once the network is at rest."""
        sent = [(name, node.tick(0.0)) for name, node in self.nodes.items()]
        moved = False
        for sender, frames in sent:
            moved = moved or bool(frames) or self.nodes[sender].wake_at <= 0
            for receiver, frame in frames:
                self.nodes[receiver].receive(sender, frame, 0.0)
        return moved

    def settle(self, each_round: Callable[["Simulation"], None] | None = None) -> Result:
        """Run until the network rests, and report its answer."""
        began = time.perf_counter()
        while self.step():
            if each_round:
                each_round(self)
        seconds = time.perf_counter() - began
        return Result.of([node.result() for node in self.nodes.values()]).model_copy(update={"seconds": seconds})

    def solve(self, readings: Mapping[str, Submitted], *, replace: bool = False) -> Result:
        """Give agents new readings, and solve with them. With `replace`, every other reading is withdrawn."""
        for name, node in self.nodes.items():
            node.readings.submit(readings.get(name, {}), 0.0, replace=replace)
            node.readings.changed[""] = True
        return self.settle()


def simulate(topology: Topology) -> Result:
    return Simulation(topology).settle()
