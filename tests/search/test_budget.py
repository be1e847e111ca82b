"""What a search spends, and in which order."""

import numpy as np
import pytest

import annealnet
from benchmarks.functions import rastrigin, rosenbrock
from tests.support.search import Group, Tallied, answers, bowl, box, himmelblau, moved, searcher, solve

pytestmark = pytest.mark.filterwarnings("error")


def noisy_bowl(x, rng=np.random.default_rng(0)):  # noqa: B008
    return bowl(x - 1)[0] + rng.normal(0, 0.1, len(x))


@pytest.mark.parametrize("budget", [10, 11, 57, 400, 2500])
@pytest.mark.parametrize(
    ("f", "keys"),
    [
        pytest.param(moved(rastrigin, 1), {}, id="gradient"),
        pytest.param(moved(rastrigin, 1, False), {"start": [[0, 0, 0]] * 12}, id="values"),
        pytest.param(noisy_bowl, {}, id="noisy"),
        pytest.param(moved(rastrigin, 1, False), {"integer": [0, 2]}, id="whole numbers"),
        pytest.param(bowl, {"constraints": {"type": "eq", "fun": lambda x: x.sum(-1) - 1}}, id="constrained"),
    ],
)
def test_the_budget_is_a_hard_cap_and_is_counted_truly(f, keys, budget):
    tallied = Tallied(f)
    [outcome] = Group([searcher(tallied, box(3), budget=budget, **keys)]).solve()
    [solution] = answers([outcome])
    assert outcome.evaluations == len(tallied.points) <= budget
    assert any(f"budget of {budget:,} evaluations ran out" in warning for warning in solution.warnings)
    assert solution.feasible is not False


def test_the_answer_is_the_best_point_that_the_budget_paid_for():
    f = Tallied(moved(rastrigin, 1, False))
    solution = solve(f, box(6), budget=700)
    # Only the neighbours that differences use can be cheaper.
    assert solution.cost == pytest.approx(rastrigin(f.points - 1)[0].min(), abs=1e-4)
    assert len(f.points) > 630


def test_the_trial_call_at_loading_counts_too(tmp_path):
    (tmp_path / "model.py").write_text(
        "def make(params):\n"
        "    def f(x):\n"
        "        with open(params['tally'], 'a') as file:\n"
        "            file.write('.' * len(x))\n"
        "        return (x * x).sum(1)\n"
        "    return f\n"
    )
    (tmp_path / "net.yaml").write_text(
        f"agents: {{a: {{params: {{tally: '{tmp_path / 'a'}'}}}}}}\nmethod: {{budget: 50}}\n"
        "problem: {kind: python, objective: 'model.py:make', region: [[-1, 2], [-1, 2]], vectorized: true}\n"
    )
    assert annealnet.simulate(tmp_path / "net.yaml").evaluations == len((tmp_path / "a").read_text()) <= 50


def test_an_easy_problem_ends_early_and_a_budget_that_is_not_reached_changes_nothing():
    f = Tallied(moved(bowl, np.linspace(-3, 3, 10), False))
    solution = solve(f, box(10))
    assert len(f.points) < 5000
    assert bowl(f.points[:200] - np.linspace(-3, 3, 10))[0].min() < 1e-10
    assert solve(f, box(10), budget=10_000) == solution
    assert solution.warnings == []


def test_one_descent_ends_before_many_begin():
    assert solve(moved(rosenbrock, 1, False), box(3), budget=600).cost < 1e-10


def test_a_budget_leaves_enough_to_name_a_tie():
    assert solve(himmelblau, box(2), budget=8000).ambiguous


def test_a_budget_thins_the_averaging_of_noise():
    solution = solve(noisy_bowl, box(2), budget=5000)
    assert solution.x == pytest.approx([1, 1], abs=0.1)
    assert solution.cost == pytest.approx(0, abs=0.06)


@pytest.mark.parametrize("start", [[3.001] * 6, [[-1] * 6, [3.001] * 6, [0] * 6]])
def test_a_start_leads_to_a_well_that_chance_would_miss(start):
    def needle(x):
        return bowl(x)[0] - 100 * np.exp(-1e3 * bowl(x - 3)[0])

    assert solve(needle, box(6), start=start, budget=500).x == pytest.approx([3] * 6, abs=1e-3)


def test_a_poor_start_does_not_hold_the_search():
    assert solve(moved(rastrigin, 1), box(2), start=[-4, -4], effort=0.1).x == pytest.approx([1, 1])


def test_a_search_that_keeps_finding_deeper_wells_says_so(monkeypatch):
    monkeypatch.setattr("agent.methods.search.explore.GENERATIONS", 0)
    assert "still turning up" in solve(moved(rastrigin, 1), box(8)).warnings[0]


@pytest.mark.parametrize(
    ("problem", "method", "message"),
    [
        ({"log": [0]}, {}, "problem.log.*axis 0 begins at -1, but a logarithmic axis must begin above 0"),
        ({"integer": [2]}, {}, "there is no axis 2: the region's axes are numbered from 0 to 1"),
        ({"integer": [1]}, {}, "axis 1 holds no whole number from 0.2 to 0.8"),
        ({"integer": [0]}, {"name": "paper"}, "the paper's method has only plain axes"),
        ({}, {"start": [0, 1]}, r"method.start\[1\].*1 is outside the region"),
        ({}, {"start": [[0, 0.5], [0]]}, r"method.start\[1\].*has 1 coordinates"),
        ({}, {"start": [0, "a"]}, r"method.start\[1\].*a number"),
        ({}, {"budget": 5}, "method.budget.*at least 10"),
    ],
)
def test_a_bad_setting_is_named(problem, method, message):
    keys = {"kind": "python", "objective": "model.py:make", "region": [[-1, 1], [0.2, 0.8]]} | problem
    with pytest.raises(annealnet.InputError, match=message):
        annealnet.build({"agents": {"a": {}}, "problem": keys, "method": method})
