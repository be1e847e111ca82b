"""A solve's points, as JSON, JSON Lines or CSV. They are streamed, so a reply of any size needs little memory."""

import csv
import heapq
import io
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby, islice, repeat
from operator import itemgetter
from typing import Any, TypeVar

from pydantic import BaseModel, Field
from pydantic_core import from_json, to_json

from agent.limits import MAX_THINNED_ROUNDS
from coordinator.observer.models import LAST_ROUND, Run, Solve
from coordinator.observer.queries import Recording, Track
from coordinator.spreadsheet import cell

# Rows held in memory at once, over all agents, and points in one chunk of a reply.
BATCH, CHUNK = 4_000, 1_000
Point = dict[str, Any]
T = TypeVar("T")


class Selection(BaseModel):
    run: int | None = Field(None, ge=1, le=LAST_ROUND, description="By default, the latest.")
    solve: int | None = Field(None, ge=1, le=LAST_ROUND, description="An `id` from `/solves`.")
    agent: str | None = None
    target: str | None = None
    after: int = Field(-1, ge=-1, le=LAST_ROUND, description="Only the rounds after this one.")
    until: int = Field(LAST_ROUND, ge=0, le=LAST_ROUND, description="Only the rounds up to and including this one.")
    thin: int | None = Field(
        None, ge=2, le=MAX_THINNED_ROUNDS, description="At most this many rounds of each agent, evenly spread."
    )


class Page(Selection):
    limit: int | None = Field(None, ge=1, le=LAST_ROUND, description="At most this many rounds; see `next`.")


def points(recording: Recording, solve: int, chosen: Selection) -> Iterator[Point]:
    tracks = recording.tracks(solve, chosen.agent)
    each = [zip(_rows(recording, track, chosen, BATCH // len(tracks) + 1), repeat(track.agent)) for track in tracks]
    for (round_, status, temperature, estimate, cost), agent in heapq.merge(*each, key=lambda pair: pair[0][0]):
        costs = from_json(cost)
        for target, x in from_json(estimate).items():
            if chosen.target in (None, target):
                yield {
                    "round": round_,
                    "agent": agent,
                    "target": target,
                    "x": x,
                    "cost": costs.get(target),
                    "temperature": temperature,
                    "status": status,
                }


def _rows(recording: Recording, track: Track, chosen: Selection, batch: int) -> Iterable[sqlite3.Row]:
    if chosen.thin is None:
        return recording.rounds(track.id, chosen.after, chosen.until, batch)
    if (extent := recording.extent(track.id, chosen.target, chosen.after, chosen.until)) is None:
        return []
    first, last = extent
    steps = max(min(chosen.thin - 1, last - first), 1)
    rounds = (first + (last - first) * n // steps for n in range(steps + (last > first)))
    rows = (row for some in chunks(rounds, batch) for row in recording.rounds_at(track.id, some))
    return (next(repeats) for _, repeats in groupby(rows, itemgetter("round")))


def as_json(recording: Recording, run: Run | None, solve: Solve | None, page: Page) -> Iterator[bytes]:
    """A `Trajectories`."""
    gaps = recording.gaps(solve.run, solve.id, page.agent) if solve else []
    yield to_json({"run": run and run.id, "solve": solve and solve.id, "gaps": gaps})[:-1] + b',"points":['
    rounds = groupby(points(recording, solve.id, page) if solve else (), itemgetter("round"))
    last = None
    for chunk in chunks(point for _, group in islice(rounds, page.limit) for point in group):
        yield (b"" if last is None else b",") + to_json(chunk)[1:-1]
        last = chunk[-1]["round"]
    yield b'],"next":%s}' % to_json(last if next(rounds, None) else None)


def as_lines(recording: Recording, run: Run | None, chosen: Selection) -> Iterator[bytes]:
    for chunk in chunks(_exported(recording, run, chosen)):
        yield b"".join(to_json(point) + b"\n" for point in chunk)


def as_csv(recording: Recording, run: Run | None, chosen: Selection) -> Iterator[bytes]:
    columns = ["run", "solve", "round", "agent", "target", "status", "cost", "temperature"]
    yield csv_rows([columns + (axis_names(run.settings, run.dimension or 0) if run else [])])
    for chunk in chunks(_exported(recording, run, chosen)):
        yield csv_rows([cell(point[column]) for column in columns] + point["x"] for point in chunk)


def axis_names(settings: dict[str, Any], dimension: int) -> list[str]:
    problem = settings["problem"]
    if problem["kind"] != "ranging":
        return [f"x{n}" for n in range(dimension)]
    return (["lat", "lon", "height"] if problem["frame"] == "wgs84" else ["x", "y", "z"])[:dimension]


def _exported(recording: Recording, run: Run | None, chosen: Selection) -> Iterator[Point]:
    if run:
        for solve in [chosen.solve] if chosen.solve else recording.solve_ids(run.id):
            yield from ({"run": run.id, "solve": solve} | point for point in points(recording, solve, chosen))


def csv_rows(rows: Iterable[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def chunks(items: Iterator[T], size: int = CHUNK) -> Iterator[list[T]]:
    while chunk := list(islice(items, size)):
        yield chunk
