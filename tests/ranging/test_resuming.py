import numpy as np
import pytest

from benchmarks.central import KINDS, Layout, measure, random_layout
from tests.support.lockstep import run

GRID = 10.0 * np.indices((3, 3)).reshape(2, -1).T


def test_a_search_takes_few_sums_from_nothing_and_fewer_from_its_last_answer():
    rng = np.random.default_rng(0)
    cold = run(GRID, measure(GRID, [7, 12], rng))
    moved = Layout(GRID[1:], measure(GRID[1:], [8.5, 13], rng))
    warm = run(moved.positions, moved.ranges, state=cold.state, regrouped=True)
    assert (cold.sums <= 8, warm.sums <= 4) == (True, True)
    assert moved.is_optimum(warm.solution.x)


@pytest.mark.parametrize("cut", [2, 5])
def test_a_search_that_loses_a_member_carries_on_to_the_optimum_of_the_rest(cut):
    ranges = measure(GRID, [7, 12], np.random.default_rng(0), 0.3)
    first, rest = run(GRID, ranges, cut=cut), Layout(GRID[1:], ranges[1:])
    resumed = run(rest.positions, rest.ranges, state=first.state, resumed=True, regrouped=True)
    assert (first.solution, resumed.solution.sensors) == (None, 8)
    assert resumed.sums <= 3
    assert rest.is_optimum(resumed.solution.x)


def test_losing_the_one_sensor_out_of_line_brings_the_mirror_image_back():
    positions = np.array([[0, 0], [6, 0], [13, 0], [20, 0], [9, 12.0]])
    ranges = np.linalg.norm(positions - [8, 4], axis=1)
    state = run(positions, ranges, cut=6).state
    assert run(positions[:4], ranges[:4], state=state, resumed=True, regrouped=True).solution.status == "ambiguous"


@pytest.mark.parametrize("kind", KINDS)
def test_a_death_every_three_sums_starves_no_search(kind):
    layout, task = random_layout(kind, np.random.default_rng(1)), {}
    for _ in range(12):
        solution, _, state = run(layout.positions, layout.ranges, cut=3, problem=layout.problem, **task)
        if solution:
            break
        task = {"state": state, "resumed": True, "regrouped": True}
    assert layout.is_optimum(solution.x)
