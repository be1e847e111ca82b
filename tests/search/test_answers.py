"""What an answer says about itself: alternatives, ambiguity, warnings, and noise."""

import numpy as np
import pytest

from benchmarks.functions import rastrigin, rosenbrock
from tests.support.search import bowl, box, himmelblau, moved, searcher, solve, together

pytestmark = pytest.mark.filterwarnings("error")

HIMMELBLAU = [[-3.779310, -3.283186], [-2.805118, 3.131313], [3, 2], [3.584428, -1.848127]]


def minima(solution):
    return np.array(sorted([solution.x, *(other.x for other in solution.alternatives)]))


def noisy(function, gradient=True, per_call=False):
    """With noise of standard deviation 1: drawn for each point, or once for a call as a minibatch is."""
    rng = np.random.default_rng(0)

    def f(x):
        values, gradients = function(x)
        errors = rng.standard_normal((1 if per_call else len(x), 1 + x.shape[1]))
        values = values + errors[:, 0] + per_call * (errors[:, 1:] * (x - 1)).sum(-1)
        return (values, gradients + errors[:, 1:]) if gradient else values

    return f


def test_equally_deep_minima_are_ambiguous_and_each_is_listed_once():
    solution = solve(himmelblau, box(2))
    assert solution.ambiguous
    assert minima(solution) == pytest.approx(np.array(HIMMELBLAU), abs=1e-5)
    assert "just as good" in solution.warnings[0]


def test_slightly_shallower_minima_are_alternatives_cheapest_first():
    solution = solve(lambda x: himmelblau(x) + 1e-4 * x[:, 0], box(2))
    assert (solution.ambiguous, solution.warnings) == (False, [])
    assert [other.cost for other in solution.alternatives] == pytest.approx([-2.805e-4, 3e-4, 3.584e-4], abs=1e-7)


def test_a_narrower_region_settles_the_ambiguity():
    solution = solve(himmelblau, [[0, 5], [0, 5]])
    assert solution.x == pytest.approx([3, 2])
    assert (solution.ambiguous, solution.warnings) == (False, [])


@pytest.mark.parametrize("f", [moved(bowl, 1), moved(rosenbrock, 1), lambda x: ((x - 1) ** 4).sum(-1) + 1])
def test_one_well_has_no_alternatives(f):
    solution = solve(f, box(3))
    assert (solution.ambiguous, solution.alternatives, solution.warnings) == (False, [], [])


@pytest.mark.parametrize("f", [lambda x: (x.sum(-1) - 1) ** 2, lambda x: x[:, 0] ** 2, lambda x: np.zeros(len(x))])
def test_a_flat_cost_is_ambiguous(f):
    solution = solve(f, box(2))
    assert solution.ambiguous
    assert "flat" in solution.warnings[0]
    assert f(minima(solution)) == pytest.approx(0, abs=1e-12)


def test_an_answer_on_the_edge_names_its_axes_but_not_a_pinned_one():
    solution = solve(moved(bowl, 1), [[0.3, 0.3], [-5, 0], [-5, 5], [2, 3]])
    assert solution.x == [0.3, 0, pytest.approx(1), 2]
    [warning] = solution.warnings
    assert "(x[1] is at its upper limit, x[3] is at its lower limit)" in warning


def test_a_region_of_one_point_gives_its_cost():
    solution = solve(bowl, [[3, 3], [4, 4]])
    assert (solution.x, solution.cost, solution.warnings) == ([3, 4], 25, [])


def test_a_wrong_gradient_gives_a_warning_and_the_right_answer():
    solution = solve(lambda x: (bowl(x - 1)[0], bowl(x - 1)[1] + [0, 0, 0.5]), box(3))
    assert solution.x == pytest.approx([1, 1, 1], abs=1e-7)
    assert "gradient does not match" in solution.warnings[0]


@pytest.mark.parametrize(("gradient", "per_call"), [(True, False), (True, True), (False, False)])
def test_noise_is_averaged_away_and_lucky_values_do_not_set_the_cost(gradient, per_call):
    solution = solve(noisy(moved(rastrigin, 1), gradient, per_call), box(3))
    assert solution.x == pytest.approx([1, 1, 1], abs=0.005)
    assert solution.cost == pytest.approx(0, abs=0.2)
    [warning] = solution.warnings
    assert "noisy" in warning
    assert "standard error of 0.04" in warning


def test_one_noisy_agent_makes_all_of_them_average():
    first, second = together([searcher(noisy(moved(bowl, 2)), box(2)), searcher(bowl, box(2))])
    assert first == second
    assert first.x == pytest.approx([1, 1], abs=0.03)
    assert (first.ambiguous, first.alternatives) == (False, [])


def test_minima_that_differ_by_less_than_the_noise_are_ambiguous():
    rng = np.random.default_rng(0)
    solution = solve(lambda x: himmelblau(x) + 1e-3 * x[:, 0] + rng.standard_normal(len(x)), box(2))
    assert solution.ambiguous
    assert minima(solution) == pytest.approx(np.array(HIMMELBLAU), abs=0.05)


def test_noise_that_shows_only_inside_a_well_is_noticed():
    rng = np.random.default_rng(0)
    solution = solve(lambda x: np.minimum(bowl(x - 1)[0] - 1, 0) * rng.normal(1, 0.3, len(x)), box(2, 10))
    assert solution.x == pytest.approx([1, 1], abs=0.05)
    assert solution.cost == pytest.approx(-1, abs=0.06)


def test_a_huge_penalty_works_as_a_constraint_and_makes_no_false_ties():
    solution = solve(lambda x: np.where(np.abs(x[:, 0]) < 1, 1e30, bowl(x - [0.1, 0])[0]), box(2))
    assert solution.x == pytest.approx([1, 0], abs=1e-4)
    assert not solution.ambiguous
