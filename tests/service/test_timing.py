"""Late, repeated and out-of-order readings, and clocks that are wrong."""

from collections import Counter

import numpy as np
import pytest

from agent.readings import SURVEY, Reading, Readings
from agent.timing import Timekeeper

NOW = 1.8e9


def post(keeper, value, stated, wall, *, target="tag", replace=False):
    """The times of what is taken, and the flaws."""
    sifted = keeper.sift([(target, Reading("ranges", value))], stated, wall, replace)
    return [reading.time for _, reading in sifted.readings], dict(sifted.flaws)


def stream(keeper, clock, *, seconds=6, network=lambda wall: wall):
    """Ten readings a second that come up to 40 ms late. Gives each taken one's error in time, and all flaws."""
    rng, errors, flaws = np.random.default_rng(1), {}, Counter()
    for step in range(10 * seconds):
        taken = NOW + step / 10
        wall = taken + rng.uniform(0, 0.04)
        keeper.note_fix(network(taken - 0.1), wall)
        times, found = post(keeper, step, clock(taken), wall)
        errors.update((step, time - taken) for time in times)
        flaws.update(found)
    return errors, flaws


@pytest.mark.parametrize("track", [False, True])
def test_a_good_clock_is_left_alone_and_a_repeat_counts_once(track):
    keeper = Timekeeper(2, track=track)
    errors, flaws = stream(keeper, lambda time: time)
    assert list(errors.values()) == [0] * 60 and not flaws
    assert post(keeper, 58, NOW + 5.8, NOW + 6) == ([], {"repeated": 1})
    assert post(keeper, 58, NOW + 5.8, NOW + 6, target="other") == ([NOW + 5.8], {})


def test_with_no_time_a_reading_is_of_now_and_never_a_repeat():
    keeper = Timekeeper(None, track=False)
    assert [post(keeper, 1, None, wall) for wall in (NOW, NOW - 99)] == [([NOW], {}), ([NOW - 99], {})]


@pytest.mark.parametrize(("track", "taken"), [(False, []), (True, [NOW - 1])])
@pytest.mark.parametrize("value", [2, None])
def test_an_older_reading_does_not_replace_or_withdraw_a_newer_one_but_a_track_has_use_for_it(track, taken, value):
    keeper = Timekeeper(None, track=track)
    post(keeper, 1, NOW, NOW)
    assert post(keeper, value, NOW - 1, NOW) == (taken, {"out_of_order": 1})
    assert not keeper.sift([("tag", Reading("ranges", 3))], NOW - 2, NOW, True).replace


def test_a_reading_is_as_old_as_its_time_says():
    keeper = Timekeeper(2, track=False)
    keeper.note_fix(NOW, NOW)
    assert post(keeper, 1, NOW - 3, NOW) == ([], {"late": 1})
    assert keeper.sift([("tag", Reading("ranges", 1))], NOW - 1.5, NOW, False).age == 1.5
    assert keeper.sift([(SURVEY, Reading("survey", 1, other="b"))], NOW - 1e6, NOW, False).readings


@pytest.mark.parametrize("ahead", [-NOW, -3600, -30, 3, 3600, 999 * NOW])
def test_a_wrong_clock_is_counted_and_corrected_within_two_seconds(ahead):
    keeper = Timekeeper(2, track=False)
    errors, flaws = stream(keeper, lambda time: time + ahead)
    assert all(abs(errors[step]) < 0.05 for step in range(20, 60))
    assert flaws["wrong_clock"] >= 40 and keeper.offset == pytest.approx(-ahead, abs=0.05)
    assert all(abs(error) < 0.05 for error in errors.values()) or ahead == 3


def test_a_clock_that_is_set_back_and_then_right_is_followed():
    errors, _ = stream(Timekeeper(None, track=False), lambda t: t - 3600 * (3 <= t - NOW < 8), seconds=12)
    assert set(range(55, 120)) <= errors.keys() and max(map(abs, errors.values())) < 0.05


@pytest.mark.parametrize("wild", [NOW + 5, NOW * 1000, 0.0])
def test_one_wild_time_costs_no_other_reading(wild):
    errors, flaws = stream(Timekeeper(2, track=False), lambda time: wild if time == NOW + 3 else time)
    assert [errors[step] for step in range(60) if step != 30] == [0] * 59 and flaws.total() == 1


def test_a_backlog_is_late_and_not_taken_for_a_slow_clock():
    errors, flaws = stream(Timekeeper(2, track=False), lambda time: NOW - 600 + 3 * (time - NOW))
    assert not errors and flaws == {"late": 60}


@pytest.mark.parametrize(("start", "speed"), [(0, 1), (1e9, 0.2), (1e9, 50), (NOW, 20)])
def test_a_recording_that_is_played_to_every_agent_keeps_its_times(start, speed):
    def clock(time):
        return start + speed * (time - NOW)

    errors, _ = stream(Timekeeper(1, track=False), clock, network=clock)
    assert [NOW + step / 10 + errors[step] for step in range(60)] == pytest.approx(
        [clock(NOW + step / 10) for step in range(60)], rel=0, abs=1e-3
    )


def test_a_recording_that_begins_again_is_soon_taken_again():
    keeper, taken = Timekeeper(1, track=False), []
    for step in range(400):
        for time in post(keeper, step, step % 300 / 10, NOW + step / 10)[0]:
            keeper.note_fix(time, NOW + step / 10)
            taken.append(step)
    assert set(range(330, 400)) <= set(taken)


def test_a_track_holds_its_readings_in_order_of_time():
    readings = Readings([("tag", Reading("ranges", 1.0, time)) for time in (2.0, 1.0, 3.0)], None, 0.0, track=True)
    assert [reading.time for reading in readings.of("tag")] == [1.0, 2.0, 3.0]


def test_each_reading_expires_at_its_own_age():
    readings = Readings({"a": 1.0}, 2.0, 10.0)
    readings.submit({"b": 1.0}, 9.0)
    readings.submit({"c": 1.0}, 11.0)
    left = [readings.expire(now) or readings.targets() for now in (10.5, 11.5, 12.5, 13.5)]
    assert left == [["a", "b", "c"], ["a", "c"], ["c"], []]
