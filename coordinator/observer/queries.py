"""Reads the recording. Every query is short, since one left open would keep the writer's log from being emptied."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from coordinator.observer.database import connect
from coordinator.observer.floor import Plan
from coordinator.observer.models import LAST_ROUND, Gap, Run, Solve

# An agent that was only told the answer has a result but no rounds.
SOLVES = """
SELECT solves.id, run, name, seen, first, last, json_extract(body, '$.status') AS status,
       (SELECT coalesce(nullif(sum(EXISTS (SELECT 1 FROM rounds WHERE track = tracks.id)), 0), count(*))
        FROM tracks WHERE solve = solves.id) AS agents
FROM solves LEFT JOIN results ON results.id = result
"""
RESULTS = """
SELECT results.id, run, solve, body FROM results JOIN tracks ON tracks.id = track JOIN solves ON solves.id = solve
"""
ROUNDS = "SELECT round, status, temperature, estimate, cost FROM rounds WHERE track = :track"


class Track(NamedTuple):
    id: int
    agent: str
    first: int
    last: int
    boot: int


class Recording:
    def __init__(self, path: Path, supplement: Path | None = None) -> None:
        self._db = connect(path, beside=supplement)

    def close(self) -> None:
        self._db.close()

    def runs(self, before: int = LAST_ROUND, limit: int = 1) -> list[Run]:
        """Newest first."""
        query = "SELECT *, (SELECT count(*) FROM solves WHERE run = runs.id) AS solves FROM runs WHERE id < ?"
        rows = self.all(f"{query} ORDER BY id DESC LIMIT ?", before, limit)
        return [Run(**dict(row) | {"settings": json.loads(row["settings"])}) for row in rows]

    def run(self, number: int) -> Run | None:
        return next((run for run in self.runs(number + 1) if run.id == number), None)

    def solves(self, run: int, before: int = LAST_ROUND, limit: int = -1) -> list[Solve]:
        """Those seen last come first."""
        query = f"{SOLVES} WHERE +run = ? AND solves.id < ? ORDER BY solves.id DESC LIMIT ?"
        return [Solve(**row) for row in self.all(query, run, before, limit)]

    def solve(self, number: int) -> Solve | None:
        return next((Solve(**row) for row in self.all(f"{SOLVES} WHERE solves.id = ?", number)), None)

    def solve_ids(self, run: int) -> list[int]:
        """In the order in which they ended."""
        return [row[0] for row in self.all("SELECT id FROM solves WHERE run = ? ORDER BY last, id", run)]

    def latest_solve(self, run: int, agent: str | None = None) -> Solve | None:
        """That which reached the highest round, or the last in which `agent` took part."""
        if agent is None:
            rows = self.all("SELECT id FROM solves WHERE run = ? ORDER BY last DESC, id DESC LIMIT 1", run)
        else:
            rows = self.all(
                "SELECT solve FROM tracks WHERE boot = (SELECT max(id) FROM boots WHERE agent = ? AND run = ?) "
                "ORDER BY last DESC, id DESC LIMIT 1",
                *(agent, run),
            )
        return self.solve(rows[0][0]) if rows else None

    def cursors(self, run: int) -> dict[str, int]:
        """Each agent's last recorded round."""
        return dict(map(tuple, self.all("SELECT agent, cursor FROM boots WHERE run = ? ORDER BY id", run)))

    def results(
        self, run: int | None, solve: int | None, agent: str | None = None, before: int = LAST_ROUND, limit: int = 1
    ) -> list[dict[str, Any]]:
        """Those recorded last come first."""
        chosen = "+run = ?" if solve is None else "solve = ?"
        query = f"{RESULTS} WHERE {chosen} AND coalesce(?, agent) = agent AND results.id < ? ORDER BY 1 DESC LIMIT ?"
        return [_result(row) for row in self.all(query, run if solve is None else solve, agent, before, limit)]

    def answer(self, solve: int, target: str | None) -> dict[str, Any] | None:
        """Of the agents that hold this solve of the target, or else of any, the result that took the most rounds."""
        query = (
            f"{RESULTS} WHERE solve = ? ORDER BY (SELECT 1 + (json_extract(value, '$.solve') IS "
            "(SELECT name FROM parts WHERE parts.solve = solves.id AND target = key)) "
            "FROM json_each(body, '$.solutions') WHERE key = ?) DESC, json_extract(body, '$.rounds') DESC LIMIT 1"
        )
        return next((_result(row)["result"] for row in self.all(query, solve, target)), None)

    def answers(self, after: int, limit: int) -> list[dict[str, Any]]:
        """One result for each solve, from those recorded after the result `after`."""
        query = f"{RESULTS} WHERE results.id > ? AND results.id = result ORDER BY 1 LIMIT ?"
        return [_result(row) for row in self.all(query, after, limit)]

    def targets(self, run: int) -> list[str]:
        """Those with a fix."""
        return [row[0] for row in self.all("SELECT name FROM targets WHERE run = ? ORDER BY name", run)]

    def parts(self, solve: int) -> dict[str, str]:
        """A solve's targets, and what the agents call the solve of each."""
        return dict(map(tuple, self.all("SELECT target, name FROM parts WHERE solve = ?", solve)))

    def solves_of(self, run: int, target: str, limit: int) -> list[Solve]:
        """Those seen last come first."""
        chosen = "SELECT id FROM parts CROSS JOIN solves ON id = solve WHERE target = ? AND run = ? ORDER BY solve DESC"
        query = f"{SOLVES} WHERE solves.id IN ({chosen} LIMIT ?) ORDER BY solves.id DESC"
        return [Solve(**row) for row in self.all(query, target, run, limit)]

    def positions(self, run: int) -> dict[str, dict[str, Any]]:
        """The solution for each agent that was surveyed."""
        rows = self.all("SELECT agent, body FROM positions WHERE run = ?", run)
        return {agent: json.loads(body) for agent, body in rows}

    def plan(self, digest: str, *, with_image: bool = False) -> Plan | None:
        rows = self.all(f"SELECT name, extent, {'image' if with_image else 'NULL'} FROM plans WHERE digest = ?", digest)
        return next((Plan(name, json.loads(extent), image or b"") for name, extent, image in rows), None)

    def last_fix_id(self) -> int:
        return int(self.all("SELECT coalesce(max(id), 0) FROM fixes")[0][0])

    def last_result_id(self) -> int:
        return int(self.all("SELECT coalesce(max(id), 0) FROM results")[0][0])

    def tracks(self, solve: int, agent: str | None = None) -> list[Track]:
        chosen = "solve = ? AND coalesce(?, agent) = agent"
        query = f"SELECT id, agent, first, last, boot FROM tracks WHERE {chosen} ORDER BY agent"
        return [Track(*row) for row in self.all(query, solve, agent)]

    def gaps(self, run: int, solve: int | None = None, agent: str | None = None) -> list[Gap]:
        """All of a run's, or those that may have taken the start, the middle or the end of a solve."""
        rows = self.all(
            """
            SELECT next.agent, gaps.first, gaps.last, cause
            FROM gaps CROSS JOIN tracks AS next ON next.id = track CROSS JOIN boots ON boots.id = next.boot
            LEFT JOIN tracks AS own ON own.solve = ? AND own.agent = next.agent
            WHERE run = ? AND coalesce(?, next.agent) = next.agent AND (
                ? IS NULL OR (own.id = next.id AND cause != 'restart' AND gaps.last >= own.first - 1) OR (
                    gaps.first = own.last + 1 AND cause != 'pruned' AND own.id NOT IN (SELECT track FROM results)
                )
            ) ORDER BY gaps.first, next.agent
            """,
            *(solve, run, agent, solve),
        )
        return [Gap(**row) for row in rows]

    def rounds(self, track: int, after: int, until: int, batch: int) -> Iterator[sqlite3.Row]:
        query = f"{ROUNDS} AND round > :after AND round <= :until ORDER BY round LIMIT :batch"
        while rows := self._db.execute(
            query, {"track": track, "after": after, "until": until, "batch": batch}
        ).fetchall():
            yield from rows
            after = rows[-1]["round"]

    def rounds_at(self, track: int, rounds: Iterable[int]) -> list[sqlite3.Row]:
        """The latest by each of `rounds`, since an agent skips some. They are sought, so a long track costs no more."""
        latest = "SELECT max(round) FROM rounds WHERE track = :track AND round <= value"
        query = f"{ROUNDS} AND round IN (SELECT ({latest}) FROM json_each(:rounds)) ORDER BY round"
        return self._db.execute(query, {"track": track, "rounds": json.dumps(list(rounds))}).fetchall()

    def extent(self, track: int, target: str | None, after: int, until: int) -> tuple[int, int] | None:
        """The first and last rounds in that range that have an estimate, of `target` if one is given."""
        query = (
            "SELECT round FROM rounds WHERE track = ? AND round > ? AND round <= ? "
            "AND EXISTS (SELECT 1 FROM json_each(estimate) WHERE coalesce(?, key) = key)"
        )
        first, last = (
            self.all(f"{query} ORDER BY round {way} LIMIT 1", track, after, until, target) for way in ("ASC", "DESC")
        )
        return (first[0][0], last[0][0]) if first and last else None

    def chains_at(self, solve: int, rounds: Iterable[int]) -> list[sqlite3.Row]:
        """The chains as they stood in each of `rounds`, without repeats."""
        return self.all(
            "SELECT round, points FROM chains WHERE solve = ? AND round IN "
            "(SELECT (SELECT max(round) FROM chains WHERE solve = ? AND round <= value) FROM json_each(?)) "
            "ORDER BY round",
            *(solve, solve, json.dumps(list(rounds))),
        )

    def all(self, query: str, *parameters: object) -> list[sqlite3.Row]:
        return self._db.execute(query, parameters).fetchall()


def _result(row: sqlite3.Row) -> dict[str, Any]:
    return {"id": row["id"], "run": row["run"], "solve": row["solve"], "result": json.loads(row["body"])}
