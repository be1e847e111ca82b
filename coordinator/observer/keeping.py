"""Writes fixes and surveyed positions. A fix is a small row that lasts, and details that go when space runs short."""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from hashlib import blake2b
from typing import Any

from pydantic_core import to_json

from coordinator.observer.models import PulledFix


def add_fixes(db: sqlite3.Connection, run: int, fixes: Iterable[tuple[object, PulledFix]]) -> None:
    """Each comes with what tells it from its target's other fixes. One that is there already is left as it is."""
    details = []
    with weighing(db):
        for identity, fix in fixes:
            key = int.from_bytes(blake2b(to_json([run, fix.target, identity]), digest_size=8).digest(), signed=True)
            if db.execute("SELECT 1 FROM fixes WHERE key = ?", (key,)).fetchall():
                continue
            named = db.execute("SELECT id FROM targets WHERE run = ? AND name = ?", (run, fix.target)).fetchall()
            adding = "INSERT INTO targets (run, name) VALUES (?, ?)"
            target = named[0][0] if named else db.execute(adding, (run, fix.target)).lastrowid
            x = fix.x if fix.x and None not in fix.x else []
            when = time.time() if fix.time is None else fix.time
            added = db.execute(
                "INSERT INTO fixes VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (run, target, when, *[*x, None, None, None][:3], fix.r95, fix.status, fix.sensors, fix.solve, key),
            )
            details.append((added.lastrowid, text(fix.model_extra)))
    db.executemany("INSERT INTO details VALUES (?, ?)", details)


def add_positions(db: sqlite3.Connection, run: int, positions: Mapping[str, Any]) -> None:
    rows = [(run, agent, text(solution)) for agent, solution in positions.items()]
    db.executemany("INSERT OR REPLACE INTO positions VALUES (?, ?, ?)", rows)


@contextmanager
def weighing(db: sqlite3.Connection) -> Iterator[None]:
    """Books the pages that the block takes or frees as the fixes', since not every SQLite can size a table."""
    before = used(db)
    yield
    if change := used(db) - before:
        db.execute("UPDATE fix_space SET bytes = bytes + ?", (change,))


def used(db: sqlite3.Connection) -> int:
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)


def text(content: object) -> str:
    return to_json(content, inf_nan_mode="null").decode()
