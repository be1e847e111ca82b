"""A search goes on when a member is lost, and its answer is the optimum over those that are left."""

import numpy as np
import pytest

from agent.topology import build
from benchmarks.functions import rastrigin
from benchmarks.memory import MemoryNetwork
from tests.support.search import Group, Tallied, answers, bowl, box, moved, searcher

pytestmark = pytest.mark.filterwarnings("error")


def group_of(*terms, d=2, **settings):
    return Group([searcher(f, box(d), **{"effort": 0.3} | settings) for f in terms])


@pytest.fixture(scope="module")
def calm():
    group = group_of(*[moved(rastrigin, 1)] * 3, d=4)
    [solution, *_] = answers(group.solve())
    return solution, group.sums


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_losing_one_of_equal_terms_costs_a_few_sums(calm, share):
    group = group_of(*[lambda x: (rastrigin(x - 1)[0] + 7, rastrigin(x - 1)[1])] * 3, d=4)
    assert group.solve(sums=int(share * calm[1])) is None
    first, second = answers(group.solve([0, 2]))
    assert first == second
    assert (first.x, first.cost) == (pytest.approx([1] * 4, abs=1e-7), pytest.approx(14))
    assert group.shown[-1].cost == pytest.approx([14])
    assert group.sums < 1.15 * calm[1]


def test_a_solve_that_is_cut_short_again_and_again_takes_the_same_steps(calm):
    group = group_of(*[moved(rastrigin, 1)] * 3, d=4)
    cuts = next(cuts for cuts in range(calm[1]) if (outcomes := group.solve(sums=12)) and (found := answers(outcomes)))
    assert found[0] == calm[0]
    assert group.sums == calm[1] + cuts


def test_an_agent_that_comes_and_goes_starves_nothing():
    group = group_of(*[moved(rastrigin, 1)] * 3)
    turns = (group.solve([0, 1, 2][: 3 - turn % 2], sums=10) for turn in range(100))
    assert answers(next(filter(None, turns)))[0].x == pytest.approx([1, 1], abs=1e-7)


def pit(x):
    return -60 * np.exp(-((x + 3) ** 2).sum(-1))


@pytest.mark.parametrize(
    "lost",
    [
        pytest.param(lambda x: 30 * bowl(x + 3)[0], id="a pull"),
        pytest.param(pit, id="a well"),
        pytest.param(lambda x: np.where(bowl(x - 1)[0] < 0.2, np.inf, 0), id="a wall"),
        pytest.param(lambda x: 50.0 * (bowl(x - 1)[0] < 0.2), id="a bump"),
    ],
)
def test_the_search_looks_again_where_the_lost_term_hid_the_optimum(lost):
    whole = group_of(moved(rastrigin, 1, False), lost, effort=0.1)
    assert answers(whole.solve())[0].x != pytest.approx([1, 1], abs=0.1)
    cut = group_of(moved(rastrigin, 1, False), lost, effort=0.1)
    assert cut.solve(sums=whole.sums - 5) is None
    for group in (whole, cut):
        [solution] = answers(group.solve([0]))
        assert (solution.x, solution.cost) == (pytest.approx([1, 1], abs=1e-6), pytest.approx(0, abs=1e-9))


def test_a_newcomers_well_is_found_late_in_a_solve():
    group = group_of(moved(rastrigin, 1, False), pit)
    group.solve([0], sums=150)
    assert answers(group.solve())[0].x == pytest.approx([-3, -3], abs=0.1)


def test_a_lost_agents_constraint_goes_with_it():
    rule = {"type": "eq", "fun": lambda x: x[:, 0] - 3}
    group = Group([searcher(bowl, box(2), effort=0.1, constraints=own) for own in ((), rule)])
    assert group.solve(sums=60) is None
    [solution] = answers(group.solve([0]))
    assert (solution.x, solution.feasible) == (pytest.approx([0, 0], abs=1e-7), None)


@pytest.mark.parametrize("tilt", [0, 5])
@pytest.mark.parametrize("early", [1, 3, 30])
def test_the_budget_holds_across_losses_and_the_cost_is_that_of_the_survivors(tilt, early):
    def terms():
        return [Tallied(lambda x, n=n: rastrigin(x - 1)[0] + tilt * n * x[:, 0]) for n in range(3)]

    calm, fs = group_of(*terms(), d=3, budget=600), terms()
    calm.solve()
    group = group_of(*fs, d=3, budget=600)
    group.solve(sums=calm.sums - early)
    group.solve([0, 1], sums=2)
    [outcome] = group.solve([0])
    [solution] = answers([outcome])
    assert 540 < outcome.evaluations == len(fs[0].points) <= 600
    assert solution.cost == pytest.approx(rastrigin(np.array(solution.x) - 1)[0], abs=1e-9)


def test_real_nodes_carry_a_search_through_a_death():
    def seconds(kill):
        problem = {"kind": "python", "objective": "unused.py:make", "region": box(3), "vectorized": True}
        keys = {"problem": problem, "method": {"effort": 0.1}, "clock": {"period": 0.02, "deadline": 0.2}}
        topology = build({"agents": {name: {} for name in "abc"}} | keys)
        for entry in topology.agents.values():
            entry.hold((moved(rastrigin, 1), ()))
        net = MemoryNetwork(topology)
        if kill:
            net.run(kill)
            net.kill("c")
        [result, *_] = net.settle("ab" if kill else "abc")
        assert result.solutions["x"].x == pytest.approx([1, 1, 1], abs=1e-6)
        return net.now

    calm = seconds(None)
    assert seconds(0.8 * calm) < 1.2 * calm
