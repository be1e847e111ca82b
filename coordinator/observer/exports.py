"""Fixes by target and time, as JSON, CSV or GeoJSON. They are streamed, so a reply of any size needs little memory."""

import heapq
import math
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from operator import itemgetter
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field
from pydantic_core import from_json, to_json

from coordinator.observer.models import LAST_ROUND, Run
from coordinator.observer.queries import Recording
from coordinator.observer.trajectories import BATCH, axis_names, chunks, csv_rows
from coordinator.spreadsheet import cell

FIXES = (
    "SELECT fixes.*, name, body FROM fixes CROSS JOIN targets ON targets.id = target "
    "LEFT JOIN details ON fix = fixes.id"
)
# Earlier times are a log's own seconds, and not dates.
EARLIEST_DATE, LATEST_DATE = 1e8, 2.5e11


def _seconds(given: Any) -> Any:
    with suppress(ValueError):
        if not math.isnan(seconds := float(given)):
            return seconds
    # An unescaped + in an address arrives as a space.
    for text in (given, "+".join(given.rsplit(" ", 1))):
        with suppress(ValueError):
            date = datetime.fromisoformat(text)
            return (date if date.tzinfo else date.replace(tzinfo=UTC)).timestamp()
    raise ValueError("give seconds since 1970, or a date such as 2026-03-01T09:30:00Z")


Time = Annotated[float | None, BeforeValidator(lambda given: None if given is None else _seconds(given))]


class Period(BaseModel):
    run: int | None = Field(None, ge=1, le=LAST_ROUND, description="By default, all with the latest's settings.")
    target: list[str] = Field([], description="May be given several times. By default, all.")
    since: Time = Field(None, description="From this time on: seconds since 1970, or ISO 8601, by default in UTC.")
    until: Time = Field(None, description="Up to and including this time.")
    status: str | None = Field(None, description="Only those with this status, such as `ok`.")


class PeriodPage(Period):
    after: int | None = Field(None, ge=1, le=LAST_ROUND, description="For the next page, the last `id` of this one.")
    limit: int = Field(1_000, ge=1, le=100_000)


def fix_of(row: sqlite3.Row, *, detailed: bool = True) -> dict[str, Any]:
    fix = {"id": row["id"], "run": row["run"], "target": row["name"], "time": row["time"], "x": point_of(row)}
    fix |= {field: row[field] for field in ("r95", "status", "sensors", "solve")}
    return fix | from_json(row["body"]) | fix if detailed and row["body"] else fix


def point_of(row: sqlite3.Row) -> list[float] | None:
    return [row[axis] for axis in "xyz" if row[axis] is not None] or None


def as_json(recording: Recording, run: Run | None, page: PeriodPage) -> Iterator[bytes]:
    yield b"["
    yield from _joined(map(fix_of, islice(_rows(recording, run, page, page.after), page.limit)))
    yield b"]"


def as_csv(recording: Recording, run: Run | None, period: Period) -> Iterator[bytes]:
    axes = axis_names(run.settings, min(run.dimension or 2, 3)) if run else ["x", "y"]
    yield csv_rows([["time", "target", *axes, "r95", "status", "sensors", "utc", "run", "solve"]])
    for chunk in chunks(_rows(recording, run, period)):
        yield csv_rows(
            [
                *(row["time"], cell(row["name"]), *(row[axis] for axis in "xyz"[: len(axes)]), row["r95"]),
                *(cell(row["status"]), row["sensors"], _date(row["time"]), row["run"], cell(row["solve"])),
            ]
            for row in chunk
        )


def as_geojson(recording: Recording, run: Run | None, period: Period) -> Iterator[bytes]:
    geodetic = bool(run and run.settings["problem"].get("frame") == "wgs84")

    def feature(row: sqlite3.Row) -> dict[str, Any]:
        fix = fix_of(row, detailed=False) | {"utc": _date(row["time"])}
        number, x = fix.pop("id"), fix.pop("x")
        point = x and {"type": "Point", "coordinates": [x[1], x[0], *x[2:]] if geodetic else x}
        return {"type": "Feature", "id": number, "geometry": point, "properties": fix}

    yield b'{"type":"FeatureCollection","features":['
    yield from _joined(map(feature, _rows(recording, run, period)))
    yield b"]}"


def targets(recording: Recording, run: Run) -> list[dict[str, Any]]:
    rows = recording.all(
        "SELECT name, count(*) AS fixes, min(time) AS first, max(time) AS last, targets.id FROM targets "
        "CROSS JOIN fixes ON target = targets.id WHERE targets.run = ? GROUP BY name ORDER BY name",
        run.id,
    )
    newest = f"{FIXES} WHERE target = ? ORDER BY time DESC, fixes.id DESC LIMIT 1"
    return [
        {"target": name, "fixes": count, "first": first, "last": last, "latest": fix_of(row)}
        for name, count, first, last, number in rows
        for row in recording.all(newest, number)
    ]


def _rows(recording: Recording, run: Run | None, period: Period, after: int | None = None) -> Iterator[sqlite3.Row]:
    """By run, and then by time."""
    if run is None:
        return
    alike = "SELECT id FROM runs WHERE digest = ? AND dimension IS ? ORDER BY id"
    runs = [run.id] if period.run else [row[0] for row in recording.all(alike, run.digest, run.dimension)]
    # If that fix has been dropped, so have those before it.
    last = next(iter(recording.all("SELECT run, time, id FROM fixes WHERE id = ?", after)), (0, 0, 0))
    for number in runs:
        if number < last[0]:
            continue
        start = max(
            (-math.inf if period.since is None else period.since, 0),
            (last[1], last[2]) if number == last[0] else (-math.inf, 0),
        )
        if period.target:
            query = "SELECT id FROM targets WHERE run = ? AND name = ?"
            chosen = [row[0] for name in set(period.target) for row in recording.all(query, number, name)]
            each = [_scan(recording, "target", one, start, period, BATCH // len(chosen) + 1) for one in chosen]
            yield from heapq.merge(*each, key=itemgetter("time", "id"))
        else:
            yield from _scan(recording, "fixes.run", number, start, period, BATCH)


def _scan(
    recording: Recording, column: str, value: int, start: tuple[float, int], period: Period, batch: int
) -> Iterator[sqlite3.Row]:
    query = (
        f"{FIXES} WHERE {column} = ? AND time BETWEEN ? AND ? AND (time > ? OR fixes.id > ?) "
        "AND coalesce(?, status) = status ORDER BY time, fixes.id LIMIT ?"
    )
    until = math.inf if period.until is None else period.until
    while rows := recording.all(query, value, start[0], until, *start, period.status, batch):
        yield from rows
        start = rows[-1]["time"], rows[-1]["id"]


def _joined(items: Iterator[dict[str, Any]]) -> Iterator[bytes]:
    for number, chunk in enumerate(chunks(items)):
        yield b"," * bool(number) + to_json(chunk, inf_nan_mode="null")[1:-1]


def _date(seconds: float) -> str | None:
    if not EARLIEST_DATE < seconds < LATEST_DATE:
        return None
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
