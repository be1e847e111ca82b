import math

import numpy as np
import pytest
from scipy.optimize import least_squares

import annealnet
from agent.methods.locate.radius import radius95
from agent.results import Fix
from benchmarks.central import Layout, measure
from tests.support.lockstep import run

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
    assert np.sqrt(np.diag(solution.covariance)).max() < 0.15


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


@pytest.mark.parametrize(("unit", "status"), [(1, "ok"), (1000, "inconsistent")])
def test_the_papers_method_is_held_to_the_same_rule_and_has_a_radius(unit, status):
    layout = Layout(SQUARE, unit * exact(SQUARE, [4, 6]))
    solution = annealnet.simulate(layout.topology(method={"name": "paper", "rounds": 500})).solutions["tag"]
    assert solution.status == status
    assert math.dist(solution.x, [4, 6]) < solution.r95 < 1 or status != "ok"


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


ANCHORS = np.array([[0, 0], [4, 0], [8, 0], [8, 6], [4, 6], [0, 6], [0, 3], [8, 3.0]])


@pytest.mark.parametrize(("loss", "within"), [("cauchy", 0.06), ("huber", 0.2)])
@pytest.mark.parametrize(("size", "error"), [(1, 250), (1, 8), (1, -1.9), (100, 3)])
def test_no_reading_gains_weight_by_being_wrong(loss, within, size, error):
    ranges = measure(ANCHORS * size, [3 * size, 2 * size], np.random.default_rng(0), 0.02)
    ranges[1] += error
    solution = run(ANCHORS * size, ranges, problem={"loss": loss}).solution
    assert solution.status == "ok"
    assert math.dist(solution.x, [3 * size, 2 * size]) < min(within, solution.r95)


def test_rough_ranges_under_a_robust_loss_are_not_a_field_of_wells():
    rng = np.random.default_rng(0)
    runs = [run(SQUARE, measure(SQUARE, [4, 6], rng, 1.5), problem={"loss": "cauchy"}) for _ in range(8)]
    assert sum(solution.ambiguous for solution, _, _ in runs) <= 2


@pytest.mark.parametrize(("heights", "top"), [([0, 0, 0, 0], 3), ([0, 0.02, -0.02, 0.01], 3), ([0, 0, 0, 0], 3.1)])
def test_a_region_that_ends_at_the_sensors_leaves_no_second_minimum_there(heights, top):
    rng, sensors = np.random.default_rng(0), CEILING + np.outer(heights, [0, 0, 1])
    for target in rng.uniform([1, 1, 1], [7, 5, 2], (8, 3)):
        solution = run(sensors, measure(sensors, target, rng), problem={"region": [[0, 8], [0, 6], [0, top]]}).solution
        assert solution.status == "ok"


@pytest.mark.parametrize("loss", ["squared", "cauchy"])
@pytest.mark.parametrize(("target", "unit"), [([3, 4], 1000), ([5, 5], 1000), ([4, 6], 100), ([4, 5], 3.28)])
def test_ranges_in_another_unit_contradict_their_fix(loss, target, unit):
    solution = solve(SQUARE[:4], unit * exact(SQUARE[:4], target), loss=loss)
    assert solution.status == "inconsistent"
    assert not warns(solution, "wgs84")
    assert warns(solution, "such as mm") or unit < 1000


def test_a_distant_target_in_line_with_its_sensors_is_not_contradicted():
    sensors = [[0, 0], [4, 0.01], [7, 0], [10, -0.01]]
    assert solve(sensors, exact(sensors, [80, 0]) + np.array([0.05, -0.05, 0.05, -0.05])).status != "inconsistent"


def test_errors_far_beyond_a_stated_sigma_contradict_the_fix():
    ranges = exact(SQUARE, [4, 6]) + np.array([1, 0, 0, 0, 0])
    assert [solve(SQUARE, ranges, sigma).status for sigma in (0.05, 0.5)] == ["inconsistent", "ok"]


@pytest.mark.parametrize(
    ("count", "region", "status"),
    [(1, None, "too few sensors"), (2, None, "too few sensors"), (2, [[0, 10], [0, 10]], "ok"), (3, None, "ok")],
)
def test_a_point_is_withheld_unless_the_sensors_can_fix_one(count, region, status):
    solution = solve(SQUARE[:count], exact(SQUARE[:count], [4, 6]), region=region)
    assert solution.status == status
    assert warns(solution, "Too few") == (status != "ok")
    assert (Fix.of("tag", solution).x is None) == (status != "ok")


@pytest.mark.parametrize("blanks", [[0], [65.535], [0, 65.535]])
def test_a_blank_that_the_others_contradict_is_no_reading(blanks):
    solution = solve(SQUARE, [*blanks, *exact(SQUARE, [4, 6])[len(blanks) :]])
    assert solution.x == pytest.approx([4, 6])
    assert (solution.status, solution.set_aside) == ("ok", len(blanks))


def test_a_true_range_of_65_535_counts_and_nothing_but_zeros_is_no_fix():
    assert solve(SQUARE * 10, exact(SQUARE * 10, [0, 65.535])).sensors == 5
    assert solve(SQUARE, np.zeros(5)).status == "too few sensors"


def test_a_fix_has_the_mean_time_of_its_readings_but_for_a_wrong_clock():
    for times in ([99, 100, 101, 100, 100], [100, 100, 100, 100, 1e9]):
        assert run(SQUARE, exact(SQUARE, [4, 6]), times=times).solution.time == pytest.approx(100)


def test_doubt_about_the_sensors_positions_counts_as_noise():
    ranges = exact(SQUARE, [4, 6])
    surveyed = run(SQUARE, ranges, sigma=0.03, doubt=0.04**2 * np.eye(2)).solution
    assert surveyed.r95 == pytest.approx(run(SQUARE, ranges, sigma=0.05).solution.r95)


@pytest.mark.parametrize("freedom", [1, 4, math.inf])
@pytest.mark.parametrize("variances", [[1, 1], [1, 0.01], [1, 0.3, 0.1]])
def test_the_radius_is_the_quantile_of_the_error(variances, freedom):
    rng = np.random.default_rng(0)
    errors = np.linalg.norm(rng.normal(0, np.sqrt(variances), (40_000, len(variances))), axis=1)
    estimated = 1 if freedom == math.inf else np.sqrt(rng.chisquare(freedom, len(errors)) / freedom)
    assert 0.943 < np.mean(errors <= estimated * radius95(np.diag(variances), freedom)) < 0.957


@pytest.mark.parametrize("sigma", [None, 0.1])
def test_r95_and_the_covariance_are_those_of_least_squares(sigma):
    ranges = measure(SQUARE, [4, 6], np.random.default_rng(0), 0.1)
    best = least_squares(lambda x: exact(SQUARE, x) - ranges, [4, 6])
    covariance = np.linalg.inv(best.jac.T @ best.jac) * (sigma**2 if sigma else 2 * best.cost / 3)
    solution = solve(SQUARE, ranges, sigma)
    assert np.array(solution.covariance) == pytest.approx(covariance, rel=1e-3)
    assert solution.r95 == pytest.approx(radius95(covariance, math.inf if sigma else 3), rel=1e-3)


def test_r95_reaches_a_point_that_fits_as_well():
    assert solve(CEILING, exact(CEILING, [2, 4, 1]), 0.01).r95 == pytest.approx(4, abs=0.1)


def test_the_95_percent_ellipse_holds_the_truth_95_percent_of_the_time():
    rng, sigmas, inside = np.random.default_rng(0), [0.03, 0.05, 0.08, 0.12, 0.2], []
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
    assert len(inside) == 250
    assert 0.92 <= np.mean(inside) <= 0.98
