"""Keeps the recording within its bound by dropping what is oldest. SQLite then reuses the space."""

import sqlite3

# A solve with more rows than this is not dropped at once, but loses this share of its rounds at a time.
FEW_ROWS, SLICES = 2_000, 64


def prune(db: sqlite3.Connection, current_run: int) -> None:
    (megabytes,) = db.execute("SELECT megabytes FROM bound").fetchone()
    while _used(db) > megabytes * 10**6:
        oldest = db.execute("SELECT id, run, last FROM solves ORDER BY run, last, id LIMIT 2").fetchall()
        if not oldest:
            return
        solve, run, last = oldest[0]
        first, tracks = db.execute(
            "SELECT min((SELECT min(round) FROM rounds WHERE track = tracks.id)), count(*) FROM tracks WHERE solve = ?",
            (solve,),
        ).fetchone()
        span = 0 if first is None else last - first
        if span and (span * tracks > FEW_ROWS or len(oldest) == 1):
            _trim(db, solve, first + span // SLICES)
        elif len(oldest) == 1:
            return
        else:
            db.execute("DELETE FROM solves WHERE id = ?", (solve,))
            db.execute(
                "DELETE FROM runs WHERE id = ? AND id != ? AND NOT EXISTS (SELECT 1 FROM solves WHERE run = runs.id)",
                (run, current_run),
            )


def _trim(db: sqlite3.Connection, solve: int, until: int) -> None:
    which = {"solve": solve, "until": until}
    db.execute(
        "DELETE FROM rounds WHERE round <= :until AND track IN (SELECT id FROM tracks WHERE solve = :solve)", which
    )
    db.execute("UPDATE solves SET first = :until + 1 WHERE id = :solve", which)
    db.execute("DELETE FROM chains WHERE round <= :until AND solve = :solve", which)
    db.execute(
        "INSERT INTO gaps SELECT id, first, min(last, :until), 'pruned' FROM tracks "
        "WHERE solve = :solve AND first <= :until "
        "ON CONFLICT (track, first, cause) DO UPDATE SET last = max(last, excluded.last)",
        which,
    )


def _used(db: sqlite3.Connection) -> int:
    pages, free, size = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)
