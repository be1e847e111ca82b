"""Arrivals in a recording."""

import math
from decimal import Decimal

import pytest

from agent.topology import build
from coordinator.replay.recording import Recording
from tests.support.replaying import SENSORS, table

LIGHT = 299_792_458
TOPOLOGY = build({"agents": {name: {"position": point} for name, point in SENSORS.items()}})


def emission(clock, point, times, sensors=SENSORS):
    flights = (Decimal(f"{math.dist(SENSORS[name], point) / LIGHT:.13f}") for name in sensors)
    return [
        [time, name, "tag", Decimal(clock) + flight] for time, name, flight in zip(times, sensors, flights, strict=True)
    ]


@pytest.fixture
def windows(tmp_path):
    def windows(rows, header="arrival", **options):
        (tmp_path / "log.csv").write_text(table([["time", "sensor", "target", header], *rows]), encoding="utf-8")
        return [seen["tag"].readings for seen, _ in Recording(tmp_path / "log.csv", TOPOLOGY, 1).windows(**options)]

    return windows


def assert_from(readings, point):
    """The differences of the arrivals are those of one emission at this point, to a millimetre."""
    (sensor, first), *others = readings
    for name, reading in others:
        further = (reading.value - first.value + (reading.fine - first.fine)) * LIGHT
        assert further == pytest.approx(math.dist(SENSORS[name], point) - math.dist(SENSORS[sensor], point), abs=1e-3)
        assert reading.time == first.time


@pytest.mark.parametrize(("header", "factor"), [("arrival", 1), ("arrival (ns)", 10**9)])
def test_a_large_clock_value_keeps_its_digits(windows, header, factor):
    rows = [[*row[:3], row[3] * factor] for row in emission("1715938200.25", (2, 3), [0.5] * 4)]
    [readings] = windows(rows, header)
    assert len(readings) == 4
    assert_from(readings, (2, 3))


@pytest.mark.parametrize("clocks", [("7.1", "7.3", "7.5"), ("0", "0", "0")], ids=["running", "from zero"])
def test_emissions_that_different_sensors_missed_are_not_mixed(windows, clocks):
    points, names = [(2, 3), (5, 1), (8, 8)], list(SENSORS)
    rows = emission(clocks[0], points[0], [0.1] * 3, names[1:]) + emission(clocks[1], points[1], [0.3] * 4)
    rows += emission(clocks[2], points[2], [0.5] * 3, names[:3])
    [fullest], [every] = windows(rows), windows(rows, every=True)
    assert len(fullest) == 4
    assert_from(fullest, points[1])
    for readings, point in zip((every[:3], every[3:7], every[7:]), points, strict=True):
        assert_from(readings, point)


def test_an_emission_is_not_cut_by_the_end_of_a_window(windows):
    rows = emission(5, (2, 3), [0.98, 0.99, 1.0, 1.01]) + emission(6, (8, 8), [1.98, 1.99, 2.0, 2.01])
    first, second = windows(rows, max_age=5)
    assert len(first) == len(second) == 4
    assert_from(first, (2, 3))
    assert_from(second, (8, 8))


def test_emissions_that_a_coarse_clock_stamps_alike_get_times_of_their_own(windows):
    [every] = windows(emission("5.1", (2, 3), [5] * 4) + emission("5.6", (8, 8), [5] * 4), every=True)
    assert [reading.time for _, reading in every] == pytest.approx([5] * 4 + [5.5] * 4)
