"""What lets a search go on after a member is lost: its notes at the start of the present turn, and the totals since.

A turn depends only on those and the seed, so playing the totals back brings it to the sum that was in flight, without
a message or an evaluation. No step of the search needs to know how to save itself.
"""

import numpy as np

from agent.arrays import Array
from agent.methods.base import State

# The state may have to travel. Past these sizes, a loss costs the rest of the turn.
NUMBERS, SUMS = 2**18, 4096


class Journal:
    def __init__(self, notes: State, spent: int) -> None:
        self._notes, self._totals = notes, np.empty(NUMBERS)
        # For the start and for each sum: where its total ends, and the evaluations so far. Only ever added to.
        self._marks = np.empty((SUMS + 1, 2))
        self._marks[0], self._count, self._played, self._full = (0, spent), 0, 0, False

    @classmethod
    def of(cls, state: State, notes: State, spent: int) -> "Journal":
        """`spent` includes the evaluations that were lost with the sum in flight."""
        journal, totals, marks = cls(notes, spent), state["totals"], state["marks"]
        journal._totals[: len(totals)], journal._marks[: len(marks)], journal._count = totals, marks, len(marks) - 1
        journal._marks[journal._count, 1] = spent
        return journal

    @property
    def spent(self) -> int:
        """As it was at this point of the turn."""
        return int(self._marks[self._played, 1])

    def play(self) -> Array | None:
        """The next total, if it is known."""
        if self._played == self._count:
            return None
        self._played += 1
        return self._totals[int(self._marks[self._played - 1, 0]) : int(self._marks[self._played, 0])].copy()

    def add(self, total: Array, spent: int) -> None:
        start = int(self._marks[self._count, 0])
        self._full = self._full or start + len(total) > NUMBERS or self._count == SUMS
        if not self._full:
            self._played = self._count = self._count + 1
            self._totals[start : start + len(total)], self._marks[self._count] = total, (start + len(total), spent)

    def state(self) -> dict[str, Array]:
        marks = self._marks[: self._count + 1]
        return {**self._notes, "totals": self._totals[: int(marks[-1, 0])], "marks": marks}
