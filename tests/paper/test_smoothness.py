"""The paper's U_n has the pieces that the paper gives, and is C^3 at each joint."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from agent.problems.losses import BLEND, huber, paper
from coordinator.study.terms import landscapes
from tests.support.paper import example


def jumps(function, at, reach):
    """In the value and the first four derivatives, from a polynomial fitted on each side. The unit is `reach`."""
    sides = []
    for side in (-1, 1):
        s = side * (1 + np.cos(np.linspace(0.01, np.pi - 0.01, 60))) / 2
        fit = Chebyshev.fit(s, function(at + reach * s), 11)
        sides.append([fit.deriv(order)(0) for order in range(5)])
    return np.abs(np.subtract(*sides))


def g(y, r):
    return paper(y, np.array(r), np.array(1.0))[0]


@pytest.mark.parametrize("r", [1e-3, 1.5, 1e4])
@pytest.mark.parametrize("joint", [0.5 - BLEND, 0.5])
def test_g_is_c3_and_no_smoother_at_each_joint(r, joint):
    found = jumps(lambda y: g(y, r) / (BLEND * r) ** 2, joint * r, BLEND * r)
    assert found[:4].max() < 1e-4
    assert found[4] > 1


def test_the_measure_of_smoothness_sees_the_joint_of_the_huber_loss():
    found = jumps(lambda y: huber(y, np.array(5.0), np.array(1.0))[0], 6, 1)
    assert found[:3] == pytest.approx([0, 0, 2], abs=1e-6)


def test_g_has_its_two_pieces_and_falls_all_the_way_to_the_range():
    y = np.linspace(0, 2, 401)
    assert g(y, 2.0)[y <= 0.9] == pytest.approx(2 - y[y <= 0.9] ** 2)
    assert g(y + 1, 2.0) == pytest.approx((y - 1) ** 2)
    assert (np.diff(g(y, 2.0)) < 0).all()


def along_a_ray(targets):
    """s1's term as a function of the paper's |x| / T, measured from the region's centre, and the paper's R."""
    ranges = {f"t{k}": 1.5 + k for k in range(targets)}
    agents = {"s1": {"position": [1.4, 2.3], "ranges": ranges}}
    topology = example({"agents": agents, "truth": {}, "problem.region": [[-1, 5], [-2, 6]]})
    direction = np.random.default_rng(0).standard_normal((targets, 2))
    direction *= targets / np.linalg.norm(direction)

    def points(rho):
        return np.array([2.0, 2.0]) + np.multiply.outer(rho, direction)

    return landscapes(topology)[0].term, points, 10.0


@pytest.mark.parametrize("targets", [1, 3])
@pytest.mark.parametrize("beyond", [0, 1])
def test_u_n_is_c3_at_both_ends_of_its_outer_joint(targets, beyond):
    term, points, diameter = along_a_ray(targets)
    found = jumps(lambda rho: term(points(rho))[0].sum(-1), diameter + beyond, 1)
    assert found[:4].max() < 1e-6 * found[4]
    assert found[4] > 1


@pytest.mark.parametrize("targets", [1, 3])
def test_u_n_is_the_range_term_within_r_and_a_plain_quadratic_beyond_r_plus_1(targets):
    term, points, diameter = along_a_ray(targets)
    near, far = points(diameter - 1e-9), points(diameter + 1 + 1e-9)
    assert term(near)[0] == pytest.approx((np.linalg.norm(near - [1.4, 2.3], axis=-1) - 1.5 - np.arange(targets)) ** 2)
    assert term(far)[0].sum() == pytest.approx(((far - 2) ** 2).sum())


def test_u_n_is_smooth_at_its_own_sensor():
    term = landscapes(example())[0].term
    assert jumps(lambda s: term(np.array([[-0.6, 0.3]]) + s[:, None, None])[0][:, 0], 0, 0.3).max() < 1e-5


@pytest.mark.parametrize("targets", [1, 3])
def test_the_gradient_of_u_n_matches_finite_differences_in_every_piece(targets):
    term, points, diameter = along_a_ray(targets)
    beside_sensor = np.multiply.outer([0.2, 0.47, 0.8], np.outer(1.5 + np.arange(targets), [0.6, 0.8]))
    beside_sensor += (1.4, 2.3)
    x = np.concatenate([beside_sensor, points(diameter + np.array([-1, 0.2, 0.5, 0.9, 3]))])
    for step in 1e-6 * np.eye(2 * targets).reshape(-1, targets, 2):
        slope = (term(x + step)[0] - term(x - step)[0]).sum(-1) / 2e-6
        assert (term(x)[1] * step).sum((1, 2)) / 1e-6 == pytest.approx(slope, abs=1e-5)
    assert np.array([term(one)[1] for one in x]) == pytest.approx(term(x)[1])
