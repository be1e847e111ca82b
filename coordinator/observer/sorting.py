"""Sorts an agent's rounds and results into the recording's solves.

Each target has solves of its own, and an agent works on several at once. Those that begin together are recorded as one
solve, under the agent's name for them all. So a file's targets make one, and each fix of a moving target another.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby

from agent.results import ANSWERED
from coordinator.observer.models import Pulled, PulledResult, PulledRow

# With more targets than this, a result is recorded only from the agents that gave it, and not from all that hear of it.
FEW_TARGETS = 16


class Sorter:
    """For one reply."""

    def __init__(self, db: sqlite3.Connection, run: int) -> None:
        self._db, self._run = db, run
        self._known: dict[tuple[str, str], str] = {}
        self._new: dict[str, dict[str, str]] = defaultdict(dict)

    def rows(self, rows: list[PulledRow]) -> dict[str, list[PulledRow]]:
        """By the name of their solve, each with only that solve's targets."""
        sorted_: dict[str, list[PulledRow]] = defaultdict(list)
        between: dict[str, list[PulledRow]] = defaultdict(list)
        for (whole, solves), alike in groupby(rows, lambda row: (row.solve or "", row.solves)):
            some = list(alike)
            for name, targets in self._groups(solves, whole).items():
                sorted_[name] += (_part(row, targets) for row in some)
            if not solves:
                between[whole] += some
        # Before a solve's first estimate and after its last, a row has no target. Most such rows belong to no solve.
        for name, some in between.items():
            if name in sorted_ or self._has("solves WHERE run = ? AND name = ?", name):
                sorted_[name] = sorted(sorted_[name] + some, key=lambda row: row.round)
        return sorted_

    def results(self, pulled: Pulled) -> Iterator[tuple[str, PulledResult]]:
        """A result may repeat other targets' solutions. It goes with the solve of the one that is new in it."""
        fresh = {(fix.target, fix.solve) for fix in pulled.fixes}
        crowded = self._has("targets WHERE run = ? LIMIT 1 OFFSET ?", FEW_TARGETS)
        for result in pulled.results:
            solutions = result.solutions
            new = {target: one["solve"] for target, one in solutions.items() if (target, one.get("solve")) in fresh}
            fresh -= set(new.items())
            if not new and (result.status not in ANSWERED or not solutions):
                yield result.solve, result
            if crowded:
                new = {target: name for target, name in new.items() if pulled.id in solutions[target].get("agents", ())}
            yield from ((name, result) for name in self._groups(new, result.solve))

    def register(self, name: str, solve: int) -> None:
        """Once the solve of that name has its id."""
        parts = [(solve, *part) for part in self._new.pop(name, {}).items()]
        self._db.executemany("INSERT OR IGNORE INTO parts VALUES (?, ?, ?)", parts)

    def _groups(self, solves: Mapping[str, str], whole: str) -> dict[str, list[str]]:
        """`solves` has the agents' name for each target's solve, and `whole` is this one's name for all its own."""
        groups = defaultdict(list)
        for target, name in solves.items():
            if (target, name) not in self._known:
                recorded = self._db.execute(
                    "SELECT solves.name FROM parts INDEXED BY parts_by_name CROSS JOIN solves ON id = solve "
                    "WHERE target = ? AND parts.name = ? AND run = ?",
                    (target, name, self._run),
                ).fetchall()
                self._known[target, name] = recorded[0][0] if recorded else whole
                if not recorded:
                    self._new[whole][target] = name
            groups[self._known[target, name]].append(target)
        return groups

    def _has(self, rows: str, value: object) -> bool:
        return bool(self._db.execute(f"SELECT 1 FROM {rows}", (self._run, value)).fetchall())


def _part(row: PulledRow, targets: list[str]) -> PulledRow:
    if len(targets) == len(row.estimate):
        return row
    fields: dict[str, Mapping[str, object]] = {"estimate": row.estimate, "cost": row.cost, "chains": row.chains or {}}
    return row.model_copy(
        update={field: {one: held[one] for one in targets if one in held} for field, held in fields.items()}
    )
