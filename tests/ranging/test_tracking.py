import numpy as np
import pytest

from benchmarks.central import KINDS, Layout, measure, random_layout
from coordinator.simulate import Simulation

HEXAGON = np.array([[0, 0], [10, -1], [20, 0], [20, 12], [10, 13], [0, 12.0]])


def feed(simulation, layout):
    return simulation.solve({name: {"tag": r} for name, r in zip(layout.names, layout.ranges, strict=True)})


def follow(layout, path, rng, offset=0.0):
    simulation = Simulation(layout.topology())
    for point in path:
        layout.ranges = measure(layout.positions, point, rng, 0.02) + offset
        yield feed(simulation, layout)


def test_a_tracked_fix_is_the_optimum_in_fewer_rounds():
    layout, rounds = Layout(HEXAGON, np.ones(6)), []
    for result in follow(layout, np.linspace([3, 3], [6, 5], 12), np.random.default_rng(0)):
        assert layout.is_optimum(result.solutions["tag"].x)
        rounds.append(result.rounds)
    assert np.median(rounds[1:]) < rounds[0] <= 50


@pytest.mark.parametrize("kind", KINDS)
def test_tracking_recovers_at_once_when_the_target_jumps(kind):
    rng = np.random.default_rng(5)
    layout = random_layout(kind, rng)
    for result in follow(layout, rng.uniform(*KINDS[kind][2], (5, layout.positions.shape[1])), rng):
        assert layout.is_optimum(result.solutions["tag"].x)


def test_a_jump_to_the_mirror_image_is_followed():
    layout = Layout(np.array([[0, 0], [10, 0.6], [20, -0.5], [30, 0.4]]), np.ones(4))
    path = [[12, 6], [12, 6.1], [12, -6], [12, 6]]
    found = [result.solutions["tag"].x for result in follow(layout, path, np.random.default_rng(0))]
    assert np.array(found) == pytest.approx(np.array(path), abs=0.1)


def test_targets_come_and_go():
    simulation = Simulation(Layout(HEXAGON, np.ones(6)).topology())

    def see(**targets):
        readings = {f"s{n}": {t: np.linalg.norm(p - x) for t, x in targets.items()} for n, p in enumerate(HEXAGON)}
        return simulation.solve(readings, replace=True)

    assert list(see(a=[1, 2]).solutions) == ["a"]
    assert see(a=[1, 2], b=[9, 9]).solutions["b"].x == pytest.approx([9, 9])
    assert list(see(b=[9, 9]).solutions) == ["b"]
    assert (see().status, see().solutions) == ("waiting", {})


@pytest.mark.parametrize("offset", [0.5, -0.3])
@pytest.mark.parametrize("loss", [{}, {"loss": "cauchy", "loss_scale": 0.06}], ids=["squared", "cauchy"])
def test_a_common_offset_is_learned_from_past_readings_only(offset, loss):
    layout, path = Layout(HEXAGON, np.ones(6), {"learn_offset": True} | loss), np.linspace([2, 2], [5, 3], 15)
    first, *_, last = (result.solutions["tag"] for result in follow(layout, path, np.random.default_rng(0), offset))
    assert first.offset == 0
    assert np.linalg.norm(first.x - path[0]) > 0.1
    assert last.offset == pytest.approx(offset, abs=0.02)
    assert np.linalg.norm(last.x - path[-1]) < 0.04


def test_an_offset_that_cannot_be_told_from_position_is_left_alone():
    layout, path = Layout(HEXAGON / 10, np.ones(6), {"learn_offset": True}), np.linspace([30, 20], [32, 22], 12)
    results = follow(layout, path, np.random.default_rng(0), offset=0.5)
    assert [result.solutions["tag"].offset for result in results] == [0] * 12
