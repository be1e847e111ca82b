"""What one ranging solve leaves for the next.

Each agent has its own memory, and one that has just started has none. So memories travel in the first sum, as rows of
numbers of which the least counts, and the solve uses only what comes back.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from agent.arrays import Array
from agent.limits import MAX_TARGETS
from agent.methods.base import UNSET
from agent.methods.locate.offset import Offset

# How many of a target's minima are kept, for chains to start from.
WARM = 2


class Recalled(NamedTuple):
    offset: float
    cost: Array
    """(targets,): of the last answer, or UNSET."""
    minima: Array
    """(targets, WARM, d), with UNSET where there is none."""


class Memory:
    def __init__(self, dimension: int) -> None:
        self.width = 2 + WARM * dimension
        self.offset = Offset()
        self._rows: dict[str, Array] = {}

    def keep(self, target: str, cost: float, minima: Array) -> None:
        row, kept = np.full(self.width - 1, UNSET), minima[:WARM].ravel()
        row[0], row[1 : 1 + len(kept)] = cost, kept
        self._rows.pop(target, None)
        self._rows[target] = row
        if len(self._rows) > MAX_TARGETS:
            del self._rows[next(iter(self._rows))]

    def rows(self, targets: Iterable[str]) -> dict[str, Array]:
        offset = UNSET if self.offset.value is None else self.offset.value
        blank = np.full(self.width - 1, UNSET)
        return {target: np.append(offset, self._rows.get(target, blank)) for target in targets}


def recall(rows: Array) -> Recalled:
    offset = float(rows[:, 0].min())
    return Recalled(0.0 if offset == UNSET else offset, rows[:, 1], rows[:, 2:].reshape(len(rows), WARM, -1))
