"""Each target is solved among those who hear it."""

import numpy as np
import pytest

from agent.methods.base import Outcome, Share
from agent.network.trees import tree
from agent.node import Node
from agent.readings import Readings
from agent.results import Solution
from agent.topology import Graph, build
from benchmarks.memory import MemoryNetwork
from coordinator.simulate import Simulation

DEADLINE, PERIOD = 0.5, 0.01


class Counting:
    """Adds up the readings, `sums` times over, and notes each sum that it takes."""

    def __init__(self, sums):
        self.sums, self.taken = sums, []

    def solve(self, task):
        own = np.array([sum(reading.value for reading in task.readings), len(task.readings)], dtype=float)
        for done in range(int(task.state["done"]) if task.resumed else 0, self.sums):
            total, count = (yield Share(own)).sums
            self.taken.append((task.target, done, len(task.agents)))
            task.keep({"done": np.array(min(done + 1.0, self.sums - 1))})
        return Outcome("converged", {task.target: Solution(x=[total], cost=0)}) if count else Outcome("waiting")


def grid(side, **keys):
    agents = {f"{x},{y}": {"position": [x, y]} for x in range(side) for y in range(side)}
    return build({"agents": agents, "links": {"radius": 1.1}, "clock": {"period": PERIOD, "deadline": DEADLINE}} | keys)


def network(topology, heard, sums=4):
    def make(topology, name, **keys):
        readings = {target: 1.0 for target, hearers in heard.items() if name in hearers}
        return Node(name, topology, Counting(sums), Readings(readings, None, 0), **keys)

    return MemoryNetwork(topology, make=make)


def taken(net, name):
    return net.nodes[name].work.context.method.taken


NEAR, FAR = ["0,0", "0,1", "1,0", "1,1"], ["3,3", "3,4", "4,3", "4,4"]


def test_killing_an_agent_in_one_corner_leaves_the_far_corners_fixes_undelayed():
    def times(kill):
        net = network(grid(5), {"near": NEAR, "far": FAR})
        net.run(1.003)
        if kill:
            net.kill("0,0")
        for step in range(8):
            net.post("1,1", {"near": step + 2.0})
            net.post("4,4", {"far": step + 2.0})
            net.run(0.2)
        return [
            [t for t, name, r in net.published if (name, r.target) == own] for own in [("4,4", "far"), ("1,1", "near")]
        ]

    (far, near), (far_after, near_after) = times(False), times(True)
    assert far_after == pytest.approx(far, abs=1e-4) and len(far) == 9
    assert near_after[1] > near[1] + DEADLINE / 2


@pytest.mark.parametrize("answers", ["everywhere", "nearby"])
def test_hearers_that_are_far_apart_solve_together_and_relays_do_no_arithmetic(answers):
    hearers = ["0,0", "0,1", "0,5", "5,0", "5,5"]
    net = network(grid(6, problem={"answers": answers}), {"tag": hearers})
    net.run(3)
    holding = {name: node.result().solutions["tag"] for name, node in net.nodes.items() if node.result().solutions}
    assert sorted(holding) == (hearers if answers == "nearby" else sorted(net.nodes))
    assert {(*solution.x, *solution.agents) for solution in holding.values()} == {(5, *hearers)}
    assert [name for name in net.nodes if taken(net, name)] == hearers


def test_a_tag_that_walks_takes_its_group_along_and_leaves_nothing_behind():
    net = network(grid(6, problem={"answers": "nearby"}), {})
    for x in [0, 1, 2, 3, 4, 4, 4]:
        hearers = [f"{x + dx},{y}" for dx in (0, 1) for y in (0, 1)]
        for name, node in net.nodes.items():
            if name in hearers or "tag" in node.readings:
                net.post(name, {"tag": 1.0 if name in hearers else None})
        net.run(1)
        assert [name for name, node in net.nodes.items() if node.result().solutions] == hearers
        assert net.nodes[hearers[0]].result().solutions["tag"].x == [4]
    assert [name for name, node in net.nodes.items() if node.work.groups or node.answers.reports] == hearers


def test_a_death_costs_the_sum_in_flight_and_a_return_interrupts_nothing():
    net = network(grid(2), {"tag": NEAR}, sums=60)
    net.run(5, until=lambda: len(taken(net, "0,0")) == 10)
    net.freeze("1,1")
    net.run(5, until=lambda: len(taken(net, "0,0")) == 20)
    net.thaw("1,1")
    net.settle()
    first, second = taken(net, "0,0")[:60], taken(net, "0,0")[60:]
    assert [done for _, done, _ in first] == [done for _, done, _ in second] == list(range(60))
    assert {members for _, _, members in first[12:]} == {3}
    assert [(report.solutions["tag"].x, len(report.members)) for _, n, report in net.published if n == "0,0"] == [
        ([3], 3),
        ([4], 4),
    ]


def test_agents_that_crash_in_turn_cannot_starve_a_solve():
    net = network(grid(3), {"tag": [f"{x},{y}" for x in range(3) for y in range(3)]}, sums=30)
    for turn in range(40):
        net.run(0.1)
        net.start(["0,0", "2,2", "0,2"][turn % 3])
    assert net.nodes["1,1"].result().solutions


def test_a_target_that_stalls_leaves_the_others_their_answers():
    net = network(grid(2), {"good": NEAR, "bad": NEAR})
    net.post("0,1", {"bad": float("inf")})
    net.run(2)
    result = net.nodes["1,1"].result()
    assert (result.status, result.reason) == ("stalled", "bad: 0,1: its term of the sum is not finite")
    assert list(result.solutions) == ["good"]


def test_an_agents_messages_do_not_grow_with_the_site():
    def messages(side):
        tags = {(x, y): [f"{x + a},{y + b}" for a in (0, 1) for b in (0, 1)] for x, y in np.ndindex(side - 1, side - 1)}
        net = network(grid(side, problem={"answers": "nearby"}), {str(at): hearers for at, hearers in tags.items()})
        net.run(1.5)
        before = sum(link.sent for link in net.nodes["1,1"].links.values())
        for at, hearers in tags.items():
            net.post(hearers[0], {str(at): 2.0})
        net.run(0.3)
        return sum(link.sent for link in net.nodes["1,1"].links.values()) - before

    assert messages(8) == messages(4) > 0


def test_a_tree_links_the_hearers_by_short_ways_and_has_no_idle_leaf():
    ring = Graph(map(str, range(10)), ((str(n), str((n + 1) % 10)) for n in range(10)))
    assert tree(ring, ("1", "8")) == {"9": "0", "0": "9", "8": "9", "1": "0"}
    assert tree(ring, ("1", "3")) == {"2": "2", "1": "2", "3": "2"}
    assert tree(ring, ("4",)) == {"4": "4"}


def test_the_simulator_locates_more_targets_than_one_agent_could_hold(monkeypatch):
    monkeypatch.setattr("agent.readings.MAX_TARGETS", 4)
    tags = {f"t{x}{y}": np.array([x + 0.4, y + 0.7]) for x in range(3) for y in range(3)}
    simulation = Simulation(topology := grid(4))
    distances = {
        name: {tag: np.linalg.norm(x - entry.position) for tag, x in tags.items() if abs(x - entry.position).max() < 1}
        for name, entry in topology.agents.items()
    }
    result = simulation.solve(distances)
    assert all(held == {tag: pytest.approx(x, abs=1e-6) for tag, x in tags.items()} for held in result.agents.values())
