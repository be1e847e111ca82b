"""One walk, as different hardware and people write it."""

import gzip
import random

import pytest

from agent.topology import build
from coordinator.replay.recording import Recording
from tests.support.replaying import (
    ANCHORS,
    FORMS,
    HEADER,
    MAY_17,
    POINTS,
    ROWS,
    SETS,
    TOPOLOGY,
    WALK,
    lec,
    les,
    long,
    table,
    wide,
)


@pytest.fixture
def read(tmp_path):
    def read(content, window=1):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        read.recording = Recording(tmp_path / "log", build(TOPOLOGY), window)
        return [window["tag"] for window, _ in read.recording.windows()]

    return read


def values(sightings):
    return [{sensor: round(reading.value, 6) for sensor, reading in seen.readings} for seen in sightings]


@pytest.mark.parametrize(("content", "start"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_windows(read, content, start):
    sightings = read(content)
    assert values(sightings) == SETS
    assert sightings[0].time == start


def test_a_date_that_could_be_either_is_read_day_first_and_named(read, caplog):
    assert read(long(time=lambda t: f"02/05/2024 00:00:{t:04.1f}"))[0].time == MAY_17 - 15 * 86400 + 0.5
    assert [":2: 02/05/2024 is read with the day first" in note for note in caplog.messages] == [True]


def test_seconds_since_midnight_are_not_taken_for_serial_dates(read):
    assert read(long(time=lambda t: 45429 + t))[0].time == 45429.5


def test_a_gzip_file_that_is_cut_short_is_read_to_its_last_whole_line(read, caplog):
    assert values(read(gzip.compress(long().encode(), 0)[:-10])) == [*SETS[:-1], dict([*SETS[-1].items()][:-1])]
    assert "cut short" in caplog.text


def test_rows_that_are_repeated_late_or_out_of_order_change_nothing_and_are_counted(read):
    header, *rows = long().splitlines()
    rows += [rows[-1], rows.pop(0)]
    assert values(read("\n".join([header, *rows]))) == SETS
    assert +read.recording.counts == {"repeated": 1, "out of order": 1}
    random.Random(1).shuffle(rows)
    assert values(read("\n".join([header, *rows]))) == SETS


@pytest.mark.parametrize("sensor", ["0C9A", "D2AF"])
@pytest.mark.parametrize("error", [3600, -4])
def test_a_wrong_clock_is_put_right_and_counted(read, sensor, error):
    rows = [[k + 0.5 + error * (n == sensor), n, "tag", r] for k, at in enumerate(SETS) for n, r in at.items()]
    assert values(read(table([HEADER, *rows]))) == SETS
    assert +read.recording.counts == {"on a wrong clock": 8}


def test_a_sensor_whose_rows_only_come_late_keeps_its_times(read):
    rows = [[k + 0.5, n, "tag", r] for k, at in enumerate(SETS) for n, r in at.items()]
    rows.sort(key=lambda row: row[0] + 3 * (row[1] == "D2AF"))
    assert values(read(table([HEADER, *rows]))) == SETS
    assert set(+read.recording.counts) == {"late"}


def test_a_dwm_log_on_standard_input_needs_no_topology_and_no_window(replay):
    done = replay(gzip.compress(les().encode()), sensors=None, window=None, piped=True)
    assert len(done.fixes) == len(WALK)
    assert done.points[-4:] == [pytest.approx(point, abs=0.02) for point in WALK[-4:]]


def test_a_dwm_log_that_puts_an_anchor_elsewhere_is_named(replay):
    assert "the log puts D2AF at [0.0, 10.0, 0.0]" in replay(lec(), sensors=ANCHORS | {"D2AF": (0, 10.1)}).stderr


def test_an_unlisted_sensor_is_skipped_named_and_counted(replay):
    done = replay([*ROWS, [0.3, "7", "tag", 2], [0.7, "7", "tag", 2]])
    assert done.points == POINTS
    assert "ranges.csv:14: the topology has no sensor called '7'; did a spreadsheet drop the zeros" in done.stderr
    assert "not listed: 2 (2 of '7')" in done.stderr


def test_millimetres_under_a_bare_header_are_named(replay):
    done = replay([[*row[:3], round(1000 * row[3])] for row in ROWS])
    assert "call the column `range (mm)`" in done.stderr
    assert "wgs84" not in done.stdout
    assert "ok" not in {fix["status"] for fix in done.fixes}
    assert "cannot be in the unit" not in replay(ROWS).stderr


def test_the_advice_on_units_names_the_files_own_column(read, caplog):
    read(wide("time,0C9A,1E20,7150,D2AF").replace(".", ""))
    assert "call the column `0C9A (cm)`" in caplog.text


@pytest.mark.parametrize("nothing", [0, 65535, 999999])
def test_a_dead_anchors_ranges_say_nothing_about_the_unit(read, nothing):
    rows = [[k + 0.5, n, nothing if n == "1E20" else 1000 * r] for k, at in enumerate(SETS) for n, r in at.items()]
    assert [at["0C9A"] for at in values(read(table([["t", "id", "range_mm"], *rows])))] == [at["0C9A"] for at in SETS]


@pytest.mark.parametrize(("header", "window", "named"), [("time", 1, True), ("time", 60, False), ("t (s)", 1, False)])
def test_times_that_look_like_milliseconds_are_named(read, caplog, header, window, named):
    read(long(f"{header},sensor,target,range", lambda t: round(100 * t)), window)
    assert ("call them `time (ms)`" in caplog.text) == named


def test_a_stated_unit_is_not_converted_for_positions_that_may_share_it(replay):
    done = replay(table([["time", "sensor", "target", "range (cm)"], *ROWS]))
    assert (done.returncode, done.stdout) == (2, "")
    assert "'range (cm)' is in cm, but the sensors' positions state no unit" in done.stderr


def test_readings_that_collapse_into_one_window_are_named(replay):
    assert "overwritten by a later one in their window: 8: " in replay(ROWS, window=1).stderr


def test_targets_under_another_heading_are_not_merged(replay):
    rows = ROWS + [[time, sensor, "other", value + 1] for time, sensor, _, value in ROWS]
    assert (
        "no column is called target; is it 'who'?" in replay(table([["time", "sensor", "who", "range"], *rows])).stderr
    )


def test_a_mistyped_target_in_the_truth_is_named(replay, tmp_path):
    (tmp_path / "truth.csv").write_text("time,target,x,y\n0.1,tag,2,3\n0.3,tga,2.5,3\n0.7,tag,8,8\n")
    assert "truth.csv:3: the recording has no target called 'tga'" in replay(ROWS, "--truth", "truth.csv").stderr
