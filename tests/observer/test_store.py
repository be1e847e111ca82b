"""The recording's file: its bound, and what is refused."""

import sqlite3
from contextlib import closing

import pytest

from agent.errors import InputError
from agent.topology import build
from coordinator.observer.database import VERSION, verify
from coordinator.observer.models import Pulled
from coordinator.observer.queries import Recording
from coordinator.observer.store import Store
from tests.support.live import sensors

TOPOLOGY = build(sensors(1))


def reply(solve, rounds, boot="b"):
    row = {"solve": solve, "solves": {"tag": solve}, "status": "solving", "cost": {"tag": 1 / 3}, "temperature": 0.1}
    rows = [row | {"round": n, "estimate": {"tag": [n / 7, n / 11]}} for n in rounds]
    about = {"id": "s0", "boot": boot, "digest": "", "round": rounds[-1], "oldest": 1, "more": False}
    return Pulled(**about, rows=rows, results=[])


def feed(path, megabytes, solve_of, replies=60):
    with closing(Store(path, megabytes)) as store:
        run = None
        for n in range(replies):
            run = store.add(run, TOPOLOGY, reply(solve_of(n), range(500 * n + 1, 500 * n + 501)))
    return closing(Recording(path))


def test_the_oldest_solves_make_room(tmp_path):
    with feed(tmp_path / "a.db", 1, str) as recording:
        names = [int(solve.name) for solve in recording.solves(1)]
    assert 10 < len(names) < 60
    assert names == list(range(59, 59 - len(names), -1))
    assert (tmp_path / "a.db").stat().st_size < 1.1e6


def test_a_solve_that_outgrows_the_bound_loses_its_start_as_a_gap(tmp_path):
    with feed(tmp_path / "a.db", 1, lambda n: "one") as recording:
        (gap,) = recording.gaps(1, 1)
        rounds = [row["round"] for row in recording.rounds(1, -1, 10**9, 1000)]
    assert (gap.first, gap.cause) == (1, "pruned")
    assert rounds == list(range(gap.last + 1, 30_001))
    assert 0.8e6 < (tmp_path / "a.db").stat().st_size < 1.1e6


def test_an_old_run_goes_with_its_last_solve(tmp_path):
    with closing(Store(tmp_path / "a.db")) as store:
        store.add(None, TOPOLOGY, reply("old", [1, 2], boot="earlier"))
    with feed(tmp_path / "a.db", 1, str) as recording:
        assert [run.id for run in recording.runs(limit=9)] == [2]


def test_a_recording_remembers_its_bound(tmp_path):
    Store(tmp_path / "a.db", 1).close()
    with feed(tmp_path / "a.db", None, str) as recording:
        assert len(recording.solves(1)) < 60


def test_a_reply_that_comes_twice_is_recorded_once(tmp_path):
    with closing(Store(tmp_path / "a.db")) as one, closing(Store(tmp_path / "a.db")) as other:
        run = one.add(None, TOPOLOGY, reply("a", [1, 2, 3]))
        other.add(run, TOPOLOGY, reply("a", [2, 3, 4]))
    with closing(Recording(tmp_path / "a.db")) as recording:
        assert [row["round"] for row in recording.rounds(1, -1, 9, 2)] == [1, 2, 3, 4]


def newer(path):
    Store(path).close()
    with closing(sqlite3.connect(path)) as db:
        db.execute(f"PRAGMA user_version = {VERSION + 1}")


def foreign(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE runs (id); INSERT INTO runs VALUES (1)")


def cut_short(path):
    Store(path).close()
    path.write_bytes(path.read_bytes()[:5000])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (newer, f"schema version {VERSION + 1}"),
        (foreign, "not an annealnet recording"),
        (lambda path: path.write_text("agents: {}\n"), "not an annealnet recording"),
        (cut_short, "cannot be used as a recording"),
    ],
)
@pytest.mark.parametrize("use", [Store, verify])
def test_a_file_that_is_not_a_usable_recording_is_refused_and_left_alone(tmp_path, make, cause, use):
    path = tmp_path / "a.db"
    make(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        use(path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


@pytest.mark.parametrize(("name", "cause"), [("absent/a.db", "folder"), (".", "must name a file")])
def test_a_path_that_cannot_hold_a_recording_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        Store(tmp_path / name)


def test_an_sqlite_that_is_too_old_is_named_before_anything_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    with pytest.raises(InputError, match=r"needs SQLite 3\.24 or later"):
        Store(tmp_path / "a.db")
    assert list(tmp_path.iterdir()) == []


def test_a_closed_recording_is_one_file_whatever_its_name(tmp_path):
    path = tmp_path / "a b?mode=ro#%41é.db"
    path.touch()
    with feed(path, None, str, replies=1) as recording:
        assert len(recording.solves(1)) == 1
    assert list(tmp_path.iterdir()) == [path]
