"""Costs that are not finite, regions of the wrong size, and axes that are logarithmic or whole."""

from itertools import product

import numpy as np
import pytest

import annealnet
from benchmarks.functions import rastrigin, rosenbrock
from tests.support.search import Group, Tallied, bowl, box, himmelblau, moved, searcher, solve, together

pytestmark = pytest.mark.filterwarnings("error")


def holed(bad, where, f=lambda x: bowl(x - 1)[0]):
    return lambda x: np.where(where(x), bad, f(x))


@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan])
def test_a_point_that_is_not_finite_is_merely_bad(bad):
    solution = solve(holed(bad, lambda x: x[:, 0] < 0), box(2), effort=0.1)
    assert solution.x == pytest.approx([1, 1])
    [warning] = solution.warnings
    assert "not finite at" in warning


def test_opposite_infinities_and_sums_that_overflow_do_not_cancel_or_stall():
    terms = [holed(bad, lambda x: x[:, 0] < 0) for bad in (np.inf, -np.inf)]
    terms += [holed(-1.7e308, lambda x: x[:, 1] < 0)] * 2
    assert together([searcher(f, box(2), effort=0.1) for f in terms])[0].x == pytest.approx([1, 1])


def test_a_gradient_that_is_not_finite_does_no_harm():
    def roots(x):
        return np.sqrt(x[:, 0]) + (x[:, 1] - 1) ** 2, np.c_[
            0.5 / np.sqrt(x[:, 0]), 2 * (x[:, 1] - 1) * x[:, 1] / x[:, 1]
        ]

    assert solve(roots, [[0, 5], [0, 5]], effort=0.1).x == pytest.approx([0, 1])


def test_a_small_finite_island_is_found_and_so_is_a_minimum_on_its_shore():
    solution = solve(holed(np.nan, lambda x: bowl(x - 3)[0] > 0.18), box(2), effort=0.1)
    assert solution.x == pytest.approx([2.7, 2.7], abs=1e-4)


def test_a_noisy_cost_may_be_undefined_in_places_and_fail_at_random():
    rng = np.random.default_rng(0)

    def f(x):
        return np.log(x[:, 0]) ** 2 + rng.normal(0, 0.01, len(x)) + np.where(rng.random(len(x)) < 0.002, np.nan, 0)

    assert solve(f, box(1), effort=0.1).x == pytest.approx([1], abs=0.05)


def test_it_stalls_only_if_nothing_is_finite_and_says_how_many_points_were_not():
    terms = [Tallied(holed(np.nan, lambda x: x[:, 0] < 1)), holed(np.inf, lambda x: x[:, 0] > -1)]
    outcome, _ = Group([searcher(f, box(2), effort=0.1) for f in terms]).solve()
    assert outcome.status == "stalled"
    assert f"their sum was not finite at any of the {len(terms[0].points):,} points" in outcome.reason


@pytest.mark.parametrize("culprit", ["the objective", "a constraint"])
def test_the_agent_that_is_nowhere_finite_is_named(culprit):
    def nowhere(x):
        return np.nan

    terms = {"a": sum, "b": nowhere if culprit == "the objective" else sum, "c": sum}
    rules = {"b": {"type": "ineq", "fun": nowhere}} if culprit == "a constraint" else ()
    with pytest.warns(RuntimeWarning, match=f"Stalled. b: .*{culprit} was not finite at any of the"):
        annealnet.minimize(terms, box(2), constraints=rules, budget=200)


@pytest.mark.parametrize("half", [3e3, 1e7])
def test_a_curve_fit_that_overflows(half):
    t = np.linspace(60, 3000, 12)

    def errors(p):
        return ((p[:, :1] - p[:, 2:]) * np.exp(-t / p[:, 1:2]) + p[:, 2:] - 80 * np.exp(-t / 400) - 20) ** 2

    solution = solve(lambda p: errors(p).sum(1), box(3, half), effort=0.1)
    assert (solution.x, solution.ambiguous) == (pytest.approx([100, 400, 20]), False)


def test_a_cost_that_is_finite_only_where_every_coordinate_is_positive():
    solution = solve(lambda x: (x * np.log(x)).sum(1), box(20, 10), budget=3000)
    assert solution.x == pytest.approx([1 / np.e] * 20, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_rate_is_found_although_nearly_all_of_its_range_is_a_plateau(seed):
    t = np.linspace(70, 800, 14)

    def f(p):
        return ((p[:, :1] * np.expm1(-p[:, 1:] * t) - 240 * np.expm1(-5.5e-3 * t)) ** 2).sum(1)

    solution = solve(f, [[0, 1e4]] * 2, seed, effort=0.1)
    assert (solution.x, solution.ambiguous) == (pytest.approx([240, 5.5e-3]), False)


@pytest.mark.parametrize(
    ("f", "region", "answer"),
    [
        pytest.param(lambda x: bowl(x - [2, -1])[0] + 20, box(2, 1e17), [2, -1], id="bowl"),
        pytest.param(moved(bowl, [2, 3e9]), [[0, 1e30]] * 2, [2, 3e9], id="bowl in a corner"),
        pytest.param(lambda x: np.abs(x - [2, -1]).sum(-1), box(2, 1e12), [2, -1], id="cone"),
        pytest.param(moved(rosenbrock, 3), box(2, 1e17), [3, 3], id="valley"),
        pytest.param(lambda x: rastrigin(1e9 * x - 1.3)[0], box(2, 5e-3), [1.3e-9] * 2, id="small unit"),
        pytest.param(lambda x: himmelblau(x) - 1e-3 * x[:, 1], box(2, 5e6), [-2.8051, 3.1313], id="near tie"),
        pytest.param(lambda x: bowl(x * [1e14, 1] - 0.5)[0], [[0, 1]] * 2, [5e-15, 0.5], id="tiny answer"),
    ],
)
def test_a_region_that_is_far_too_wide_changes_nothing(f, region, answer):
    solution = solve(f, region, effort=0.1)
    assert solution.x == pytest.approx(answer, rel=2e-5, abs=0)
    assert (solution.ambiguous, solution.warnings, solution.status) == (False, [], "ok")


@pytest.mark.parametrize(("half", "seed"), [(5, 1), (5, 2), (5e6, 0)])
def test_two_exact_solutions_are_both_named(half, seed):
    solution = solve(
        lambda x: (bowl(x)[0] - 4) ** 2 + (x[:, 1] - x[:, 0] ** 3 - 0.3) ** 2, box(2, half), seed, effort=0.1
    )
    other = solution.alternatives[0]
    assert (solution.ambiguous, solution.status) == (True, "ambiguous")
    assert solution.x[0] * other.x[0] < -1
    assert other.cost < 1e-15


def test_a_logarithmic_axis_finds_a_tiny_amplitude():
    t = np.linspace(14, 20, 10)

    def f(p):
        return ((p[:, :1] * np.exp(p[:, 1:] * t) - 9e-15 * np.exp(1.5 * t)) ** 2).sum(1)

    solution = solve(f, [[1e-20, 1], [0, 3]], log=[0], effort=0.1)
    assert solution.x == pytest.approx([9e-15, 1.5], rel=1e-5, abs=0)


def test_a_logarithmic_axis_uses_the_gradient_and_reaches_its_very_end():
    f = Tallied(moved(bowl, [3, 2e3]))
    solution = solve(f, [[1e-3, 1e3]] * 2, log=[0, 1], effort=0.1)
    assert solution.x == [pytest.approx(3), 1e3]
    assert ["upper limit" in warning for warning in solution.warnings] == [True]
    assert 1e-3 <= f.points.min() <= f.points.max() <= 1e3


@pytest.mark.parametrize(("region", "log"), [([-7.5, 9.2], []), ([-1e6, 1e6], []), ([0.5, 1e5], [0])])
def test_f_sees_only_whole_numbers_and_the_other_axes_follow_them(region, log):
    f = Tallied(lambda x: (x[:, 0] - 4.3) ** 2 + 30 * (x[:, 1] - x[:, 0] / 3) ** 2)
    solution = solve(f, [region, [-5, 5]], integer=[0], log=log, effort=0.1)
    assert (solution.x, solution.ambiguous) == ([4, pytest.approx(4 / 3)], False)
    assert (f.points[:, 0] % 1 == 0).all()
    assert region[0] <= f.points[:, 0].min() <= f.points[:, 0].max() <= region[1]


def test_a_few_whole_numbers_are_all_tried_and_a_tie_is_named():
    f = Tallied(lambda x: bowl(x - [1.5, -2])[0])
    solution = solve(f, box(2), integer=[0, 1])
    assert sorted([solution.x, solution.alternatives[0].x]) == [[1, -2], [2, -2]]
    assert solution.ambiguous
    assert len(f.points) < 1.5 * 11**2


def test_a_knapsack_matches_every_choice_tried():
    weights, worths = np.random.default_rng(0).integers(1, 30, (2, 14))
    choices = np.array(list(product([0, 1], repeat=14)))
    rule = {"type": "ineq", "fun": lambda x: 70 - x @ weights}
    solution = solve(lambda x: -x @ worths, [[0, 1]] * 14, integer=range(14), constraints=rule, effort=0.3)
    assert (solution.cost, solution.feasible) == (-(choices @ worths)[choices @ weights <= 70].max(), True)
