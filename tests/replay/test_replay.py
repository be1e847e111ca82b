import csv
import math
import random
from datetime import UTC, datetime, timedelta

import pytest

from agent.service.client import client
from coordinator.observer.showing import Showing
from tests.support.replaying import HEADER, POINTS, ROWS, SENSORS, sighting, table


def test_each_window_gives_a_fix_at_the_mean_time_of_each_sensors_last_reading(replay):
    done = replay([[0.1, "d", "tag", 99], *ROWS])
    assert done.returncode == 0
    assert done.points == [(2, 3), (2.5, 3), (8, 8)]
    assert [(fix["time"], fix["status"], fix["sensors"]) for fix in done.fixes] == [
        (time, "ok", "4") for time in ("0.115", "0.315", "0.715")
    ]


def test_a_window_with_too_few_sensors_is_reported_and_not_guessed(replay):
    done = replay(ROWS + sighting(0.1, (5, 5), "other", ["007", "no"]))
    [fix] = [fix for fix in done.fixes if fix["target"] == "other"]
    assert (fix["x"], fix["status"], fix["sensors"]) == ("", "too few sensors", "2")
    assert "3 ok, 1 too few sensors" in done.stderr


def test_a_region_makes_two_sensors_enough(replay):
    done = replay(sighting(0, (4, 5), sensors=["007", "no"]), problem="{region: [[0, 10], [0, 10]]}")
    assert done.points == [(4, 5)]


def test_max_age_lets_a_reading_outlast_its_window(replay):
    rows = sighting(0, (2, 3)) + sighting(0.2, (2, 3), sensors=["d"]) + sighting(0.9, (2, 3), sensors=["d"])
    assert [fix["status"] for fix in replay(rows, problem="{max_age: 0.5}").fixes] == ["ok", "ok", "too few sensors"]


def test_garbage_is_set_aside_and_counted_and_the_fix_goes_ahead(replay):
    garbage = [[0.35, name, "tag", bad] for name, bad in zip(SENSORS, [-4500, "", "NaN", 1.7e9], strict=True)]
    done = replay([*ROWS, *garbage, [0.75, "d", "tag", 5000]])
    assert done.points == [(2, 3), (2.5, 3), (8, 8)]
    assert [fix["set_aside"] for fix in done.fixes] == ["0", "4", "1"]
    assert "readings set aside: 5 (2 absurd, 1 empty, 1 negative, 1 not finite)" in done.stderr


def test_a_last_row_that_a_killed_logger_cut_short_is_left_out(replay):
    done = replay(table([HEADER, *ROWS]).encode() + b"0.81,n")
    assert done.points == [(2, 3), (2.5, 3), (8, 8)]
    assert "ranges.csv:14: the last row is cut short" in done.stderr


def as_saved_by_people():
    commas = [[str(cell).replace(".", ",") for cell in row] for row in ROWS]
    yield "semicolons", table([["Messung 3"], [], HEADER, *commas, [";;;"]], ";", "\r\n").encode("cp1252")
    shuffled = [[row[3], "", row[1].upper(), row[0], row[2]] for row in random.Random(0).sample(ROWS, len(ROWS))]
    yield "shuffled", table([[" Range ", "note", "SENSOR", "Time", "Target"], *shuffled], "\t").encode("utf-16")
    cased = [[*row[:2], "TAG" if n % 5 == 0 else "tag", row[3]] for n, row in enumerate(ROWS)]
    yield "letter case", table([HEADER, *cased]).encode()
    start = datetime(2025, 3, 1, 12, tzinfo=UTC)
    stamped = [[(start + timedelta(seconds=row[0])).isoformat(), *row[1:]] for row in ROWS]
    yield "timestamps", table([HEADER, *stamped]).encode("utf-8-sig")
    scaled = [[round(row[0] * 1000), *row[1:3], round(row[3] * 1000, 4)] for row in ROWS]
    yield "units", table([["time (ms)", "sensor", "target", "range (mm)"], *scaled]).encode()


@pytest.mark.parametrize("content", [pytest.param(content, id=name) for name, content in as_saved_by_people()])
def test_a_file_as_people_save_it_gives_the_same_fixes(replay, content):
    done = replay(content, unit=" (m)")
    assert done.points == [(2, 3), (2.5, 3), (8, 8)]
    assert [fix["sensors"] for fix in done.fixes] == ["4"] * 3


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ([[1, "7", "tag", 2]], "ranges.csv:1: there are no readings from a sensor of the topology"),
        ([["soon", "d", "tag", 2]], "ranges.csv:2: time: 'soon' is neither seconds nor an ISO timestamp"),
        ([[1, "d", "", 2]], "ranges.csv:2: the target has no name"),
        ([], "ranges.csv:1: there are no readings"),
        (b"time,sensor,target,range_mm\n0,d,tag,5\n", "ranges.csv:1: 'range_mm' is in mm, but the sensors'"),
    ],
)
def test_a_bad_recording_is_refused_with_its_line_before_any_output(replay, ranges, message):
    done = replay(ranges)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_truth_is_interpolated_and_the_track_is_drawn(replay, tmp_path):
    (tmp_path / "truth.csv").write_text("Time;Target;X;Y\n0,515;TAG;3;4\n0,115;TAG;2;4\n")
    done = replay(ROWS, "--truth", "truth.csv", "--plot", "track.svg")
    assert "error over 2 fixes: median 1, 90th percentile 1" in done.stderr
    assert "Küche" in (tmp_path / "track.svg").read_text(encoding="utf-8")


def test_truth_on_another_clock_is_refused(replay, tmp_path):
    (tmp_path / "truth.csv").write_text("time,target,x,y\n500,tag,1,1\n501,tag,1,1\n")
    assert "none of its times falls within the recording" in replay(ROWS, "--truth", "truth.csv").stderr


def test_a_name_cannot_become_a_formula(replay):
    assert replay(sighting(0, (2, 3), "=1+1")).fixes[0]["target"] == "'=1+1"


def test_names_come_out_as_utf8_in_any_locale(replay, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert replay(sighting(0, (2, 3), "Bär"), piped=True).fixes[0]["target"] == "Bär"


def test_three_decimals_after_a_comma_are_not_thousands(replay):
    rows = [
        ["1,000", name, "tag", f"{math.dist(point, (4, 5)):.3f}".replace(".", ",")] for name, point in SENSORS.items()
    ]
    assert replay(table([HEADER, *rows], ";").encode()).points == [pytest.approx((4, 5), abs=2e-3)]


def test_real_agents_give_the_same_fixes(replay):
    rows = ROWS + sighting(0.3, (6, 1), "other")
    simulated, real = (replay(rows, *flags).fixes for flags in ([], ["--network"]))
    assert len(real) == 4
    assert [fix | {"rounds": 0} for fix in real] == [fix | {"rounds": 0} for fix in simulated]


def test_the_dashboard_shows_the_fixes(replay, monkeypatch):
    def look(shown):
        shown.write()
        with client() as http:
            served.extend(csv.DictReader(http.get(f"{shown.url}fixes.csv").text.splitlines()))

    served = []
    monkeypatch.delenv("ANNEALNET_TOKEN", raising=False)
    monkeypatch.setattr(Showing, "stay", look)
    done = replay(ROWS, "--observe", "--port", "0")
    assert [(round(float(fix["x"]), 3), round(float(fix["y"]), 3)) for fix in served] == done.points == POINTS
