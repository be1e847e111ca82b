"""A track finds the global optimum again, whatever led it astray."""

import numpy as np
import pytest

from agent.methods.locate.track.state import Kept
from benchmarks.memory import MemoryNetwork
from benchmarks.tracking import HALL, errors, follow, ranges, site, smooth, walk

LINE = np.array([[0, 0], [7, 0], [14, 0], [20, 0], [10, 12]], dtype=float)
FEW = 4


@pytest.mark.parametrize("side", [1, -1])
def test_a_mirror_pair_is_ambiguous_until_a_sensor_off_the_line_decides(side):
    path = walk(25) * [1, side]
    fixes = follow(site(LINE), [moment[: 4 + (k >= 15)] for k, moment in enumerate(ranges(path, LINE))])
    assert {fix.status for fix in fixes[:15]} == {"ambiguous"}
    assert {fix.status for fix in fixes[16:]} == {"ok"}
    assert errors(fixes, path)[16:].max() < 0.3


def test_a_track_that_was_led_to_the_mirror_image_leaves_it():
    path = walk(55)
    fixes = follow(site(LINE), ranges(path * [1, -1], LINE)[:40] + ranges(path, LINE)[40:])
    assert errors(fixes, path)[39] > 10
    assert errors(fixes, path)[40 + FEW :].max() < 0.3


@pytest.mark.parametrize("leap", [[1, 0], [-7, 5], [40, -60]])
def test_a_tag_that_is_carried_away_is_found_again_and_not_smoothed_across_the_leap(leap):
    path = walk(45) + np.outer(np.arange(45) >= 30, leap)
    fixes = follow(site(), ranges(path, sigma=0.03))
    for each in fixes, smooth(site(), fixes):
        found = errors(each, path)
        assert found[30 + FEW :].max() < 0.4
        assert found[5:29].max() < 0.2


@pytest.mark.parametrize("trickle", [False, True])
def test_a_long_silence_brings_a_new_search(trickle):
    path = walk(430) + np.outer(np.arange(430) >= 100, [-6, 4])
    moments, seen = ranges(path), [*range(20), *range(420, 430)]
    fixes = follow(site(), [moments[k] for k in seen], trickle)
    assert errors(fixes, path[seen])[20:].max() < 0.3
    assert fixes[-1].motion.since > fixes[19].motion.since


def test_a_track_that_one_sensor_hears_grows_vague_and_is_given_up():
    path = walk(160, pace=0.3)
    moments = [moment if k < 20 or k >= 150 else moment[:1] for k, moment in enumerate(ranges(path))]
    fixes = follow(site(), moments)
    found = errors(fixes, path)
    assert all(fix.status != "ok" or error < 2 * fix.r95 for fix, error in zip(fixes, found, strict=True))
    assert fixes[149].status == "too few sensors"
    assert found[150 + FEW :].max() < 0.3


def test_ranges_in_the_wrong_unit_are_never_ok():
    moments = [[(name, got._replace(value=1000 * got.value)) for name, got in moment] for moment in ranges(walk(25))]
    assert "ok" not in {fix.status for fix in follow(site(), moments)}


def test_a_track_outlives_an_agent_and_is_handed_to_the_one_that_returns():
    path, network, fixes = walk(45), MemoryNetwork(site()), []
    network.run(3)
    for k, moment in enumerate(ranges(path)):
        if k in (15, 30):
            (network.kill if k == 15 else network.start)("s2")
        for name, reading in moment:
            if name in network.nodes:
                network.post(name, [("tag", reading)])
        network.run(3 if k in (0, 15, 30) else 0.5)
        fixes.append(network.nodes["s2" if k > 30 else "s0"].result().solutions["tag"])
    assert [len(fixes[k].agents) for k in (14, 29, 44)] == [len(HALL), len(HALL) - 1, len(HALL)]
    assert len({fix.motion.since for fix in fixes[3:]}) == 1
    assert errors(fixes, path)[3:].max() < 0.3


def test_the_state_is_the_same_after_it_has_travelled(monkeypatch):
    moments = [moment[: 4 + (k >= 8)] for k, moment in enumerate(ranges(walk(12), LINE))]
    direct, read = follow(site(LINE, learn_offset=True), moments), Kept.of
    monkeypatch.setattr(Kept, "of", lambda state: read(state and dict(state)))
    assert [fix.x for fix in follow(site(LINE, learn_offset=True), moments)] == [fix.x for fix in direct]
