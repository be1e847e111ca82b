"""Fixes: how they are kept, found by target and time, and exported."""

import csv
import io
import json
import lzma
import math
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from agent.topology import build
from coordinator.observer import exports, migration
from coordinator.observer.database import DEFAULT_MEGABYTES, VERSION, verify
from coordinator.observer.models import Pulled, PulledFix, RecordedFix
from coordinator.observer.store import Store
from tests.support.live import sensors
from tests.support.observed import NOON, Saved, Watched, fix, save

SITE = sensors(3)
FORMULA = '=HYPERLINK("a,b")'
OLD = lzma.decompress((Path(__file__).parents[1] / "released/recording.db.xz").read_bytes())


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    """Three targets at the same ten times, recorded newest first. The formula's fourth fix gives no point."""
    made = [fix(target, n, [n, -n]) for n in reversed(range(10)) for target in ("cart", "tag", FORMULA)]
    made[20] = fix(FORMULA, 3, None, status="too few sensors")
    return save(tmp_path_factory.mktemp("walk"), SITE, made)


def seen(found):
    return [(one["target"], one["time"] - NOON) for one in found]


def test_a_fix_that_every_agent_gives_is_recorded_once_with_all_its_fields(tmp_path):
    watched = Watched(tmp_path, SITE)
    solution = watched.settle()[0].solutions["tag"]
    watched.restart_observer()
    watched.record()
    (recorded,) = watched.get("/fixes")
    expected = solution.model_dump(exclude_none=True)
    assert {field: recorded[field] for field in expected} == expected
    assert RecordedFix.model_validate(recorded).target == "tag"


@pytest.mark.parametrize(
    ("since", "until"),
    [
        (NOON + 2, NOON + 4),
        ("2026-03-01T12:00:02Z", "2026-03-01 12:00:04"),
        ("2026-03-01T13:00:01.5+01:00", "2026-03-01T13:00:04 01:00"),
    ],
)
def test_fixes_are_chosen_by_target_and_time(walk, since, until):
    found = walk.get("/fixes", target=["tag", "cart", "nobody"], since=since, until=until)
    assert seen(found) == [(target, n) for n in (2, 3, 4) for target in ("cart", "tag")]


@pytest.mark.parametrize("query", [{}, {"target": ["tag", FORMULA]}])
def test_pages_of_fixes_join_up_also_where_times_are_equal(walk, monkeypatch, query):
    whole = walk.get("/fixes", **query)
    assert len(whole) == (20 if query else 30)
    monkeypatch.setattr(exports, "BATCH", 2)
    joined = walk.get("/fixes", **query, limit=7)
    while page := walk.get("/fixes", **query, limit=7, after=joined[-1]["id"]):
        joined += page
    assert joined == whole


@pytest.mark.parametrize("since", ["yesterday", "nan", "01/03/2026"])
def test_a_time_that_cannot_be_read_is_refused_with_an_example(walk, since):
    response = walk.request("/fixes.csv", since=since)
    assert response.status_code == 422
    assert response.json()["detail"].startswith("since: give seconds since 1970, or a date such as")


def test_the_csv_has_one_row_for_each_fix_and_no_formula(walk):
    rows = list(csv.reader(io.StringIO(walk.request("/fixes.csv", since=NOON + 3, until=NOON + 3).text)))
    rest = ["3", "2026-03-01T12:00:03.000Z", "1", "solve-3"]
    assert rows == [
        ["time", "target", "x", "y", "r95", "status", "sensors", "utc", "run", "solve"],
        ["1772366403.0", "cart", "3.0", "-3.0", "0.25", "ok", *rest],
        ["1772366403.0", "tag", "3.0", "-3.0", "0.25", "ok", *rest],
        ["1772366403.0", f"'{FORMULA}", "", "", "", "too few sensors", *rest],
    ]
    assert walk.request("/fixes.csv", status="ok").text.count("\n") == 1 + 29


def test_geojson_puts_the_longitude_first_and_gives_no_geometry_for_no_point(tmp_path, walk):
    ship = {"agents": {"a": {"position": [50, 4, 0]}}, "problem": {"frame": "wgs84"}}
    saved = save(tmp_path, ship, [fix("ship", 0, [51.5, 3.25, 12])])
    (feature,) = saved.get("/fixes.geojson")["features"]
    assert feature["geometry"] == {"type": "Point", "coordinates": [3.25, 51.5, 12]}
    assert (feature["properties"]["target"], feature["properties"]["r95"]) == ("ship", 0.25)
    assert saved.request("/fixes.csv").text.startswith("time,target,lat,lon,height,r95")

    features = walk.get("/fixes.geojson", target=FORMULA, since=NOON + 2, until=NOON + 3)["features"]
    assert [one["geometry"] for one in features] == [{"type": "Point", "coordinates": [2, -2]}, None]


def test_targets_are_listed_with_their_latest_fix(walk):
    found = [(one["target"], one["fixes"], one["first"], one["latest"]["x"]) for one in walk.get("/targets")]
    assert found == [(target, 10, NOON, [9, -9]) for target in (FORMULA, "cart", "tag")]


def test_an_export_goes_on_over_a_restart_but_not_into_another_site(tmp_path):
    for time, settings in enumerate([SITE, sensors(2), SITE]):
        saved = save(tmp_path, settings, [fix("tag", time, [0, 0])])
    assert seen(saved.get("/fixes")) == [("tag", 0), ("tag", 2)]
    assert seen(saved.get("/fixes", after=1)) == [("tag", 2)]
    assert seen(saved.get("/fixes", run=2)) == [("tag", 1)]


def test_a_long_trail_is_thinned_evenly_and_ends_at_its_targets_last_point(tmp_path):
    made = [fix("tag", n, [n, 0]) for n in range(4000)] + [fix("tag", 4000, None, status="too few sensors")]
    saved = save(tmp_path, SITE, [*made, fix("later", 9000, [0, 0])])
    tag = saved.get("/dashboard/view", trail=3000, target="tag")["tags"][1]
    along = [x[0] for _, x, _ in tag["trail"]]
    assert (tag["status"], tag["x"], along[0], along[-1]) == ("too few sensors", [3999, 0], 999, 3999)
    assert max(b - a for a, b in zip(along, along[1:], strict=False)) == 4  # noqa: RUF007
    (tag,) = saved.get("/dashboard/view", at=NOON + 20.5, trail=3)["tags"]
    assert [x[0] for _, x, _ in tag["trail"]] == [17, 18, 19, 20]


def tracking(path, megabytes, seconds):
    """Ten tags in 3-D at one fix a second, with wordy warnings, and with the rounds that gave the fixes."""
    topology, run = build(SITE), None
    with closing(Store(path, megabytes)) as store:
        for first in range(1, seconds, 20):
            made = [
                PulledFix(
                    **{"target": f"forklift-{tag}", "time": NOON + n + tag / 11, "solve": f"{n:030x}{tag}"},
                    **{"x": [math.sin(n + tag), n / 7, n / 3], "r95": 1 / n, "status": "ambiguous", "sensors": 6},
                    warnings=[f"Another point {n} fits as well. " * 8],
                )
                for n in range(first, first + 20)
                for tag in range(10)
            ]
            row = {
                "solve": str(first),
                "status": "solving",
                "cost": {},
                "temperature": 0,
                "estimate": {"a": [1 / 3] * 12},
            }
            about = {"id": "s0", "boot": "b", "digest": "", "round": 0, "oldest": 1, "more": False, "results": []}
            rows = [row | {"round": n, "solves": {"a": str(first)}} for n in range(20 * first, 20 * first + 400)]
            run = store.add(run, topology, Pulled(**about, rows=rows, fixes=made))
    return Saved(path)


def test_rounds_go_before_fixes_so_that_the_default_holds_a_day_of_ten_tags(tmp_path):
    megabytes = 2
    seconds = math.ceil(86_400 * megabytes / DEFAULT_MEGABYTES / 20) * 20
    saved = tracking(tmp_path / "a.db", megabytes, seconds)
    assert [target["fixes"] for target in saved.get("/targets")] == [seconds] * 10
    assert 1 < len(saved.get("/solves")) < seconds / 20
    assert "warnings" in saved.get("/targets")[0]["latest"]
    assert saved.db.stat().st_size < (megabytes + 0.25) * 1e6


def test_the_oldest_fixes_go_at_last_and_leave_room_for_the_latest_solves(tmp_path):
    saved = tracking(tmp_path / "a.db", 1, 700)
    for target in saved.get("/targets"):
        assert 86_400 / DEFAULT_MEGABYTES < target["fixes"] < 700
        assert (int(target["last"] - NOON), round(target["last"] - target["first"])) == (700, target["fixes"] - 1)
    assert saved.get("/trajectories")["points"]
    assert saved.db.stat().st_size < 1.25e6


def old_answers(path):
    with closing(sqlite3.connect(path)) as db:
        rows = db.execute("SELECT seen, body FROM solves JOIN results ON results.id = result").fetchall()
    answers = [(target, time, one["x"]) for time, body in rows for target, one in json.loads(body)["solutions"].items()]
    assert len(answers) > 1
    return sorted(answers)


@pytest.mark.parametrize("written", [False, True])
def test_the_answers_in_a_recording_of_version_1_become_its_fixes(tmp_path, written):
    (path := tmp_path / "old.db").write_bytes(OLD)
    answers = old_answers(path)
    for _ in range(2 * written):
        Store(path).close()
    assert sorted((one["target"], one["time"], one["x"]) for one in Saved(path).get("/fixes")) == answers
    assert Saved(path).get("/dashboard/view", show="solve")["result"]
    assert verify(path) == VERSION if written else path.read_bytes() == OLD


def test_a_migration_that_is_interrupted_leaves_version_1_whole(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (path := tmp_path / "old.db").write_bytes(OLD)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(migration, "add_fixes", interrupt)
        Store(path)
    assert verify(path) == 1
    Store(path).close()
    assert len(Saved(path).get("/fixes")) == len(old_answers(path))


def test_an_old_answer_from_one_sensor_is_not_called_ok(tmp_path):
    (path := tmp_path / "old.db").write_bytes(OLD)
    with closing(sqlite3.connect(path)) as db, db:
        alone = {"tag": {"x": [1, 2], "cost": 0, "ambiguous": False, "sensors": 1}}
        db.execute("UPDATE results SET body = json_set(body, '$.solutions', json(?))", (json.dumps(alone),))
    assert {(one["status"], one["x"]) for one in Saved(path).get("/fixes")} == {("too few sensors", None)}
