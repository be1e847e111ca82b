"""The search finds the global minimum, whatever the units, and agents stay in step."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from agent.limits import MAX_DIMENSIONS, MAX_FRAME_BYTES
from agent.methods.base import Task
from benchmarks.functions import LANDSCAPES, ellipsoid, rastrigin, rosenbrock, rotated, salomon, styblinski_tang
from tests.support.search import Group, answers, bowl, box, moved, searcher, solve, together

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "name", ["rastrigin-stretched", "ackley-rotated", "griewank", "schwefel-rotated", "lunacek-rotated", "salomon"]
)
def test_the_deepest_of_many_wells_is_found_to_many_digits(name):
    function, d, half = LANDSCAPES[name]
    centre = np.random.default_rng(1).uniform(-0.5, 0.5, d) * half
    solution = solve(moved(function, centre), box(d, half))
    assert solution.x == pytest.approx(centre, abs=1e-7 * half)
    assert (solution.ambiguous, solution.warnings) == (False, [])


def test_without_noise_it_is_plain_multi_start_and_misses_the_deepest_well():
    group = Group([searcher(moved(rastrigin, 1), box(10), noise=0)])
    [solution] = answers(group.solve())
    assert {estimate.temperature for estimate in group.shown} == {0}
    assert solution.cost > 0.9
    assert rastrigin(np.array(solution.x) - 1)[1] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, -1e10)])
def test_the_scale_and_offset_of_the_cost_do_not_matter(scale, offset):
    def f(x):
        value, gradient = rastrigin(x - 1)
        return scale * value + offset, scale * gradient

    solution = solve(f, box(3))
    assert solution.x == pytest.approx([1, 1, 1], abs=1e-7)
    assert not solution.ambiguous


def test_each_axis_may_have_its_own_unit():
    units = np.array([1e-9, 1, 1e9])
    solution = solve(lambda x: rotated(rastrigin)(x / units - 1)[0], np.outer(units, [-5, 5]))
    assert solution.x / units == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    ("f", "region", "tolerance"),
    [
        pytest.param(moved(rastrigin, 1), box(1), 1e-9, id="one axis"),
        pytest.param(moved(styblinski_tang, 1), box(50), 1e-7, id="fifty axes"),
        pytest.param(moved(rotated(ellipsoid), 1), box(6), 1e-8, id="ill-conditioned"),
        pytest.param(moved(rosenbrock, 1, gradient=False), box(3, 1000), 1e-5, id="curved valley in a wide region"),
        pytest.param(moved(rastrigin, 1), box(4, 10_000), 1e-6, id="tiny wells"),
        pytest.param(lambda x: np.abs(x - 1).max(-1), box(4), 1e-7, id="kinks"),
        pytest.param(lambda x: (rastrigin(x - 1)[0] + 3).astype("f4"), box(3), 1e-3, id="single precision"),
        pytest.param(lambda x: -np.exp(-bowl(x - 1)[0]), box(2, 100), 1e-6, id="slopes that underflow"),
        pytest.param(lambda x: np.exp(bowl(x - 1)[0]), box(3, 10), 1e-6, id="slopes whose squares overflow"),
    ],
)
def test_awkward_costs_converge_tightly(f, region, tolerance):
    solution = solve(f, region)
    assert solution.x == pytest.approx([1] * len(region), abs=tolerance)
    assert solution.warnings == []


@pytest.mark.parametrize("gradient", [True, False])
def test_a_constrained_answer_matches_scipy_and_f_is_never_called_outside_the_region(gradient):
    rng = np.random.default_rng(4)
    matrix = rng.standard_normal((6, 6)) * np.geomspace(1, 30, 6)[:, None]
    wanted = matrix @ rng.normal(0, 1.5, 6)

    def f(x):
        assert np.abs(x).max() <= 1
        errors = x @ matrix.T - wanted
        return (errors**2).sum(-1), 2 * errors @ matrix if gradient else None

    expected = lsq_linear(matrix, wanted, (-1, 1), method="bvls", tol=1e-14)
    assert 0 < np.count_nonzero(expected.active_mask) < 6
    assert solve(f, box(6, 1)).x == pytest.approx(expected.x, abs=1e-6)


def test_more_effort_buys_more_search():
    def evaluations(effort):
        counts = []
        solve(lambda x: counts.append(len(x)) or rastrigin(x), box(2), effort=effort)
        return sum(counts)

    assert 4 * evaluations(0.1) < 2 * evaluations(1) < evaluations(10)


def test_agents_with_and_without_gradients_agree_on_the_minimum_of_their_sum():
    def pulled(x):
        value, gradient = rastrigin(x - 1)
        return value + 30 * x.sum(-1), gradient + 30

    first, second = together([searcher(pulled, box(3)), searcher(lambda x: -30 * x.sum(-1), box(3))])
    assert first == second
    assert first.x == pytest.approx([1, 1, 1], abs=1e-6)


def test_agents_whose_linear_algebra_rounds_differently_stay_in_step(monkeypatch):
    rng = np.random.default_rng(0)
    for name in ("cholesky", "eig"):
        exact = getattr(np.linalg, name)
        monkeypatch.setattr(np.linalg, name, lambda a, exact=exact: exact(a * (1 + rng.normal(0, 2e-16, a.shape))))
    first, second = together([searcher(moved(rotated(rastrigin, 30), 1), box(5)) for _ in range(2)])
    assert first == second
    assert first.x == pytest.approx([1] * 5, abs=1e-7)


def test_the_estimate_only_improves_and_ends_at_the_answer():
    group = Group([searcher(moved(rastrigin, 1), box(2))])
    [solution], seen = answers(group.solve()), group.shown
    assert all(rastrigin(estimate.x - 1)[0] == pytest.approx(estimate.cost) for estimate in seen)
    assert np.all(np.diff([estimate.cost[0] for estimate in seen]) <= 0)
    assert np.all(np.diff([estimate.progress for estimate in seen]) >= 0)
    assert max(estimate.temperature for estimate in seen) > 0.1
    assert (seen[-1].x.tolist(), seen[-1].progress) == ([solution.x], 1)


def test_sums_fit_a_frame_in_the_most_dimensions_at_the_most_effort():
    steps = searcher(moved(rastrigin, 1), box(MAX_DIMENSIONS), effort=100).solve(Task(("a",)))
    share = next(steps)
    for _ in range(12):
        assert share.sums.nbytes + share.least.nbytes < MAX_FRAME_BYTES / 2
        share = steps.send(share)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_well_inside_a_shell_of_minima_is_found(seed):
    centre = np.linspace(-8, 8, 16)
    assert solve(moved(salomon, centre), box(16, 20), seed).x == pytest.approx(centre, abs=1e-6)
