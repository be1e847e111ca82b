import numpy as np
import pytest

import annealnet
from benchmarks.central import Layout, measure

SQUARE = np.array([[0, 0], [10, 0], [10, 10], [0, 10], [5, -2.0]])
CEILING = np.array([[0, 0, 3], [8, 0, 3], [8, 6, 3], [0, 6, 3.0]])


def solve(positions, ranges, sigma=None, **problem):
    layout = Layout(np.array(positions, float), np.array(ranges, float), problem, sigma)
    result = annealnet.simulate(layout.topology())
    assert result.status == "converged"
    return result.solutions["tag"]


def exact(positions, target):
    return np.linalg.norm(np.subtract(positions, target), axis=1)


def warns(solution, words):
    return any(words in warning for warning in solution.warnings)


@pytest.mark.parametrize("sigma", [None, 0.05])
def test_a_sound_fix_has_no_warning(sigma):
    solution = solve(SQUARE, measure(SQUARE, [4, 6], np.random.default_rng(0)), sigma)
    assert (solution.ambiguous, solution.warnings) == (False, [])


def test_a_worse_minimum_is_an_alternative_but_no_ambiguity():
    sensors = [[0, 0], [10, 0], [-7, -4.2]]
    solution = solve(sensors, exact(sensors, [5, 5]))
    assert solution.x == pytest.approx([5, 5])
    assert not solution.ambiguous
    [other] = solution.alternatives
    assert [*other.x, other.cost] == pytest.approx([6.58, -5.2, 4.71], abs=0.01)


def test_the_same_minimum_is_a_tie_if_the_ranges_are_said_to_be_rough():
    sensors = [[0, 0], [10, 0], [-7, -4.2]]
    assert solve(sensors, exact(sensors, [5, 5]), sigma=2).ambiguous


@pytest.mark.parametrize("noise", [0, 0.05])
def test_coplanar_sensors_name_both_mirror_images(noise):
    solution = solve(CEILING, measure(CEILING, [2, 4, 1], np.random.default_rng(0), noise))
    assert solution.ambiguous
    assert sorted([solution.x[2], solution.alternatives[0].x[2]]) == pytest.approx([1, 5], abs=0.2)


def test_a_distant_sensor_does_not_hide_a_mirror_pair():
    sensors = [[0, 0], [10, 0], [20000, 0]]
    solution = solve(sensors, exact(sensors, [5, 2]), sigma=0.05)
    assert solution.ambiguous
    assert sorted([solution.x[1], solution.alternatives[0].x[1]]) == pytest.approx([-2, 2])


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_an_outlier_is_not_taken_for_noise(loss):
    sensors = [*SQUARE, [-3, 5]]
    solution = solve(sensors, exact(sensors, [3, 4]) + np.array([0, 0, 40, 0, 0, 0]), sigma=0.1, loss=loss)
    assert not solution.ambiguous
    assert np.sqrt(np.diag(solution.covariance)).max() < 0.1


def test_a_loss_scale_far_below_the_noise_is_pointed_out():
    solution = solve(SQUARE, measure(SQUARE, [4, 6], np.random.default_rng(0), 0.5), loss="cauchy", loss_scale=1e-3)
    assert warns(solution, "raise loss_scale")
    assert np.sqrt(np.diag(solution.covariance)).min() > 0.05


def test_a_sensor_with_no_sigma_counts_as_sigma_1_in_the_covariance_too():
    topology = Layout(SQUARE, exact(SQUARE, [4, 6])).topology()
    mixed = annealnet.simulate(topology.changed({"agents.s0.sigma": 1})).solutions["tag"]
    assert np.array(mixed.covariance) == pytest.approx(np.array(solve(SQUARE, exact(SQUARE, [4, 6]), 1).covariance))
    assert warns(mixed, "Only some sensors")


def test_one_false_zero_does_not_make_the_other_ranges_absurd():
    solution = solve([[0, 0], [0.3, 0], [0, 0.3], [0.3, 0.3]], [0, 49.8, 49.8, 49.6])
    assert (solution.sensors, solution.set_aside) == (3, 1)


def test_the_papers_method_reports_what_it_set_aside_and_steps_too_small_to_arrive():
    layout = Layout(SQUARE, np.array([1.7e9, *exact(SQUARE, [4, 6])[1:]]), sigma=0.01)
    solution = annealnet.simulate(layout.topology(method={"name": "paper", "rounds": 20})).solutions["tag"]
    assert (solution.sensors, solution.set_aside) == (4, 1)
    assert warns(solution, "Set aside")
    assert warns(solution, "lower c_alpha")


def test_a_region_settles_a_mirror_pair():
    solution = solve(CEILING, exact(CEILING, [2, 4, 1]), region=[[0, 8], [0, 6], [0, 3]])
    assert solution.x == pytest.approx([2, 4, 1])
    assert (solution.ambiguous, solution.warnings) == (False, [])


def test_a_pinned_height_leaves_two_unknowns():
    solution = solve(CEILING[:3], exact(CEILING[:3], [2, 4, 1]), sigma=0.1, region=[[-9, 9], [-9, 9], [1, 1]])
    assert solution.x == pytest.approx([2, 4, 1])
    assert (solution.x[2], solution.covariance[2], solution.warnings) == (1, [0, 0, 0], [])


@pytest.mark.parametrize("sensors", [[[0, 0]], [[0, 0, 0], [5, 0, 0]], [[0, 0, 0], [5, 0, 0], [7, 0, 0], [9, 0, 0]]])
def test_a_circle_of_answers_is_ambiguous_and_has_no_covariance(sensors):
    solution = solve(sensors, exact(sensors, [3, 4, 0][: len(sensors[0])]), sigma=0.1)
    assert solution.ambiguous
    assert solution.covariance is None
    assert warns(solution, "Too few sensors" if len(sensors) < 4 else "Poor geometry")


def test_a_distant_target_has_poor_geometry():
    assert warns(solve(SQUARE, exact(SQUARE, [400, 300])), "Poor geometry")


def test_degrees_taken_for_metres_are_pointed_out():
    assert warns(solve([[49.8773, 35.9544], [49.8771, 35.9547], [49.8772, 35.9548]], [14, 10, 15]), "wgs84")


@pytest.mark.parametrize(("sigma", "loss"), [(None, "squared"), (0.05, "squared"), (0.05, "cauchy")])
def test_an_outlier_makes_the_ranges_disagree(sigma, loss):
    solution = solve(SQUARE, exact(SQUARE, [4, 6]) + np.array([4, 0, 0, 0, 0]), sigma, loss=loss)
    assert warns(solution, "disagree")


def test_an_answer_on_the_edge_says_so():
    solution = solve(SQUARE, exact(SQUARE, [4, 6]), region=[[0, 3.9], [0, 10]])
    assert solution.x[0] == 3.9
    assert warns(solution, "edge")


@pytest.mark.parametrize("garbage", [[1.7e9], [65535, 1e12]])
def test_absurd_ranges_are_set_aside_and_counted(garbage):
    solution = solve(SQUARE, [*garbage, *exact(SQUARE, [4, 6])[len(garbage) :]])
    assert solution.x == pytest.approx([4, 6])
    assert (solution.sensors, solution.set_aside) == (5 - len(garbage), len(garbage))


def test_a_target_on_a_sensor_makes_no_other_range_absurd():
    solution = solve(SQUARE, exact(SQUARE, [10, 0]))
    assert solution.x == pytest.approx([10, 0], abs=1e-6)
    assert solution.set_aside == 0


def test_the_95_percent_ellipse_holds_the_truth_95_percent_of_the_time():
    rng, sigmas, inside = np.random.default_rng(0), [0.03, 0.05, 0.08, 0.12, 0.2], []
    for _ in range(5):
        truth = {f"t{k}": point for k, point in enumerate(rng.uniform(1, 9, (250, 2)))}
        agents = {
            f"s{n}": {
                "position": position,
                "sigma": sigma,
                "ranges": {name: np.linalg.norm(position - x) + rng.normal(0, sigma) for name, x in truth.items()},
            }
            for n, (position, sigma) in enumerate(zip(SQUARE, sigmas, strict=True))
        }
        for name, solution in annealnet.simulate({"agents": agents}).solutions.items():
            miss = solution.x - truth[name]
            inside.append(miss @ np.linalg.solve(solution.covariance, miss) <= 5.991)
    print(f"{sum(inside)} of {len(inside)} inside")
    assert len(inside) == 1250
    assert 0.92 <= np.mean(inside) <= 0.98
