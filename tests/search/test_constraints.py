"""Private constraints, with no weight for the user to choose."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from agent.errors import InputError, SolveError
from agent.problems.objective import Objective
from tests.support.search import Group, answers, bowl, box, moved, searcher, solve, together

pytestmark = pytest.mark.filterwarnings("error")


def equal(g):
    return {"type": "eq", "fun": g}


def at_least(g):
    return {"type": "ineq", "fun": g}


@pytest.mark.parametrize(("cost_unit", "rule_unit"), [(1e-9, 1e12), (1e9, 1e-12)])
def test_no_unit_matters_on_a_circle(cost_unit, rule_unit):
    circle = equal(lambda x: rule_unit * (bowl(x)[0] - 2))
    solution = solve(lambda x: cost_unit * x.sum(-1), box(2), constraints=circle, effort=0.1)
    assert solution.x == pytest.approx([-1, -1], abs=1e-5)
    assert solution.cost == pytest.approx(-2 * cost_unit, rel=1e-7)
    assert (solution.feasible, solution.warnings) == (True, [])
    assert solution.violation < 1e-7 * rule_unit


def test_each_agent_holds_its_own_and_one_holds_none():
    rules = [equal(lambda x: x.sum(-1) - 3), [at_least(lambda x: x[:, 0] - 2), at_least(lambda x: 9 - x)], ()]
    group = Group([searcher(bowl, box(3), constraints=own, effort=0.1) for own in rules])
    first, *others = answers(group.solve())
    assert others == [first, first]
    assert (first.x, first.cost) == (pytest.approx([2, 0.5, 0.5], abs=1e-5), pytest.approx(13.5))
    # The best point so far is never one that is cheap only because it breaks them.
    assert group.shown[len(group.shown) // 2].cost[0] > 13.5 - 1e-6


def test_a_thin_crescent_between_two_curves():
    rules = [at_least(lambda x: bowl(x - 5)[0] - 100), at_least(lambda x: 82.81 - bowl(x - [6, 5])[0])]
    solution = solve(lambda x: ((x - [10, 20]) ** 3).sum(-1), [[13, 100], [0, 100]], constraints=rules, effort=0.1)
    assert solution.x == pytest.approx([14.095, 0.84296], abs=1e-4)


def test_two_equally_good_points_on_a_curve_are_ambiguous():
    parabola = equal(lambda x: x[:, 1] - x[:, 0] ** 2)
    solution = solve(moved(bowl, [0, 1]), box(2, 1), constraints=parabola, effort=0.1)
    assert solution.ambiguous
    assert sorted([solution.x[0], solution.alternatives[0].x[0]]) == pytest.approx([-(0.5**0.5), 0.5**0.5], abs=1e-4)


def test_constraints_that_cannot_all_be_met_are_said_not_to_be():
    rules = [at_least(lambda x: x[:, 0] - 2), at_least(lambda x: 1 - x[:, 0])]
    solution, _ = together([searcher(bowl, box(1), constraints=own, effort=0.1) for own in rules])
    assert (solution.feasible, solution.status) == (False, "inconsistent")
    assert solution.violation == pytest.approx(max(2 - solution.x[0], solution.x[0] - 1))
    assert "No point was found that meets the constraints" in solution.warnings[0]


def test_a_constraint_may_be_undefined_in_places():
    solution = solve(bowl, box(1), constraints=at_least(lambda x: np.log(x[:, 0])), effort=0.1)
    assert (solution.x, solution.feasible) == (pytest.approx([1]), True)


@pytest.mark.parametrize(
    ("rule", "excess", "equalities"),
    [
        ({"type": "ineq", "fun": lambda x, k: x[0] - k, "args": (3,)}, [2], [False]),
        (equal(lambda x: [x[0], x[1] - 5]), [1, -3], [True, True]),
        (NonlinearConstraint(lambda x: x * x, [1, 5], [1, np.inf]), [0, 1], [True, False]),
        (LinearConstraint([1, 1], 0, 2), [1, -3], [False, False]),
        (Bounds(-np.inf, [0, 4]), [1, -2], [False, False]),
    ],
)
def test_scipys_forms_are_read(rule, excess, equalities):
    found = Objective(np.sum, np.array(box(2)), False, None, rule).excess(np.array([[1.0, 2]]))
    assert (found[0].tolist(), found[1].tolist()) == ([excess], equalities)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (np.sum, "constraint 0: must be"),
        ({"type": "<=", "fun": np.sum}, "its type must be"),
        ({"type": "eq", "func": np.sum}, "unknown key 'func'"),
        (LinearConstraint([1, 1, 1], 0, 1), "its A has 3 columns"),
        (at_least(lambda x: x[0] > 0), "must return numbers, not true or false"),
        (at_least(lambda x: 1 // 0), r"test_constraints.py:\d+: constraint 0 raised ZeroDivisionError"),
    ],
)
def test_a_bad_constraint_is_named(rule, cause):
    with pytest.raises((InputError, SolveError), match=cause):
        Objective(np.sum, np.array(box(2)), False, None, rule).excess(np.ones((1, 2)))
