"""A survey among agents that come and go."""

import math

import pytest

from agent.readings import SURVEY, Reading
from agent.topology import build
from benchmarks.memory import MemoryNetwork
from benchmarks.survey import in_lockstep
from coordinator.simulate import simulate
from tests.support.surveys import ROOM, Agents, measured, said, statuses, worst

TAG = [4, 5]


def hearing(agents):
    return {name: entry | {"ranges": {"tag": math.dist(ROOM[name], TAG)}} for name, entry in agents.items()}


def network(agents):
    return MemoryNetwork(build({"agents": agents, "clock": {"period": 0.01, "deadline": 0.3}}))


def until(net, holds, name="e"):
    assert net.run(120, lambda: not net.nodes[name].busy and holds(net.nodes[name].result())), net.nodes[name].result()
    return net.nodes[name].result()


@pytest.mark.parametrize("problem", [{}, {"track": True}, {"answers": "nearby"}])
def test_targets_are_located_once_the_sensors_are(problem):
    result = simulate(build({"agents": hearing(measured()), "problem": problem}))
    assert result.status == "converged"
    assert worst(result.positions) < 0.05
    assert math.dist(result.solutions["tag"].x, TAG) < 0.05
    assert result.solutions["tag"].agents == list(ROOM)


@pytest.mark.parametrize("known", ["abc", ""])
def test_sensors_stay_where_they_are_when_the_one_that_fixes_the_frame_dies(known):
    net = network(hearing(measured(known=known)))
    before = until(net, lambda result: result.solutions)
    net.kill("a")
    after = until(net, lambda result: "Without 'a'" in said(result.positions) and "a" not in result.agents)
    assert worst(after.positions, {name: each.x for name, each in before.positions.items()}) < 0.03
    assert not statuses(after.positions | after.solutions)
    assert math.dist(after.solutions["tag"].x, TAG) < 0.08


def test_an_agent_that_starts_again_is_placed_again():
    net = network(hearing(measured()))
    until(net, lambda result: result.solutions)
    net.start("e")
    fix = until(net, lambda result: result.solutions and result.solutions["tag"].sensors == len(ROOM)).solutions["tag"]
    assert math.dist(fix.x, TAG) < 0.05


def test_distances_may_come_later_and_a_sensor_may_be_moved():
    net = network(measured(pairs=[]))
    until(net, lambda result: result.status == "waiting")
    for places in ROOM, ROOM | {"d": [4, -6]}:
        for name, entry in measured(places).items():
            net.post(name, [(SURVEY, Reading("survey", far, other=other)) for other, far in entry["survey"].items()])
        until(net, lambda r, at=places: r.positions and not said(r.positions) and worst(r.positions, at) < 0.06)


def test_a_survey_that_is_cut_short_again_and_again_carries_on():
    agents, kept = Agents(measured()), [None]
    agents.topology.agents["d"].survey["e"] += 1
    for _ in range(30):
        outcomes, _ = in_lockstep(agents.steps(state=kept[-1], resumed=bool(kept[-1]), keep=kept.append), most=7)
        if outcomes:
            break
    assert worst(outcomes["a"].solutions) < 0.05
    assert "from 'd' to 'e' disagrees" in said(outcomes["a"].solutions)
