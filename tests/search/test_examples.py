"""The examples' answers, and what their comments claim, against a central solver."""

import runpy
from itertools import chain, product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from agent.problems.objective import load_objective
from agent.topology import load
from coordinator.simulate import simulate
from tests.support.search import solve

EXAMPLES = Path(__file__).parents[2] / "examples"


def descent(topology, start, names=None):
    entries = [topology.agents[name] for name in names or topology.agents]
    terms = [load_objective(topology.problem, entry.params, topology.folder) for entry in entries]

    def cost(x):
        return sum(term.values(x[None])[0] for term in terms)

    return minimize(cost, start, method="SLSQP", bounds=topology.problem.region, tol=1e-12)


def test_regression_finds_the_true_plane_and_lists_the_outliers_one():
    topology = load(EXAMPLES / "regression/topology.yaml")
    solution, expected = simulate(topology).solutions["x"], descent(topology, topology.truth["x"])
    assert solution.x == pytest.approx(expected.x, abs=1e-5)
    assert solution.x == pytest.approx(topology.truth["x"], abs=0.05)
    decoy = solution.alternatives[0].x
    assert decoy == pytest.approx([-2, -1, 1, 3], abs=0.05)
    for site in "de":
        assert descent(topology, decoy, site).fun < descent(topology, solution.x, site).fun


def test_regression_on_minibatches_comes_close_to_the_full_fit():
    expected = descent(load(EXAMPLES / "regression/topology.yaml"), [1, 2, -3, 0.5])
    solution = simulate(load(EXAMPLES / "regression/minibatch.yaml").changed({"method.effort": 0.3})).solutions["x"]
    assert solution.x == pytest.approx(expected.x, abs=0.01)
    assert solution.cost == pytest.approx(expected.fun, abs=2.5)


def test_power_allocation_beats_descent_from_full_power():
    topology = load(EXAMPLES / "power/topology.yaml")
    solution = simulate(topology.changed({"method.effort": 0.1})).solutions["x"]
    # Links 1 to 3 are close enough to drown each other out, so every choice among them is tried.
    best = min((descent(topology, [20, *on, 20, 20]) for on in product([0, 20], repeat=3)), key=lambda end: end.fun)
    assert solution.x == pytest.approx(best.x, abs=1e-2)
    assert np.count_nonzero(solution.x) == 4
    assert descent(topology, [100] * 6).fun > solution.cost + 1


def test_dispatch_meets_the_demand_as_cheaply_as_any_choice_of_whole_megawatts():
    topology = load(EXAMPLES / "dispatch/topology.yaml")
    *plants, utility = params = [entry.params for entry in topology.agents.values()]
    terms, rules = zip(*map(runpy.run_path(str(topology.folder / "model.py"))["make"], params), strict=True)

    def cost(x):
        return sum(term(x) for term in terms)

    # Summed beforehand, since four agents would take four times as long.
    solution = solve(cost, topology.problem.region, constraints=[*chain(*rules)], budget=25_000)
    x = np.array(list(product(*(range(least, most + 1) for least, most in (plant["limits"] for plant in plants[1:])))))
    x = np.column_stack([utility["demand"] - x.sum(1), x]).astype(float)
    x = x[(plants[0]["limits"][0] <= x[:, 0]) & (x[:, 0] <= plants[0]["limits"][1])]
    assert solution.x == pytest.approx(x[cost(x).argmin()], abs=0.01)
    assert solution.feasible
    assert sum(solution.x) == pytest.approx(utility["demand"], abs=1e-4)


def test_an_objective_that_fails_stalls_the_network_with_the_users_line(tmp_path):
    (tmp_path / "model.py").write_text("def make(params):\n    return lambda x: x[0] + 1 // params['n']\n")
    (tmp_path / "net.yaml").write_text(
        "agents: {a: {params: {n: 1}}, b: {params: {n: 0}}}\n"
        "problem: {kind: python, objective: 'model.py:make', region: [[0, 1]]}\n"
    )
    result = simulate(load(tmp_path / "net.yaml"))
    assert result.status == "stalled"
    assert "model.py:2: the objective raised ZeroDivisionError" in result.reason
