import numpy as np
import pytest

from agent.problems.losses import LOSSES
from agent.problems.sensing import KINDS, Fit, Sensor, Terms
from agent.readings import Reading
from agent.topology.schema import AgentEntry, Ranging

TARGETS, RANGES = ("far", "near", "unheard"), {"far": 9.0, "near": 2.0}


def sensor_and_term(position, sigma=0.5, **problem):
    sensor = Sensor(Ranging(**problem), AgentEntry(position=position, sigma=sigma))
    return sensor, sensor.term(TARGETS, RANGES)


@pytest.mark.parametrize(
    ("loss", "error", "expected"),
    [("squared", 3, 9), ("huber", 1, 1), ("huber", -3, 8), ("cauchy", 2, 4 * np.log(2)), ("paper", -9, 49)],
)
def test_each_loss_has_its_documented_value(loss, error, expected):
    value, _, _ = LOSSES[loss](np.array([10.0 + error]), np.array([10.0]), np.array([2.0]))
    assert value == pytest.approx([expected])


@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_has_the_derivatives_that_finite_differences_give(loss):
    y, r, c, h = np.linspace(0.013, 8, 1500), np.array([4.0]), np.array([0.7]), 1e-6
    (_, slope, curvature), above, below = (LOSSES[loss](y + shift, r, c) for shift in (0, h, -h))
    assert slope == pytest.approx((above[0] - below[0]) / (2 * h), abs=1e-6)
    assert curvature + 0 * y == pytest.approx((above[1] - below[1]) / (2 * h), abs=1e-5)


@pytest.mark.parametrize(("kind", "loss"), [*(("ranges", loss) for loss in LOSSES), *((k, "cauchy") for k in KINDS)])
@pytest.mark.parametrize(
    ("frame", "position"),
    [("cartesian", [1, 2]), ("cartesian", [1, 2, 3]), ("wgs84", [61, 179.99999]), ("wgs84", [-33, 18, 40])],
)
def test_gradient_and_hessian_match_finite_differences(kind, loss, frame, position):
    problem = Ranging(loss=loss, loss_scale=0.7, frame=frame, speed=343)
    sigma = {"ranges": 0.5, "arrivals": 0.002, "bearings": 30, "rssi": 4}
    sensor = Sensor(problem, AgentEntry(position=position, sigma=sigma, heading=40))
    readings = [Reading(kind, {"ranges": 9, "arrivals": 0.01, "bearings": 100, "rssi": -70}[kind])]
    d, h, move = len(position), 2e-4, sensor.space.move
    x = move(np.tile(sensor.position, (20, 1)), np.random.default_rng(0).normal(0, 4, (20, d)))

    def at(points):
        return Fit(sensor.expand(readings, Terms(10), points, {}), d)

    for axis, step in enumerate(h * np.eye(d)):
        above, below = (at(move(x, sign * step + 0 * x)) for sign in (1, -1))
        assert at(x).gradient[:, axis] == pytest.approx((above.cost - below.cost) / (2 * h), abs=2e-3)
        assert at(x).hessian[..., axis] == pytest.approx((above.gradient - below.gradient) / (2 * h), abs=2e-3)


@pytest.mark.parametrize("loss", LOSSES)
def test_both_methods_see_the_same_term(loss):
    sensor, term = sensor_and_term([1, 2], loss=loss)
    x = np.random.default_rng(0).normal(0, 4, (50, 3, 2))
    fit, (cost, gradient) = Fit(sensor.expand([Reading("ranges", 9.0)], Terms(10), x[:, 0], {}), 2), term(x)
    assert fit.cost == pytest.approx(cost[:, 0])
    assert fit.gradient == pytest.approx(gradient[:, 0])


def test_sigma_weights_a_term_and_an_unheard_target_costs_nothing():
    _, term = sensor_and_term([0, 0], sigma=0.5)
    cost, gradient = term(np.tile([3.0, 4.0], (3, 1)))
    assert cost.tolist() == [64, 36, 0]
    assert gradient[2].tolist() == [0, 0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_on_the_sensor_has_a_finite_term(kind):
    sensor, _ = sensor_and_term([1, 2])
    assert np.isfinite(sensor.expand([Reading(kind, 3.0)], Terms(10, bare=False), sensor.position[None], {})).all()
