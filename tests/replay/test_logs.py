"""One walk, as different hardware and people write it."""

import gzip
import math
import random

import pytest

from agent.topology import build
from coordinator.replay.recording import Recording
from tests.support.replaying import HEADER, POINTS, ROWS, table

ANCHORS = {"0C9A": (0, 0), "1E20": (10, 0), "7150": (10, 10), "D2AF": (0, 10)}
TOPOLOGY = {"agents": {name: {"position": point} for name, point in ANCHORS.items()}}
WALK = [(1 + 0.5 * k, 2 + 0.25 * k) for k in range(8)]
SETS = [{name: round(math.dist(at, point), 2) for name, at in ANCHORS.items()} for point in WALK]
del SETS[3]["7150"]
MAY_17 = 1715904000


def long(header="time,sensor,target,range", time=lambda t: t, rest="{n},tag,{r}"):
    rows = (
        f"{time(k + 0.5)},{rest.format(n=n, r=r, cm=round(100 * r))}"
        for k, at in enumerate(SETS)
        for n, r in at.items()
    )
    return "\n".join([header, *rows]) + "\n"


def wide(header, time="{t},"):
    rows = (time.format(t=k + 0.5) + ",".join(str(at.get(n, "")) for n in ANCHORS) for k, at in enumerate(SETS))
    return "\n".join([header, *rows]) + "\n"


def les(before=lambda k: ""):
    anchor = "{}[{:.2f},{:.2f},0.00]={:.2f} ".format
    lines = ("".join(anchor(n, *ANCHORS[n], r) for n, r in at.items()) for at in SETS)
    return "".join(f"{before(k)}{line}le_us=2990 est[1.00,2.00,0.00,87]\r\n" for k, line in enumerate(lines))


def lec():
    anchor = ",AN{},{},{:.2f},{:.2f},0.00,{:.2f}".format
    lines = ("".join(anchor(i, n, *ANCHORS[n], r) for i, (n, r) in enumerate(at.items())) for at in SETS)
    return "dwm> lec\n" + "".join(f"DIST,{line.count('AN')}{line},POS,1.00,2.00,0.00,87\n" for line in lines)


@pytest.fixture
def read(tmp_path):
    def read(content, window=1):
        (tmp_path / "log").write_bytes(content if isinstance(content, bytes) else content.encode())
        read.recording = Recording(tmp_path / "log", build(TOPOLOGY), window)
        return [window["tag"] for window, _ in read.recording.windows()]

    return read


def values(sightings):
    return [{sensor: round(reading.value, 6) for sensor, reading in seen.readings} for seen in sightings]


# Each with the time of its first readings.
FORMS = {
    "gzip": (gzip.compress(long().encode()), 0.5),
    "no target": (long("time,sensor,range", rest="{n},{r}"), 0.5),
    "time of day": (long(time=lambda t: f"14:05:{t:06.3f}"), 50700.5),
    "afternoon": (long(time=lambda t: f"2:05:{t:04.1f} PM"), 50700.5),
    "over midnight": (long(time=lambda t: f"23:59:{57 + t}" if t < 3 else f"00:00:0{t - 3}"), 86397.5),
    "no hour": (long(time=lambda t: f"05:{t:04.1f}"), 300.5),
    "day first": (long(time=lambda t: f"17/05/2024 00:00:{t:04.1f}"), MAY_17 + 0.5),
    "dotted": (long(time=lambda t: f"02.05.24 00:00:{t:04.1f}"), MAY_17 - 15 * 86400 + 0.5),
    "month first": (long(time=lambda t: f"5/17/2024 12:00:{t:04.1f} AM"), MAY_17 + 0.5),
    "month shown by the next day": (
        long(time=lambda t: f"05/02/2024 23:59:{57 + t}" if t < 3 else f"05/03/2024 00:00:0{t - 3}"),
        MAY_17 - 14 * 86400 - 2.5,
    ),
    "named month": (long(time=lambda t: f"17-May-2024 00:00:{t:04.1f}"), MAY_17 + 0.5),
    "date apart": (long("date,time,sensor,target,range", lambda t: f"17/05/2024,00:00:{t:04.1f}"), MAY_17 + 0.5),
    "epoch ms": (long(time=lambda t: round((MAY_17 + t) * 1000)), MAY_17 + 0.5),
    "epoch ns": (long(time=lambda t: round((MAY_17 + t) * 10**9)), MAY_17 + 0.5),
    "serial dates": (long(time=lambda t: f"{45429 + t / 86400:.10f}"), MAY_17 + 0.5),
    "serial times": (long(time=lambda t: f"{0.5 + t / 86400:.10f}"), 43200.5),
    "units in cells": (long(time=lambda t: f"{t * 1000} ms", rest="{n},tag,{r} m"), 0.5),
    "centimetres": (long(rest="{n},tag,{cm}cm"), 0.5),
    "stranger": (long() + "3.5,FFFF,tag,3.3\n", 0.5),
    "wide": (wide("time,0C9A,1E20,7150,D2AF"), 0.5),
    "wide with words": (wide("t,tag,range_0c9a,1E20 (m),7150 distance,d_D2AF", "{t},tag,"), 0.5),
    "wide with no time": (wide("0C9A,1E20,7150,D2AF", ""), 0),
    "les": (les(), 0),
    "les after noise": (b"\0\x81\xff\r\ndwm> les\r\n" + les().encode() + b"0C9A[0.00,0.00,0.00]=4.2", 0),
    "les with times": (les(lambda k: f"[2024-05-17 00:00:00.{k}] "), MAY_17),
    "lec": (lec(), 0),
    "lec from PowerShell": (lec().encode("utf-16"), 0),
}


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
    assert "cannot be in the unit" not in replay(ROWS).stderr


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
