"""From version 1 of the recording to version 2, which only adds tables. The old answers become its first fixes."""

import json
import sqlite3
from collections.abc import Iterator
from typing import Any

from coordinator.observer.keeping import add_fixes
from coordinator.observer.models import PulledFix

TABLES = """
CREATE TABLE targets (
    id INTEGER PRIMARY KEY, run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE, name TEXT NOT NULL,
    UNIQUE (run, name)
);
-- x is null if the fix gives no point. `key` is a hash by which it is known when another agent gives it again.
CREATE TABLE fixes (
    id INTEGER PRIMARY KEY AUTOINCREMENT, run INTEGER NOT NULL, target INTEGER NOT NULL, time REAL NOT NULL,
    x REAL, y REAL, z REAL, r95 REAL, status TEXT NOT NULL, sensors INTEGER, solve TEXT, key INTEGER NOT NULL UNIQUE
);
CREATE INDEX fixes_by_target ON fixes (target, time);
CREATE INDEX fixes_by_time ON fixes (run, time);
-- A fix's other fields, as JSON.
CREATE TABLE details (fix INTEGER PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE fix_space AS SELECT 0 AS bytes;
-- The targets of a solve, and what the agents call the solve of each.
CREATE TABLE parts (
    solve INTEGER NOT NULL REFERENCES solves ON DELETE CASCADE, target TEXT NOT NULL, name TEXT NOT NULL,
    PRIMARY KEY (solve, target)
) WITHOUT ROWID;
CREATE INDEX parts_by_name ON parts (name, target);
CREATE INDEX parts_by_target ON parts (target);
-- Each surveyed agent's latest solution, as JSON.
CREATE TABLE positions (
    run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE, agent TEXT NOT NULL, body TEXT NOT NULL,
    PRIMARY KEY (run, agent)
);
-- The floor plan of the runs with these settings. `extent` is JSON.
CREATE TABLE plans (digest TEXT PRIMARY KEY, name TEXT NOT NULL, extent TEXT NOT NULL, image BLOB NOT NULL);
"""


def migrate(db: sqlite3.Connection, schema: str = "main") -> None:
    """Adds to the main database what `schema` lacks. It is one transaction, so a crash leaves version 1 whole."""
    with db:
        db.execute("BEGIN IMMEDIATE" if schema == "main" else "BEGIN")
        if db.execute(f"PRAGMA {schema}.user_version").fetchone()[0] != 1:
            return
        # Not `executescript`, which would end the transaction.
        for statement in TABLES.split(";\n"):
            db.execute(statement)
        for run, settings in db.execute(f"SELECT id, settings FROM {schema}.runs").fetchall():
            if (problem := json.loads(settings)["problem"])["kind"] == "ranging":
                add_fixes(db, run, _old_fixes(db, schema, run, problem))
        db.execute(
            f"INSERT INTO parts SELECT solves.id, key, name FROM {schema}.solves "
            f"JOIN {schema}.results ON results.id = result, json_each(body, '$.solutions')"
        )
        db.execute("PRAGMA user_version = 2")


def _old_fixes(
    db: sqlite3.Connection, schema: str, run: int, problem: dict[str, Any]
) -> Iterator[tuple[int, PulledFix]]:
    """Those answers had no time, so each takes that at which its solve was first seen. Their names could repeat."""
    answers = db.execute(
        f"SELECT solves.id, name, seen, body FROM {schema}.solves JOIN {schema}.results ON results.id = result "
        "WHERE +run = ? ORDER BY solves.id",
        (run,),
    )
    for number, name, seen, body in answers:
        for target, solution in json.loads(body).get("solutions", {}).items():
            fix = solution | {"target": target, "time": seen, "solve": name} | _verdict(solution, problem)
            yield number, PulledFix.model_validate(fix)


def _verdict(solution: dict[str, Any], problem: dict[str, Any]) -> dict[str, Any]:
    """Nor had they a status. As many sensors as unknowns give a mirror pair, which only a region can settle."""
    region, sensors = problem.get("region"), solution.get("sensors")
    unknowns = len(solution["x"]) - sum(low == high for low, high in region or ())
    if sensors is not None and sensors < unknowns + (not region or solution["ambiguous"]):
        return {"status": "too few sensors", "x": None, "covariance": None, "alternatives": []}
    return {"status": "ambiguous" if solution["ambiguous"] else "ok"}
