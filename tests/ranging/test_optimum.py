import numpy as np
import pytest
from pyproj import Geod, Transformer
from scipy.optimize import least_squares

import annealnet
from benchmarks.central import KINDS, Layout, measure, random_layout


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e3, 0), (1e-6, 0), (1, 7e6)])
def test_every_agent_holds_the_central_optimum_in_any_unit(kind, unit, origin):
    layout = random_layout(kind, np.random.default_rng([len(kind), int(np.log10(unit)) + 9]), unit, origin)
    result = annealnet.simulate(layout.topology())
    x = result.solutions["tag"].x
    assert result.status == "converged"
    assert layout.is_optimum(x)
    assert result.solutions["tag"].cost == pytest.approx(layout.cost(x), rel=1e-5)
    assert result.agents == {name: {"tag": x} for name in layout.names}


@pytest.mark.parametrize("links", ["ring", "line", "star", "complete", {"radius": 25}])
@pytest.mark.parametrize("link_failure", [0, 0.6])
def test_links_change_the_rounds_but_not_the_answer(links, link_failure):
    layout = random_layout("tunnel", np.random.default_rng(3))
    result = annealnet.simulate(layout.topology(links=links, link_failure=link_failure))
    assert result.solutions["tag"].x == pytest.approx(layout.optimum(), abs=1e-6)
    assert (result.rounds > annealnet.simulate(layout.topology(links=links)).rounds) == bool(link_failure)


def test_huber_matches_scipy():
    layout = random_layout("blocked", np.random.default_rng(1))
    layout.problem["loss"] = "huber"
    assert layout.is_optimum(annealnet.simulate(layout.topology()).solutions["tag"].x)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_robust_loss_needs_no_scale(unit):
    positions = np.array([[0, 0], [10, 0], [10, 10], [0, 10], [5, -3], [-3, 5.0]])
    ranges = np.linalg.norm(positions - [3, 4], axis=1) + np.array([6, 0, 0, 0, 0, 0])
    result = annealnet.simulate(Layout(positions * unit, ranges * unit, {"loss": "cauchy"}).topology())
    assert np.divide(result.solutions["tag"].x, unit) == pytest.approx([3, 4], abs=1e-3)


def test_the_example_deceives_plain_descent_but_not_the_network():
    topology = annealnet.load("examples/five-sensors.yaml")
    entries = topology.agents.values()
    layout = Layout(np.array([e.position for e in entries]), np.array([e.ranges["target"] for e in entries]))
    trapped, solution = least_squares(layout.errors, layout.positions.mean(0)).x, annealnet.simulate(topology).solutions
    assert solution["target"].x == pytest.approx(topology.truth["target"], abs=0.05)
    assert solution["target"].alternatives[0].x == pytest.approx(trapped, abs=1e-3)


def test_each_target_is_solved_from_the_sensors_that_hear_it():
    rng = np.random.default_rng(0)
    positions, targets = rng.uniform(0, 30, (8, 2)), dict(zip("abcdefgh", rng.uniform(0, 30, (8, 2)), strict=True))
    agents = {"relay": {"position": [0, 0]}}
    for n, position in enumerate(positions):
        heard = [name for k, name in enumerate(targets) if (n + k) % 8 < 4]
        agents[f"s{n}"] = {"position": position, "ranges": {t: np.linalg.norm(position - targets[t]) for t in heard}}
    result = annealnet.simulate({"agents": agents})
    for name, true in targets.items():
        assert result.agents["relay"][name] == pytest.approx(true, abs=1e-6)
        assert result.solutions[name].sensors == 4


def test_sigma_gives_weighted_least_squares():
    rng = np.random.default_rng(0)
    layout, sigmas = random_layout("room", rng), np.array([0.01, 0.05, 0.1, 0.5, 2])
    changes = {f"agents.{name}.sigma": sigma for name, sigma in zip(layout.names, sigmas, strict=True)}
    expected = least_squares(lambda x: layout.errors(x) / sigmas, layout.optimum(), xtol=1e-14, ftol=1e-14).x
    assert annealnet.simulate(layout.topology().changed(changes)).solutions["tag"].x == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(15))
def test_a_constrained_answer_matches_scipys_bounded_solver(seed):
    rng = np.random.default_rng(seed)
    layout = random_layout(list(KINDS)[seed % len(KINDS)], rng)
    low = rng.uniform(-8, 12, layout.positions.shape[1])
    layout.problem["region"] = np.c_[low, low + rng.uniform(1, 15, len(low))].tolist()
    x = annealnet.simulate(layout.topology()).solutions["tag"].x
    assert all(low <= value <= high for value, (low, high) in zip(x, layout.problem["region"], strict=True))
    assert layout.is_optimum(x)


@pytest.mark.parametrize(
    ("sensors", "target"),
    [
        ([[48.1, 11.5], [48.1001, 11.5002], [48.0999, 11.5003]], [48.10005, 11.5001]),
        ([[-17.1, 179.8], [-16.7, -179.7], [-17.6, -179.9], [-16.5, 179.5]], [-17.0, -179.95]),
        ([[51.5, -0.1], [40.7, -74.0], [-33.9, 18.4], [35.7, 139.7]], [-12.0, -77.0]),
        ([[89.5, 0], [89.4, 120], [89.6, -110]], [89.95, 33]),
    ],
    ids=["metres", "date line", "continents", "pole"],
)
def test_wgs84_ranges_run_along_the_ellipsoid(sensors, target):
    ranges = [Geod(ellps="WGS84").inv(lon, lat, target[1], target[0])[2] for lat, lon in sensors]
    result = annealnet.simulate(Layout(np.array(sensors), np.array(ranges), {"frame": "wgs84"}).topology())
    assert result.solutions["tag"].x == pytest.approx(target, abs=1e-6)


@pytest.mark.parametrize("longitudes", [[179, -179], [179, 181], [-181, -179]])
def test_wgs84_with_heights_uses_straight_lines_and_a_region_may_cross_the_date_line(longitudes):
    sensors, target = np.array([[10, 179.99, 5], [10.02, -179.99, 9], [9.99, -179.98, 2]]), [10.003, -179.995, 800]
    cartesian = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
    ranges = np.linalg.norm(np.transpose(cartesian(*sensors.T)) - cartesian(*target), axis=1)
    problem = {"frame": "wgs84", "region": [[9, 11], longitudes, [0, 5000]]}
    solution = annealnet.simulate(Layout(sensors, ranges, problem).topology()).solutions["tag"]
    assert solution.x == pytest.approx(target, rel=1e-7)
    assert not solution.ambiguous


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sensors", [2, 8])
def test_agents_whose_machines_round_differently_still_agree(kind, sensors, monkeypatch):
    rng, eigh = np.random.default_rng(0), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: eigh(matrix * rng.normal(1, 3e-16, matrix.shape)))
    layout = random_layout(kind, rng)
    layout = layout.among(layout.names[-sensors:])
    result, best = annealnet.simulate(layout.topology()), layout.optimum()
    assert result.status == "converged"
    assert all(layout.is_optimum(held["tag"], best) for held in result.agents.values())


def test_a_ring_of_thirty_reaches_the_optimum():
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 100, (30, 2))
    layout = Layout(positions, measure(positions, [130, 20], rng))
    assert layout.is_optimum(annealnet.simulate(layout.topology()).solutions["tag"].x)


def test_a_hundred_agents_reach_the_optimum_within_a_thousand_rounds():
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 100, (100, 2))
    layout = Layout(positions, measure(positions, [30, 70], rng))
    result = annealnet.simulate(layout.topology(links={"radius": 22}))
    assert layout.is_optimum(result.solutions["tag"].x)
    assert result.rounds <= 1000
