"""Writes the recording. One reply of an agent is one transaction, cursor and all, so a crash leaves no half of it."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from agent.topology import Topology
from coordinator.observer.database import open_to_write
from coordinator.observer.floor import Plan, add_plan
from coordinator.observer.keeping import add_fixes, add_positions, text
from coordinator.observer.models import Pulled, PulledFix, PulledResult, PulledRow
from coordinator.observer.pruning import prune
from coordinator.observer.sorting import Sorter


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
            run = self._run(run, topology)
            cursor = self._cursor(pulled.id, pulled.boot)
            rows = [row for row in pulled.rows if row.round > (cursor or 0)]
            gap = self._gap(run, pulled, cursor) if rows else None
            self._db.execute(
                "INSERT INTO boots (run, agent, name, cursor) VALUES (?, ?, ?, ?) "
                "ON CONFLICT (agent, name, run) DO UPDATE SET cursor = excluded.cursor",
                (run, pulled.id, pulled.boot, rows[-1].round if rows else cursor or 0),
            )
            boot = self._value(
                "SELECT id FROM boots WHERE run = ? AND agent = ? AND name = ?", run, pulled.id, pulled.boot
            )
            sorter = Sorter(self._db, run)
            for name, part in sorter.rows(rows).items():
                solve, track = self._track(run, name, pulled.id, boot, part[0].round, part[-1].round)
                sorter.register(name, solve)
                self._add_rows(run, solve, track, part)
                if gap:
                    self._db.execute("INSERT OR REPLACE INTO gaps VALUES (?, ?, ?, ?)", (track, *gap))
                    gap = None
            for name, result in sorter.results(pulled):
                # A solve can have no rounds: it stalled at once, or the agent has forgotten all but its result.
                at = pulled.round if result.solve == current and not pulled.more else cursor or 0
                solve, track = self._track(run, name, pulled.id, boot, at, at, widen=result.status == "stalled")
                sorter.register(name, solve)
                self._add_result(solve, track, result)
            if gap and (track := self._value("SELECT max(id) FROM tracks WHERE boot = ?", boot)):
                self._db.execute("INSERT OR REPLACE INTO gaps VALUES (?, ?, ?, ?)", (track, *gap))
            if surveyed := [result.positions for result in pulled.results if result.positions]:
                add_positions(self._db, run, surveyed[-1])
            if topology.problem.kind == "ranging":
                add_fixes(self._db, run, ((fix.solve or fix.time, fix) for fix in pulled.fixes))
                self._note_dimension(run, (fix.x for fix in pulled.fixes))
            prune(self._db, run)
            return run

    def add_log(
        self,
        run: int | None,
        topology: Topology,
        fixes: Sequence[PulledFix] = (),
        positions: Mapping[str, Any] | None = None,
        *,
        named: bool = False,
    ) -> int:
        """As `add`, for fixes that come with no rounds. Unless each is `named` by its solve, its time counts too."""
        with self._transaction():
            run = self._run(run, topology)
            add_fixes(self._db, run, ((fix.solve if named else [fix.solve, fix.time], fix) for fix in fixes))
            self._note_dimension(run, (fix.x for fix in fixes))
            add_positions(self._db, run, positions or {})
            prune(self._db, run)
            return run

    def keep_plan(self, topology: Topology, plan: Plan | None) -> None:
        """It is shown under every run with these settings."""
        if plan:
            with self._transaction():
                add_plan(self._db, topology.digest(), plan)

    def _run(self, run: int | None, topology: Topology) -> int:
        return self._value("SELECT id FROM runs WHERE id = ?", run) or self._insert(
            "runs (started, digest, settings) VALUES (?, ?, ?)",
            *(time.time(), topology.digest(), json.dumps(topology.public())),
        )

    def _add_result(self, solve: int, track: int, result: PulledResult) -> None:
        if (body := self._value("SELECT body FROM results WHERE track = ?", track)) is None:
            added = self._insert("results (track, body) VALUES (?, ?)", track, text(result))
            self._db.execute("UPDATE solves SET result = ? WHERE id = ? AND result IS NULL", (added, solve))
            return
        # The targets of one solve need not end together.
        earlier, later = json.loads(body), result.model_dump()
        later |= {field: earlier.get(field, {}) | later[field] for field in ("solutions", "estimate")}
        self._db.execute("UPDATE results SET body = ? WHERE track = ?", (text(later), track))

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
        """The solve of that name and the agent's track in it. An agent that starts again has another track."""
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
        solve = solve or self._insert(
            "solves (run, name, seen, first, last) VALUES (?, ?, ?, ?, ?)",
            *(run, name, time.time(), first, last),
        )
        track = track or self._insert(
            "tracks (solve, agent, boot, first, last) VALUES (?, ?, ?, ?, ?)",
            *(solve, agent, boot, first, last),
        )
        for table, key in (("solves", solve), ("tracks", track)) if widen else ():
            widening = f"UPDATE {table} SET first = min(first, ?), last = max(last, ?) WHERE id = ?"
            self._db.execute(widening, (first, last, key))
        return solve, track

    def _add_rows(self, run: int, solve: int, track: int, rows: list[PulledRow]) -> None:
        self._db.executemany(
            "INSERT OR IGNORE INTO rounds VALUES (?, ?, ?, ?, ?, ?)",
            [(track, row.round, row.status, row.temperature, text(row.estimate), text(row.cost)) for row in rows],
        )
        # More than one agent may give the chains, and each sees the same move a few rounds apart.
        self._db.executemany(
            "INSERT INTO chains SELECT :solve, :round, :points WHERE NOT EXISTS (SELECT 1 FROM ("
            "SELECT * FROM chains WHERE solve = :solve ORDER BY round DESC LIMIT 1"
            ") WHERE round >= :round OR points = :points)",
            [{"solve": solve, "round": row.round, "points": text(row.chains)} for row in rows if row.chains],
        )
        self._note_dimension(run, (x for row in rows for x in row.estimate.values()))

    def _note_dimension(self, run: int, points: Iterable[Sized | None]) -> None:
        dimension = next((len(x) for x in points if x), None)
        self._db.execute("UPDATE runs SET dimension = ? WHERE id = ? AND dimension IS NULL", (dimension, run))

    def _cursor(self, agent: str, boot: str) -> int | None:
        cursor: int | None = self._value("SELECT max(cursor) FROM boots WHERE agent = ? AND name = ?", agent, boot)
        return cursor

    def _insert(self, into: str, *values: object) -> int:
        """Gives the new row's id. SQLite has `RETURNING` only from 3.35."""
        return self._db.execute(f"INSERT INTO {into}", values).lastrowid or 0

    def _value(self, query: str, *parameters: object) -> Any:
        rows = self._db.execute(query, parameters).fetchall()
        return rows[0][0] if rows else None

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield
