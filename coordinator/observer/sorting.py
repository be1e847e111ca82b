"""Sorts an agent's rounds and results into the recording's solves.

Each target has solves of its own, and an agent works on several at once. Those that are first seen together are
recorded as one solve, so a file's targets make one, and each fix of a moving target makes another.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import TypeVar

from coordinator.observer.models import PulledResult, PulledRow

T = TypeVar("T")


class Sorter:
    """For one reply."""

    def __init__(self, db: sqlite3.Connection, run: int) -> None:
        self._db, self._run = db, run
        self._known: dict[tuple[str, str], str] = {}
        self._new: dict[str, dict[str, str]] = defaultdict(dict)

    def rows(self, rows: list[PulledRow]) -> dict[str, list[PulledRow]]:
        """By the name of their solve, each with only that solve's targets."""
        sorted_: dict[str, list[PulledRow]] = defaultdict(list)
        for (whole, solves, held), alike in groupby(rows, lambda row: (row.solve or "", row.solves, [*row.estimate])):
            groups, some = self._groups(solves or dict.fromkeys(held, whole), whole), list(alike)
            for name, targets in groups.items():
                sorted_[name] += (
                    [_part(row, targets) for row in some] if len(held) > len(targets) or len(groups) > 1 else some
                )
        return sorted_

    def results(self, result: PulledResult) -> Iterator[tuple[str, PulledResult]]:
        solves = {target: solution.get("solve") or result.solve for target, solution in result.solutions.items()}
        groups = self._groups(solves, result.solve)
        for name, targets in groups.items():
            part = {"solutions": _only(targets, result.solutions), "estimate": _only(targets, result.estimate)}
            yield name, result.model_copy(update=part) if len(groups) > 1 else result

    def register(self, name: str, solve: int) -> None:
        """Once the solve of that name has its id."""
        parts = [(solve, *part) for part in self._new.pop(name, {}).items()]
        self._db.executemany("INSERT OR IGNORE INTO parts VALUES (?, ?, ?)", parts)

    def _groups(self, solves: Mapping[str, str], whole: str) -> dict[str, list[str]]:
        """`solves` has the agents' name for each target's solve, and `whole` is their name for all of those."""
        unseen = [part for part in solves.items() if not self._is_known(part)]
        if unseen:
            name = whole if len(unseen) == len(solves) else unseen[0][1]
            self._known |= dict.fromkeys(unseen, name)
            self._new[name].update(unseen)
        groups = defaultdict(list)
        for part in solves.items():
            groups[self._known[part]].append(part[0])
        return groups or {whole: []}

    def _is_known(self, part: tuple[str, str]) -> bool:
        if part not in self._known:
            query = (
                "SELECT solves.name FROM parts INDEXED BY parts_by_name CROSS JOIN solves ON id = solve "
                "WHERE target = ? AND parts.name = ? AND run = ?"
            )
            for (name,) in self._db.execute(query, (*part, self._run)).fetchall():
                self._known[part] = name
        return part in self._known


def _part(row: PulledRow, targets: list[str]) -> PulledRow:
    fields = ("estimate", "cost", "chains")
    return row.model_copy(update={field: _only(targets, getattr(row, field) or {}) for field in fields})


def _only(targets: list[str], by_target: Mapping[str, T]) -> dict[str, T]:
    return {target: by_target[target] for target in targets if target in by_target}
