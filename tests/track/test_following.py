"""What a track gains over fixes from nothing, in any unit, frame and kind of reading."""

import numpy as np
import pytest
from pyproj import Geod

from agent.methods.locate.track import Smoother
from agent.methods.locate.track.smoothing import LAG
from agent.readings import Reading
from benchmarks.tracking import HALL, START, errors, follow, ranges, site, smooth, walk, zigzag

# The root-mean-square error of one moment's least squares in the middle of the hall, with 0.1 m of noise.
SNAPSHOT = 0.091


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.fixture(scope="module")
def walked():
    path = walk(2 * LAG + 60)
    return path, follow(site(), ranges(path))


def test_a_track_beats_single_fixes_and_smoothing_beats_the_track(walked):
    path, fixes = walked
    assert rms(errors(fixes, path)[10:]) < 0.75 * SNAPSHOT
    assert rms(errors(smooth(site(), fixes), path)[10:]) < 0.45 * SNAPSHOT
    assert {fix.status for fix in fixes} == {"ok"}


def test_a_fix_has_its_time_a_velocity_and_a_radius_that_is_neither_bold_nor_timid(walked):
    path, fixes = walked
    assert [fix.time for fix in fixes] == pytest.approx(START + 0.1 * np.arange(len(path)), abs=1e-5, rel=0)
    velocities = np.gradient(path, 0.1, axis=0)[20:]
    assert rms([fix.velocity for fix in fixes[20:]] - velocities) < 0.5 * rms(velocities)
    assert 0.9 < np.mean(errors(fixes, path) <= [fix.r95 for fix in fixes]) < 0.99


def test_a_fix_usually_takes_one_sum(walked):
    rounds = np.array([fix.rounds for fix in walked[1]])
    assert rounds.min() <= len(HALL) + 1
    assert np.mean(rounds == rounds.min()) > 0.9


def test_the_smoother_holds_a_bounded_number_of_fixes_and_gives_each_back_in_order(walked):
    smoother, out = Smoother(site().problem, 2), []
    for count, fix in enumerate(walked[1], 1):
        out += smoother.add(fix)
        assert count - len(out) < 2 * LAG
    assert [fix.time for fix in out + smoother.finish()] == [fix.time for fix in walked[1]]


@pytest.mark.parametrize(("length", "interval"), [(1000.0, 0.001), (0.001, 600.0)])
def test_the_units_of_length_and_time_make_no_difference(walked, length, interval):
    path, fixes = walked[0][:40], walked[1][:40]
    scaled = follow(site(HALL * length), ranges(path * length, HALL * length, 0.1 * length, interval))
    assert np.abs(errors(scaled, path * length) / length - errors(fixes, path))[10:].max() < 0.02


@pytest.mark.parametrize("path", [zigzag(70), walk(70, pace=1.5)], ids=["corners", "fast"])
def test_an_agile_target_is_followed_at_least_as_well_as_by_single_fixes(path):
    assert rms(errors(follow(site(), ranges(path, sigma=0.02)), path)) < 1.2 * SNAPSHOT / 5


def test_blocked_paths_are_left_out():
    path = walk(100)
    found = errors(follow(site(), ranges(path, blocked=0.15)), path)[10:]
    assert rms(found) < SNAPSHOT
    assert found.max() < 0.4


def test_each_reading_counts_at_its_own_time():
    def place(time):
        return np.array([2, 5]) + time * np.array([4, 1])

    times = 0.04 * np.arange(100)
    readings = [
        (f"s{k % 5}", Reading("ranges", float(np.linalg.norm(place(time) - HALL[k % 5])), time))
        for k, time in enumerate(times.tolist())
    ]
    fixes = follow(site(), [readings[k : k + 5] for k in range(0, 100, 5)])[8:]
    assert errors(fixes, [place(fix.time) for fix in fixes]).max() < 0.005


def test_one_or_two_readings_still_give_a_fix():
    path = walk(60)
    moments = [moment if k < 30 else moment[k % 5 : k % 5 + 1 + k % 2] for k, moment in enumerate(ranges(path))]
    fixes = follow(site(), moments)
    assert len({fix.time for fix in fixes}) == 60
    assert {fix.status for fix in fixes} == {"ok"}
    assert errors(fixes, path).max() < 0.4


def test_an_offset_is_learned():
    path = walk(40)
    moments = [[(name, got._replace(value=got.value + 0.8)) for name, got in moment] for moment in ranges(path)]
    fixes = follow(site(learn_offset=True), moments)
    assert fixes[-1].offset == pytest.approx(0.8, abs=0.04)
    assert rms(errors(fixes, path)[10:]) < SNAPSHOT


def test_errors_that_persist_widen_the_radius():
    path, bias = walk(80, pace=0), np.array([0.15, -0.1, 0.1, 0.05, 0.1])
    moments = [
        [(name, got._replace(value=got.value + extra)) for (name, got), extra in zip(moment, bias, strict=True)]
        for moment in ranges(path, sigma=0.02)
    ]
    fixes = follow(site(), moments)[30:]
    assert (errors(fixes, path[30:]) <= [fix.r95 for fix in fixes]).all()


@pytest.mark.parametrize(
    ("kinds", "limit"),
    [
        (["arrivals"] * 5, 0.1),
        (["bearings"] * 5, 0.25),
        (["rssi"] * 5, 0.7),
        (["ranges", "bearings", "rssi", "arrivals", "arrivals"], 0.2),
    ],
    ids=["arrivals", "bearings", "rssi", "mixed"],
)
def test_every_kind_of_reading_is_tracked(kinds, limit):
    path, rng = walk(50), np.random.default_rng(0)

    def read(kind, away, time):
        distance, noise = np.linalg.norm(away), rng.normal()
        return {
            "ranges": distance + 0.1 * noise,
            "arrivals": time + (distance + 0.1 * noise) / 343,
            "bearings": (np.degrees(np.arctan2(*away)) + 1.5 * noise) % 360,
            "rssi": -45 - 25 * np.log10(distance) + noise,
        }[kind]

    moments = [
        [(f"s{n}", Reading(kind, float(read(kind, x - HALL[n], k / 5)), k / 5)) for n, kind in enumerate(kinds)]
        for k, x in enumerate(path)
    ]
    fixes = follow(site(speed=343), moments)[10:]
    assert all(fix.motion and fix.status == "ok" for fix in fixes)
    assert rms(errors(fixes, path[10:])) < limit


def test_a_track_under_a_ceiling_stays_in_its_region():
    sensors, path = np.c_[HALL, np.full(5, 3.0)], walk(60, dimension=3)
    fixes = follow(site(sensors, region=[[0, 20], [0, 15], [0, 3]]), ranges(path, sensors, sigma=0.03))
    assert all(0 <= fix.x[2] <= 3 and fix.status == "ok" for fix in fixes)
    assert rms(errors(fixes, path)[10:]) < 0.1


def test_a_ship_is_tracked_and_smoothed_across_the_date_line():
    geod, rng = Geod(ellps="WGS84"), np.random.default_rng(0)
    sensors = np.array([[59.9, 179.8], [60.1, 179.85], [60.12, -179.8], [59.88, -179.85]])
    lon, lat, _ = geod.fwd(np.full(50, 179.97), np.full(50, 60.0), np.full(50, 80.0), 80.0 * np.arange(50))
    moments = [
        [
            (f"s{n}", Reading("ranges", geod.inv(lon[k], lat[k], at[1], at[0])[2] + rng.normal(0, 5), 10.0 * k))
            for n, at in enumerate(sensors)
        ]
        for k in range(50)
    ]
    topology = site(sensors, frame="wgs84")
    fixes = follow(topology, moments)
    for each, limit in (fixes, 4.0), (smooth(topology, fixes), 2.5):
        found = np.array([fix.x for fix in each])
        assert rms(geod.inv(lon, lat, found[:, 1], found[:, 0])[2][10:]) < limit
    assert fixes[-1].velocity == pytest.approx([8 * np.cos(np.radians(80)), 8 * np.sin(np.radians(80))], abs=0.1)


def test_a_pinned_height_never_gains_a_variance():
    sensors, path = np.c_[HALL, [30, 20, 36, 22, 35]], np.c_[walk(30), np.full(30, 1.8)]
    topology = site(sensors, region=[[0, 20], [0, 15], [1.8, 1.8]])
    fixes = follow(topology, ranges(path, sensors))
    assert {(fix.x[2], *fix.covariance[2]) for fix in fixes + smooth(topology, fixes)} == {(1.8, 0, 0, 0)}
