"""Keeps the recording within its bound: old rounds go first, and old fixes last. SQLite then reuses the space."""

import sqlite3

from coordinator.observer.keeping import used, weighing

# A solve with more rows than this is not dropped at once, but loses this share of its rounds at a time.
FEW_ROWS, SLICES = 2_000, 64
# Fixes leave an eighth of the file, so that the latest solves can still be looked into.
FIXES_SHARE = 7 / 8
# For each megabyte of the bound: the fixes whose details outlast the rounds, and the rows that are dropped at once.
DETAILED, AT_ONCE = 50, 20
MOST_AT_ONCE = 2_000


def prune(db: sqlite3.Connection, current_run: int) -> None:
    megabytes, plans = db.execute("SELECT megabytes, (SELECT total(length(image)) FROM plans) FROM bound").fetchone()
    bound, some = megabytes * 10**6, min(AT_ONCE * megabytes, MOST_AT_ONCE)
    if used(db) - plans <= bound:
        return
    while used(db) - plans > bound:
        (fixes,) = db.execute("SELECT bytes FROM fix_space").fetchone()
        if not (
            (fixes > FIXES_SHARE * bound and _drop_fixes(db, some))
            or _drop_details(db, some, DETAILED * megabytes)
            or _drop_rounds(db)
            or _drop_details(db, some, 0)
            or _drop_fixes(db, some)
        ):
            break
    db.execute(
        "DELETE FROM runs WHERE id != ? AND NOT EXISTS (SELECT 1 FROM solves WHERE run = runs.id) "
        "AND NOT EXISTS (SELECT 1 FROM fixes WHERE run = runs.id)",
        (current_run,),
    )
    db.execute("DELETE FROM plans WHERE digest NOT IN (SELECT digest FROM runs)")


def _drop_fixes(db: sqlite3.Connection, some: int) -> bool:
    """In the order in which they came, since a log that is replayed may be older than all the rest."""
    oldest = db.execute("SELECT id, target FROM fixes ORDER BY id LIMIT ?", (some,)).fetchall()
    if oldest:
        db.execute("DELETE FROM details WHERE fix <= ?", (oldest[-1][0],))
        with weighing(db):
            db.execute("DELETE FROM fixes WHERE id <= ?", (oldest[-1][0],))
            db.executemany(
                "DELETE FROM targets WHERE id = ? AND NOT EXISTS (SELECT 1 FROM fixes WHERE target = targets.id)",
                {(target,) for _, target in oldest},
            )
    return bool(oldest)


def _drop_details(db: sqlite3.Connection, some: int, spared: int) -> bool:
    query = (
        "DELETE FROM details WHERE fix <= min((SELECT min(fix) FROM details) + ?, (SELECT max(fix) FROM details) - ?)"
    )
    return db.execute(query, (some, spared)).rowcount > 0


def _drop_rounds(db: sqlite3.Connection) -> bool:
    """The oldest solve, or the start of it. The last round of the only one is never dropped."""
    oldest = db.execute("SELECT id, last FROM solves ORDER BY run, last, id LIMIT 2").fetchall()
    if not oldest:
        return False
    solve, last = oldest[0]
    first, tracks = db.execute(
        "SELECT min((SELECT min(round) FROM rounds WHERE track = tracks.id)), count(*) FROM tracks WHERE solve = ?",
        (solve,),
    ).fetchone()
    span = 0 if first is None else last - first
    if span and (span * tracks > FEW_ROWS or len(oldest) == 1):
        _trim(db, solve, first + span // SLICES)
    elif len(oldest) == 1:
        return False
    else:
        db.execute("DELETE FROM solves WHERE id = ?", (solve,))
    return True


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
