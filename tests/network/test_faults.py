"""Stories of faults, on the in-memory network."""

import numpy as np
import pytest

from benchmarks.central import Layout, measure
from benchmarks.memory import MemoryNetwork
from benchmarks.schedules import play

DEADLINE, PERIOD = 0.5, 0.01
POSITIONS = np.array([[10, 0], [5, 9], [-5, 8], [-10, 1], [-4, -9], [6, -8.0]])


@pytest.fixture
def layout():
    return Layout(POSITIONS, measure(POSITIONS, [2, 3], np.random.default_rng(0), 0.2))


def ring(layout, start=True, **keys):
    return MemoryNetwork(layout.topology(clock={"period": PERIOD, "deadline": DEADLINE}, **keys), start=start)


def assert_optimum(net, layout, members=None):
    members = members or layout.names
    missing = [name for name in layout.names if name not in members]
    for result in net.settle(members):
        assert result.estimate["tag"] == pytest.approx(layout.among(members).optimum(), abs=2e-3)
        assert (result.missing, result.partial) == (missing, bool(missing))


@pytest.mark.parametrize("seed", [*range(80), 150, 714, 799, 4024, 4122, 6826, 10297, 13782])
def test_the_whole_history_of_a_seeded_schedule_of_faults_is_right(seed):
    play(seed)


@pytest.mark.parametrize("round_", [1, 6, 17, 38])
def test_a_dead_agent_costs_one_deadline_and_rejoins_when_restarted(layout, round_):
    net = ring(layout)
    net.run(5, until=lambda: net.nodes["s0"].round == round_)
    net.kill("s0")
    killed = net.now
    assert_optimum(net, layout, layout.names[1:])
    assert net.now - killed < 1.3 * DEADLINE + PERIOD * (net.nodes["s1"].result().rounds + 20)
    net.start("s0")
    assert_optimum(net, layout)
    assert net.nodes["s0"].round >= net.nodes["s1"].round - 1


def test_a_restart_within_the_deadline_is_noticed(layout):
    net = ring(layout)
    net.run(0.2)
    net.start("s2")
    assert_optimum(net, layout)


def test_a_restarted_agent_ignores_what_was_meant_for_the_process_before(layout):
    net = ring(layout, links="line")
    net.run(5, until=lambda: net.nodes["s0"].links["s1"].unacknowledged)
    late = net.nodes["s0"].around.frame_for("s1")
    assert late.messages
    net.start("s1")
    net.nodes["s1"].receive("s0", late, net.now)
    assert net.nodes["s1"].links["s0"].received == 0
    assert_optimum(net, layout)


def test_an_agent_that_never_starts_is_named(layout):
    net = ring(layout, start=False)
    for name in ("s4", "s0", "s3", "s1", "s2"):
        net.start(name)
        net.run(0.3)
    assert_optimum(net, layout, layout.names[:5])


def test_a_thawed_agent_gives_no_answer_of_its_own(layout):
    net = ring(layout)
    net.run(0.1)
    net.freeze("s5")
    assert_optimum(net, layout, layout.names[:5])
    net.thaw("s5")
    assert_optimum(net, layout)
    assert all(len(report.members) >= 5 for _, _, report in net.published)


def test_each_side_of_a_partition_says_it_is_partial_and_they_merge(layout):
    net = ring(layout)
    net.run(0.1)
    net.split({"s0", "s1", "s2"})
    assert_optimum(net, layout, layout.names[:3])
    assert_optimum(net, layout, layout.names[3:])
    net.heal()
    assert_optimum(net, layout)


def test_a_one_way_link_is_routed_around(layout):
    net = ring(layout)
    net.blocked.add(("s1", "s2"))
    assert_optimum(net, layout)
    assert net.nodes["s1"].view.live.neighbours["s1"] == ("s0",)


def test_lost_and_late_frames_change_no_number(layout):
    clean, rough = ring(layout), ring(layout)
    rough.loss, rough.delay = 0.2, 0.05
    for ours, theirs in zip(clean.settle(), rough.settle(), strict=True):
        assert (ours.rounds, ours.solutions) == (theirs.rounds, theirs.solutions)


@pytest.mark.parametrize("jump", [-3600.0, 3600.0])
def test_a_wall_clock_that_jumps_neither_stops_nor_hurries_the_rounds(layout, jump):
    net = ring(layout)
    net.run(0.1)
    net.skew["s3"] = jump
    rounds = max(result.rounds for result in net.settle())
    assert net.now == pytest.approx(rounds * PERIOD, abs=10 * PERIOD)


def test_an_agent_in_a_crash_loop_cannot_starve_the_rest(layout):
    net = ring(layout)
    for _ in range(25):
        net.start("s0")
        net.run(0.2)
    assert net.nodes["s3"].result().solutions


def test_readings_that_keep_arriving_do_not_starve_a_solve_or_hide_its_answer(layout):
    net, solves = ring(layout), set()
    for step in range(300):
        net.post(f"s{step % 6}", {"tag": layout.ranges[step % 6] + 1e-4 * step})
        net.run(PERIOD / 2)
        result = net.nodes["s4"].result()
        solves.add(result.solve)
    assert len(solves - {None}) >= 3
    assert (result.status, result.solving) == ("converged", True)
    assert result.solutions["tag"].x == pytest.approx([2, 3], abs=0.5)


def test_one_new_reading_starts_a_solve_everywhere(layout):
    net = ring(layout)
    net.settle()
    layout.ranges[2] += 1
    net.post("s2", {"tag": layout.ranges[2]})
    assert_optimum(net, layout)


def test_readings_expire(layout):
    layout.problem["max_age"] = 3
    net = ring(layout)
    net.run(2)
    for name, distance in zip(layout.names[:4], layout.ranges, strict=False):
        net.post(name, {"tag": distance})
    net.run(2.5)
    assert net.settle()[0].solutions["tag"].sensors == 4
    assert net.settle(status="waiting")[0].solutions == {}


def test_an_idle_network_takes_no_steps(layout):
    net = ring(layout)
    net.settle()
    net.run(1)
    rounds = [node.round for node in net.nodes.values()]
    net.run(5)
    assert [node.round for node in net.nodes.values()] == rounds == [rounds[0]] * 6


def test_the_papers_method_carries_on_from_where_it_was(layout):
    net = ring(layout, method={"name": "paper", "rounds": 300, "c_gamma": 0})
    net.run(1.5)
    net.start("s0")
    results = net.settle(status="finished")
    assert net.nodes["s1"].round < 350
    assert all(result.estimate["tag"] == pytest.approx(layout.optimum(), abs=0.2) for result in results)


def test_a_diverging_run_stalls_everywhere_with_the_reason(layout):
    net = ring(layout, method={"name": "paper", "c_alpha": 400, "first_round": 3})
    net.run(2)
    for result in net.settle(status="stalled"):
        assert "diverged" in result.reason
        assert result.solutions == result.estimate == {}


def test_a_failing_objective_stalls_the_network_until_its_agent_is_gone(tmp_path):
    from agent.topology import build

    (tmp_path / "model.py").write_text(
        "def make(p):\n    return lambda x: ((x[0] - 1) ** 2 * (1 / p['n']), 2 * (x - 1))"
    )
    agents = {name: {"params": {"n": n}} for name, n in {"a": 1, "b": 0, "c": 1}.items()}
    problem = {"kind": "python", "objective": "model.py:make", "region": [[-3, 3]]}
    net = MemoryNetwork(build({"agents": agents, "problem": problem}, tmp_path))
    assert all(result.reason.startswith("b: ") for result in net.settle(status="stalled"))
    net.kill("b")
    assert net.settle(["a", "c"])[0].estimate["x"] == pytest.approx([1], abs=1e-4)


def test_a_restarted_agent_gives_no_answer_of_its_own_and_no_name_comes_twice(layout):
    names = []
    for seed in range(2):
        net = MemoryNetwork(layout.topology(clock={"deadline": DEADLINE}), seed)
        for _ in range(4):
            net.settle()
            net.kill("s0")
            net.settle(layout.names[1:])
            net.start("s0")
        assert all(len(report.members) >= 5 for _, _, report in net.published)
        names += [report.solve for _, name, report in net.published if name == "s3"]
    assert len(set(names)) == len(names) == 16


def test_a_client_that_posts_and_waits_gets_the_answer_to_its_own_readings(layout):
    net = ring(layout)
    net.settle()
    layout.ranges = measure(POSITIONS, [-3, 1], np.random.default_rng(1), 0.2)
    for name, distance in zip(layout.names, layout.ranges, strict=True):
        net.post(name, {"tag": distance})
        net.run(15 * PERIOD)
    assert net.run(10, until=lambda: net.nodes["s5"].status == "converged")
    assert net.nodes["s5"].result().estimate["tag"] == pytest.approx(layout.optimum(), abs=2e-3)


def test_the_papers_method_converges_on_a_network_that_is_never_connected(layout):
    layout.ranges = np.linalg.norm(POSITIONS - [2, 3], axis=1)
    method = {"name": "paper", "rounds": 900, "c_gamma": 0.02, "start": [8, 8]}
    net = MemoryNetwork(layout.topology(clock={"period": PERIOD, "deadline": 0.1}, method=method))
    net.run(0.3)
    walkers = [node.work.context.method.walker for node in net.nodes.values()]
    for turn in range(40):
        down = [(f"s{n}", f"s{(n + 1) % 6}") for n in range(6) if n % 2 == turn % 2]
        net.blocked = {*down, *(link[::-1] for link in down)}
        net.run(0.5)
    assert [node.work.context.method.walker for node in net.nodes.values()] == walkers
    assert [walker.done for walker in walkers] == [900] * 6
    assert np.array([walker.x[0] for walker in walkers]) == pytest.approx(np.tile([2, 3], (6, 1)), abs=0.1)
