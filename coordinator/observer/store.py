"""Writes the recording. One reply of an agent is one transaction, cursor and all, so a crash leaves no half of it."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from agent.topology import Topology
from coordinator.observer.database import open_to_write
from coordinator.observer.models import Pulled, PulledRow
from coordinator.observer.pruning import prune


class Store:
    def __init__(self, path: Path, megabytes: int | None = None) -> None:
        self._db = open_to_write(path, megabytes)
        self._lock = threading.Lock()

    def close(self) -> None:
        """Leaves a single file, which can be copied or read from a read-only folder, unless another has it open."""
        with self._lock:
            with suppress(sqlite3.Error):
                self._db.executescript("PRAGMA busy_timeout = 200; PRAGMA journal_mode = DELETE")
            self._db.close()

    def latest_run(self, digest: str) -> int | None:
        with self._transaction():
            run: int | None = self._value("SELECT max(id) FROM runs WHERE digest = ?", digest)
            return run

    def boots(self, run: int | None) -> dict[str, str]:
        """The latest process of each agent in a run."""
        with self._transaction():
            return dict(self._db.execute("SELECT agent, name FROM boots WHERE run = ? ORDER BY id", (run,)))

    def cursor(self, agent: str, boot: str) -> int | None:
        """The last recorded round of a process, if it has been recorded at all."""
        with self._transaction():
            return self._cursor(agent, boot)

    def add(self, run: int | None, topology: Topology, pulled: Pulled, current: str | None = None) -> int:
        """Record a reply in `run`, or else in a new one, which is returned. `current` is the agent's solve now."""
        with self._transaction():
            if not self._value("SELECT id FROM runs WHERE id = ?", run):
                run = self._value(
                    "INSERT INTO runs (started, digest, settings) VALUES (?, ?, ?) RETURNING id",
                    *(time.time(), topology.digest(), json.dumps(topology.public())),
                )
            assert run is not None
            cursor = self._cursor(pulled.id, pulled.boot)
            rows = [row for row in pulled.rows if row.round > (cursor or 0)]
            gap = self._gap(run, pulled, cursor) if rows else None
            boot = self._value(
                "INSERT INTO boots (run, agent, name, cursor) VALUES (?, ?, ?, ?) "
                "ON CONFLICT (agent, name, run) DO UPDATE SET cursor = excluded.cursor RETURNING id",
                *(run, pulled.id, pulled.boot, rows[-1].round if rows else cursor or 0),
            )
            for name, group in groupby(rows, lambda row: row.solve or ""):
                part = list(group)
                solve, track = self._track(run, name, pulled.id, boot, part[0].round, part[-1].round)
                self._add_rows(run, solve, track, part)
                if gap:
                    self._db.execute("INSERT OR REPLACE INTO gaps VALUES (?, ?, ?, ?)", (track, *gap))
                    gap = None
            for result in pulled.results:
                found = self._find(run, result.solve, pulled.id, boot)
                if found[1] is None or result.solve == current:
                    # A solve can have no rounds: it stalled at once, or the agent has forgotten all but its result.
                    at = pulled.round if result.solve == current and not pulled.more else cursor or 0
                    found = self._track(run, result.solve, pulled.id, boot, at, at, widen=result.status == "stalled")
                added = self._value(
                    "INSERT OR IGNORE INTO results (track, body) VALUES (?, ?) RETURNING id", found[1], _text(result)
                )
                self._db.execute("UPDATE solves SET result = ? WHERE id = ? AND result IS NULL", (added, found[0]))
            prune(self._db, run)
            return run

    def _gap(self, run: int, pulled: Pulled, cursor: int | None) -> tuple[int, int, str] | None:
        """Rounds missing before the agent's buffer. Those missing within it are jumps, and never happened."""
        cause = "overrun"
        if cursor is None:
            earlier = "SELECT cursor FROM boots WHERE agent = ? AND run = ? ORDER BY id DESC"
            cursor = self._value(earlier, pulled.id, run)
            cause = "late" if cursor is None else "restart"
        first, last = (cursor or 0) + 1, (pulled.oldest or 0) - 1
        return (first, last, cause) if first <= last else None

    def _find(self, run: int, name: str, agent: str, boot: int) -> tuple[int | None, int | None]:
        """The solve of that name and the agent's track in it. An agent that restarts alone can use a name again."""
        found = self._db.execute(
            "SELECT solves.id, tracks.id FROM solves LEFT JOIN tracks ON solve = solves.id AND agent = ? "
            "WHERE run = ? AND name = ? AND coalesce(boot, ?) = ? ORDER BY tracks.id IS NULL, solves.id DESC",
            (agent, run, name, boot, boot),
        ).fetchone()
        return (found[0], found[1]) if found else (None, None)

    def _track(
        self, run: int, name: str, agent: str, boot: int, first: int, last: int, *, widen: bool = True
    ) -> tuple[int, int]:
        solve, track = self._find(run, name, agent, boot)
        solve = solve or self._value(
            "INSERT INTO solves (run, name, seen, first, last) VALUES (?, ?, ?, ?, ?) RETURNING id",
            *(run, name, time.time(), first, last),
        )
        track = track or self._value(
            "INSERT INTO tracks (solve, agent, boot, first, last) VALUES (?, ?, ?, ?, ?) RETURNING id",
            *(solve, agent, boot, first, last),
        )
        for table, key in (("solves", solve), ("tracks", track)) if widen else ():
            widening = f"UPDATE {table} SET first = min(first, ?), last = max(last, ?) WHERE id = ?"
            self._db.execute(widening, (first, last, key))
        return solve, track

    def _add_rows(self, run: int, solve: int, track: int, rows: list[PulledRow]) -> None:
        self._db.executemany(
            "INSERT OR IGNORE INTO rounds VALUES (?, ?, ?, ?, ?, ?)",
            [(track, row.round, row.status, row.temperature, _text(row.estimate), _text(row.cost)) for row in rows],
        )
        # More than one agent may give the chains, and each sees the same move a few rounds apart.
        self._db.executemany(
            "INSERT INTO chains SELECT :solve, :round, :points WHERE NOT EXISTS (SELECT 1 FROM ("
            "SELECT * FROM chains WHERE solve = :solve ORDER BY round DESC LIMIT 1"
            ") WHERE round >= :round OR points = :points)",
            [{"solve": solve, "round": row.round, "points": _text(row.chains)} for row in rows if row.chains],
        )
        dimension = next((len(x) for row in rows for x in row.estimate.values()), None)
        self._db.execute("UPDATE runs SET dimension = ? WHERE id = ? AND dimension IS NULL", (dimension, run))

    def _cursor(self, agent: str, boot: str) -> int | None:
        cursor: int | None = self._value("SELECT max(cursor) FROM boots WHERE agent = ? AND name = ?", agent, boot)
        return cursor

    def _value(self, query: str, *parameters: object) -> Any:
        rows = self._db.execute(query, parameters).fetchall()
        return rows[0][0] if rows else None

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield


def _text(content: object) -> str:
    return to_json(content, inf_nan_mode="null").decode()
