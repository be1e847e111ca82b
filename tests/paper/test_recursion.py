"""The agents' steps against the paper's equation, written out again with plain loops."""

import math

import numpy as np
import pytest

from agent.draws import link_up, normals
from agent.methods.paper import first_stable_round, overshoot
from agent.topology import Paper
from coordinator.simulate import simulate
from coordinator.study.terms import plans
from tests.support.paper import example, objective

STEPS = 300  # more than one block of draws


def transcription(topology, first, gradient_of):
    """x_n(t+1) = x_n - beta_t sum_l (x_n - x_l) - alpha_t (grad U_n(x_n) + zeta_n) + gamma_t w_n"""
    method, seed, names = topology.method, topology.seed, list(topology.agents)
    ring = {name: (names[n - 1], names[(n + 1) % len(names)]) for n, name in enumerate(names)}
    w = {n: normals(seed, "annealing", n, (1, 2)) for n in names}
    zeta = {n: normals(seed, "gradient", n, (1, 2)) for n in names}
    up = {(n, other): link_up(seed, n, other, topology.link_failure) for n in names for other in ring[n]}
    x = {n: np.array(method.start) for n in names}
    for t in range(first, first + method.rounds):
        alpha = method.c_alpha / t
        beta = method.c_beta / t**method.tau_beta
        gamma = method.c_gamma / (t ** (1 / 2) * math.sqrt(math.log(math.log(t))))
        x = {
            n: x[n]
            - beta * sum(x[n] - x[other] for other in ring[n] if up[n, other][t])
            - alpha * (gradient_of(topology.agents[n], x[n]) + method.gradient_noise * zeta[n][t][0])
            + gamma * w[n][t][0]
            for n in names
        }
    return x


def squared_range_gradient(entry, x):
    distance = math.dist(x, entry.position)
    return 2 * (distance - entry.ranges["target"]) * (x - entry.position) / distance


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"link_failure": 0.4},
        {"method.gradient_noise": 0.5},
        {"method.c_alpha": 3, "method.c_beta": 0.2, "method.tau_beta": 0.4, "method.c_gamma": 0.6},
    ],
    ids=str,
)
def test_the_network_follows_the_papers_equation(changes):
    topology = example({"problem.loss": "squared", "method.rounds": STEPS, "method.first_round": 20} | changes)
    expected, result = transcription(topology, 20, squared_range_gradient), simulate(topology)
    assert (result.status, result.rounds) == ("finished", STEPS)
    for name, x in expected.items():
        assert result.agents[name]["target"] == pytest.approx(x, abs=1e-10)
    assert result.solutions["target"].x == pytest.approx(np.mean(list(expected.values()), axis=0), abs=1e-10)


def test_a_python_objective_follows_the_same_equation(tmp_path):
    method = {"name": "paper", "c_alpha": 1, "first_round": 10, "rounds": 50, "start": [1, -1]}
    topology = objective(tmp_path, "(x * x).sum() + np.sin(k * x).sum(), 2 * x + k * np.cos(k * x)", method=method)
    expected = transcription(topology, 10, lambda entry, x: 2 * x + (k := entry.params["k"]) * np.cos(k * x))
    for name, own in simulate(topology).agents.items():
        assert own["x"] == pytest.approx(expected[name], abs=1e-10)


def test_the_first_round_is_by_default_the_first_stable_one():
    # 2 * 8 / t + 4 * 0.3 / t^(1/4) is 2.11 at t = 11, and 1.98 at t = 12.
    assert {plan.first_round for plan in plans(example({"method.first_round": None}))} == {12}
    assert overshoot(Paper(name="paper"), 11, 2, 4) == pytest.approx(1.113, abs=1e-3)
    assert first_stable_round(Paper(name="paper", c_alpha=0.1), 2, 4) == 3


def test_steps_that_are_never_stable_are_refused():
    result = simulate(example({"method.first_round": None, "method.c_beta": 1, "method.tau_beta": 0}))
    assert result.status == "stalled"
    assert "no round has stable steps" in result.reason


def test_the_printed_step_size_diverges_from_the_earliest_round():
    result = simulate(example({"method.c_alpha": 40, "method.first_round": 3}))
    assert result.status == "stalled"
    assert "diverged" in result.reason


@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_first_round_finds_one_steep_axis_among_many_even_through_noise(tmp_path, noise):
    steep = "np.r_[100, np.ones(19)]"
    value = f"({steep} * x * x).sum(), 2 * {steep} * x + {noise} * rng.standard_normal(20)"
    topology = objective(tmp_path, value, d=20, method={"name": "paper", "c_alpha": 1})
    firsts = {plans(topology.changed({"seed": seed}))[0].first_round for seed in (1, 2)}
    assert len(firsts) == 1
    assert 200 / 2 < firsts.pop() < 200


def test_precise_sensors_start_late_enough_to_be_stable():
    sigmas = {f"agents.s{n}.sigma": 0.05 for n in range(1, 6)}
    result = simulate(example({"method.first_round": None, "method.rounds": 200, "method.start": [0.5, -0.7]} | sigmas))
    assert result.status == "finished"
    assert np.abs(result.solutions["target"].x).max() < 3
