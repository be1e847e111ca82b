"""Readings as they really come: one by one, late, twice, and stamped by wrong clocks."""

import numpy as np
import pytest

from agent.methods.locate.track import memo
from benchmarks.tracking import START, errors, follow, ranges, site, walk

PATH = walk(30, pace=0.3)
MOMENTS = ranges(PATH)


def points(fixes):
    return np.array([fix.x for fix in fixes])


def shifted(moments, seconds, sensors):
    return [
        [(name, got._replace(time=got.time + seconds * (name in sensors))) for name, got in moment]
        for moment in moments
    ]


@pytest.fixture(scope="module")
def replayed():
    return follow(site(), MOMENTS)


def test_readings_that_come_one_by_one_give_what_a_replay_gives(replayed):
    rng = np.random.default_rng(0)
    live = follow(site(), [[moment[n] for n in rng.permutation(5)] for moment in MOMENTS], trickle=True)
    assert np.abs(points(live) - points(replayed))[10:].max() < 0.03
    assert live[-1].discarded == {"repeated": 0, "late": 0, "off_clock": 0}


def test_repeated_and_late_readings_change_nothing_and_are_counted(replayed):
    moments = [list(moment) for moment in MOMENTS]
    moments[12] += [MOMENTS[12][0], MOMENTS[11][1]]
    moments[20] += [(name, got._replace(value=got.value + 0.1)) for name, got in MOMENTS[3]]
    fixes = follow(site(), moments)
    assert points(fixes) == pytest.approx(points(replayed), abs=1e-9)
    assert fixes[-1].discarded["late"] == 5


def test_a_reading_that_is_a_little_out_of_order_is_used_at_its_own_time():
    moments = [moment[1:] + MOMENTS[k - 2][:1] * (k >= 2) for k, moment in enumerate(MOMENTS)]
    fixes = follow(site(), moments)
    assert [fix.time for fix in fixes[4:]] == pytest.approx(START + 0.1 * np.arange(4, 30), abs=1e-5, rel=0)
    assert (fixes[-1].sensors, fixes[-1].discarded["late"]) == (5, 0)
    assert errors(fixes, PATH)[4:].max() < 0.3


@pytest.mark.parametrize(("seconds", "trickle"), [(3600, True), (-3600, True), (0.6, True), (1e9, False)])
def test_a_sensor_with_a_wrong_clock_does_no_harm_and_is_counted(seconds, trickle):
    fixes = follow(site(), shifted(MOMENTS, seconds, {"s1"}), trickle)
    assert [fix.time for fix in fixes] == pytest.approx(START + 0.1 * np.arange(30), abs=1e-3, rel=0)
    assert errors(fixes, PATH)[2:].max() < 0.3
    assert fixes[-1].discarded["off_clock"] >= 15


def test_one_stamp_from_the_future_does_not_silence_its_sensor():
    fixes = follow(site(), MOMENTS[:10] + shifted(MOMENTS[10:11], 1e6, {"s0"}) + MOMENTS[11:])
    assert [fix.sensors for fix in fixes[9:13]] == [5, 4, 5, 5]


def test_when_all_the_clocks_are_set_back_the_track_starts_again():
    fixes = follow(site(), MOMENTS[:10] + shifted(MOMENTS[10:], -3600, {f"s{n}" for n in range(5)}))
    assert fixes[-1].time == pytest.approx(START + 2.9 - 3600, abs=1e-5, rel=0)
    assert errors(fixes, PATH)[22:].max() < 0.3


def test_a_short_pause_is_not_taken_for_a_wrong_clock():
    fixes = follow(site(), [*MOMENTS[:15], MOMENTS[17][:2], MOMENTS[18]])
    assert fixes[15].time == pytest.approx(START + 1.7, abs=1e-5, rel=0)


def test_agents_that_share_no_arithmetic_give_the_same_fixes(replayed, monkeypatch):
    monkeypatch.setattr(memo, "_contents", lambda _: object())
    assert [fix.x for fix in follow(site(), MOMENTS)] == [fix.x for fix in replayed]
