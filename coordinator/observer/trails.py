"""What the page shows of the targets at one moment: each one's latest fix, and the way by which it came there."""

import json
import math
import sqlite3
from typing import Any

from coordinator.observer.exports import FIXES, fix_of, point_of
from coordinator.observer.queries import Recording

# The points in all the trails together, and in the longest. Where each would get fewer than the last, none is drawn.
POINTS, LONGEST, SHORTEST = 10_000, 1_500, 4
NEWEST_FIRST = "ORDER BY time DESC, id DESC"
# How far back a target's last point is looked for, in fixes that give none.
LOOK_BACK = 1_000
SAMPLE = 200


def at_a_moment(recording: Recording, run: int, target: str | None, at: float | None, seconds: float) -> dict[str, Any]:
    """A trail is the `seconds` before its target's own last point, so it stays when the target is no longer heard."""
    (first, last), *_ = recording.all(
        "SELECT (SELECT min(time) FROM fixes WHERE run = ?), (SELECT max(time) FROM fixes WHERE run = ?)", run, run
    )
    heads = _heads(recording, run, at)
    each = min(POINTS // max(len(heads), 1), LONGEST)
    tags, chosen = [], None
    for head in heads:
        placed = head if head["x"] is not None else _last_point(recording, head)
        most = LONGEST if head["name"] == target else each
        trail = _trail(recording, placed, seconds, most) if placed and most >= SHORTEST else []
        tags.append(
            {"number": head["target"], "name": head["name"], "time": head["time"], "status": head["status"]}
            | {"x": placed and point_of(placed), "r95": head["r95"]}
            | {"trail": [[row["time"], point_of(row), row["status"] == "ok"] for row in trail]}
        )
        if head["name"] == target:
            chosen = next(map(fix_of, recording.all(f"{FIXES} WHERE fixes.id = ?", head["id"])), None)
    sample = [] if first is None else _sample(recording, run, first, last)
    return {"first": first, "last": last, "at": at, "tags": tags, "fix": chosen, "sample": sample}


def has_more_than(recording: Recording, run: int, count: int) -> bool:
    """Whether some target has more fixes than that."""
    some = "SELECT 1 FROM fixes WHERE target = targets.id LIMIT 1 OFFSET ?"
    return bool(recording.all(f"SELECT 1 FROM targets WHERE run = ? AND ({some}) LIMIT 1", run, count))


def latest_points(recording: Recording, run: int, but: str | None) -> list[tuple[str, list[float]]]:
    return [(head["name"], x) for head in _heads(recording, run, None) if head["name"] != but and (x := point_of(head))]


def earlier_points(recording: Recording, run: int, target: str, solve: str | None, limit: int) -> list[list[float]]:
    """A target's last points, up to that of the solve of that name if there is one. Oldest first."""
    rows = recording.all(
        "WITH chosen AS (SELECT id FROM targets WHERE run = ? AND name = ?) "
        "SELECT x, y, z FROM fixes WHERE target = (SELECT id FROM chosen) AND time <= coalesce(("
        f"SELECT time FROM fixes WHERE target = (SELECT id FROM chosen) AND solve = ? {NEWEST_FIRST} LIMIT 1"
        f"), ?) {NEWEST_FIRST} LIMIT ?",
        *(run, target, solve, math.inf, limit),
    )
    return [x for row in reversed(rows) if (x := point_of(row))]


def _last_point(recording: Recording, head: sqlite3.Row) -> sqlite3.Row | None:
    recent = f"SELECT * FROM fixes WHERE target = ? AND time <= ? {NEWEST_FIRST} LIMIT {LOOK_BACK}"
    rows = recording.all(f"SELECT * FROM ({recent}) WHERE x IS NOT NULL LIMIT 1", head["target"], head["time"])
    return rows[0] if rows else None


def _trail(recording: Recording, head: sqlite3.Row, seconds: float, most: int) -> list[sqlite3.Row]:
    """Oldest first. A long one is sought at even times, so that its length does not matter."""
    target, end = head["target"], head["time"]
    within = "FROM fixes WHERE target = ? AND time BETWEEN ? AND ?"
    columns = "SELECT time, x, y, z, status"
    rows = recording.all(f"{columns} {within} {NEWEST_FIRST} LIMIT ?", target, end - seconds, end, most + 1)
    if len(rows) <= most:
        return rows[::-1]
    start = recording.all(f"SELECT min(time) {within}", target, end - seconds, end)[0][0] or 0.0
    # Multiples of a power of two, so that a growing trail keeps its points and does not flicker.
    step = 2.0 ** math.ceil(math.log2(max((end - start) / (most - 1), 1e-6)))
    times = [start, *(step * n for n in range(math.ceil(start / step), math.ceil(end / step))), end]
    return recording.all(
        f"{columns} FROM fixes WHERE id = ? OR id IN (SELECT (SELECT id FROM fixes WHERE target = ? AND time <= value "
        f"{NEWEST_FIRST} LIMIT 1) FROM json_each(?)) ORDER BY time, id",
        *(head["id"], target, json.dumps(times)),
    )


def _heads(recording: Recording, run: int, at: float | None) -> list[sqlite3.Row]:
    return recording.all(
        "SELECT name, fixes.* FROM targets CROSS JOIN fixes ON fixes.id = "
        f"(SELECT id FROM fixes WHERE target = targets.id AND time <= ? {NEWEST_FIRST} LIMIT 1) "
        "WHERE targets.run = ? ORDER BY name",
        *(math.inf if at is None else at, run),
    )


def _sample(recording: Recording, run: int, first: float, last: float) -> list[list[float]]:
    """Points from all through a run, so that the map can hold still while the slider moves."""
    rows = recording.all(
        "SELECT x, y, z FROM fixes WHERE status = 'ok' AND id IN "
        f"(SELECT (SELECT id FROM fixes WHERE run = ? AND time <= value {NEWEST_FIRST} LIMIT 1) FROM json_each(?))",
        *(run, json.dumps([first + (last - first) * n / SAMPLE for n in range(SAMPLE + 1)])),
    )
    return [x for row in rows if (x := point_of(row))]
